//! Statements such as `a = b + c` or `return c`, over the variables `a` to `z`.

use fastrand::Rng;
use kempe_dataflow::{Block, Code, EntityRef, Expressions, Graph, Point, Region, SetRef, Var};

#[derive(Clone, Debug)]
pub struct Statement {
    pub target: Option<Var>,
    pub value: String,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub blocks: Vec<Vec<Statement>>,
    pub graph: Vec<Vec<Block>>,
}

pub fn var(letter: char) -> Var {
    Var::new(letter as usize - 'a' as usize)
}

pub fn letters(set: SetRef<Var>) -> String {
    set.iter().map(|var| char::from(b'a' + var.index() as u8)).collect()
}

impl Statement {
    pub fn new(text: &str) -> Self {
        let (target, value) = text.split_once(" = ").unwrap_or(("", text));
        Self { target: target.trim().chars().next().map(var), value: value.trim().into() }
    }

    pub fn random(rng: &mut Rng) -> Self {
        let [a, b, c] = [(); 3].map(|()| rng.char('a'..='e'));
        Self::new(&match rng.u8(..8) {
            0 => format!("print {a}"),
            1 => format!("{a} = 1"),
            2 | 3 => format!("{a} = {b}"),
            _ => format!("{a} = {b} + {c}"),
        })
    }

    pub fn uses(&self) -> Vec<Var> {
        let words = self.value.split(' ').filter(|word| word.len() == 1).flat_map(str::chars);
        words.filter(char::is_ascii_lowercase).map(var).collect()
    }
}

impl Program {
    /// Each block is its statements, separated by `;`, and its successors.
    pub fn new(blocks: &[(&str, &[usize])]) -> Self {
        Self {
            blocks: blocks.iter().map(|(text, _)| text.split_terminator(';').map(Statement::new).collect()).collect(),
            graph: blocks.iter().map(|(_, next)| next.iter().copied().map(Block::new).collect()).collect(),
        }
    }

    /// Edges go anywhere, so there are unreachable blocks, endless and irreducible loops, and jumps to the entry.
    pub fn random(rng: &mut Rng) -> Self {
        let count = rng.usize(1..12);
        let mut edges =
            |_| (0..rng.choice([0, 1, 1, 2, 2, 2, 6]).unwrap()).map(|_| Block::new(rng.usize(..count))).collect();
        let graph = (0..count).map(&mut edges).collect();
        Self { graph, blocks: (0..count).map(|_| (0..rng.u8(..4)).map(|_| Statement::random(rng)).collect()).collect() }
    }

    pub fn at(&self, at: Point) -> &Statement {
        &self.blocks[at.block().index()][at.index()]
    }

    pub fn points(&self, block: Block) -> impl DoubleEndedIterator<Item = Point> + use<> {
        (0..self.statement_count(block)).map(move |index| Point::new(block, index))
    }
}

impl Graph for Program {
    fn block_count(&self) -> usize {
        self.graph.len()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self.graph.successors(block, visit);
    }
}

impl Code for Program {
    fn var_count(&self) -> usize {
        26
    }

    fn statement_count(&self, block: Block) -> usize {
        self.blocks[block.index()].len()
    }

    fn uses(&self, at: Point, visit: impl FnMut(Var)) {
        self.at(at).uses().into_iter().for_each(visit);
    }

    fn defs(&self, at: Point, visit: impl FnMut(Var)) {
        self.at(at).target.into_iter().for_each(visit);
    }

    fn copy(&self, at: Point) -> Option<(Var, Var)> {
        self.at(at).target.zip(self.at(at).uses().pop()).filter(|_| self.at(at).value.len() == 1)
    }
}

/// All of memory is one region, which `load` reads and `store` writes.
impl Expressions for Program {
    type Expression = String;

    fn expression(&self, at: Point) -> Option<String> {
        let Statement { target, value } = self.at(at);
        (value.contains(['+', '<']) || (target.is_some() && value.len() > 1)).then(|| value.clone())
    }

    fn reads_memory(&self, at: Point, visit: impl FnMut(Region)) {
        self.at(at).value.starts_with("load").then(|| Region::new(0)).into_iter().for_each(visit);
    }

    fn writes_memory(&self, at: Point, visit: impl FnMut(Region)) {
        self.at(at).value.starts_with("store").then(|| Region::new(0)).into_iter().for_each(visit);
    }
}

pub fn on_random_programs(check: impl Fn(&mut Rng, &Program)) {
    for mut rng in (0..150).map(Rng::with_seed) {
        let program = Program::random(&mut rng);
        check(&mut rng, &program);
    }
}
