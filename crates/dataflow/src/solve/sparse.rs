//! Sparse rows: memory and time follow the facts that hold, not blocks times facts.

use super::rows::{Row, Rows, Stripes};
use crate::sets::full_chunks;
use crate::sets::sparse::{Chunk, merge};
use crate::{BitSet, Block, Cfg, Effects, Meet, Problem, SetRef, SparseSet};
use cranelift_entity::{EntityRef, PrimaryMap};

/// What one chunk costs against the budget, relative to a word of a vectorised dense row.
const CHUNK_WORK: u64 = 8;

#[derive(Clone)]
struct Node {
    generated: Vec<Chunk>,
    killed: Vec<Chunk>,
    /// `None` is the set of all facts, which intersection problems start from and seldom need to spell out.
    input: Option<Vec<Chunk>>,
    output: Option<Vec<Chunk>>,
}

#[derive(Clone)]
pub struct SparseRows {
    nodes: PrimaryMap<Block, Node>,
    fact_count: usize,
    scratch: [Vec<Chunk>; 2],
    work: u64,
}

impl SparseRows {
    pub fn summarise<P: Problem>(cfg: &Cfg, problem: &P, budget: u64) -> Self {
        let mut summary = Summary { generated: BitSet::default(), killed: BitSet::default(), work: 0, budget };
        let start = (P::MEET == Meet::Union).then(Vec::new);
        let nodes = cfg.blocks().map(|block| {
            problem.block_effects(block, &mut summary);
            let generated = summary.generated.take_chunks();
            let killed = summary.killed.take_chunks();
            Node { generated, killed, input: start.clone(), output: start.clone() }
        });
        let nodes = nodes.collect();
        Self { nodes, fact_count: problem.fact_count(), scratch: Default::default(), work: summary.work }
    }
}

/// Overwrites `row` with `new`, and returns what changed. A sparse row is all one stripe.
fn replace(row: &mut Option<Vec<Chunk>>, new: &[Chunk]) -> Stripes {
    let changed = row.as_deref() != Some(new);
    if changed {
        new.clone_into(row.get_or_insert_default());
    }
    Stripes::all_if(changed)
}

impl Rows for SparseRows {
    fn row<F: EntityRef>(&self, node: Block, row: Row) -> SetRef<'_, F> {
        let node = &self.nodes[node];
        let chunks = match row {
            Row::Generated => Some(&node.generated),
            Row::Killed => Some(&node.killed),
            Row::Input => node.input.as_ref(),
            Row::Output => node.output.as_ref(),
        };
        chunks.map_or(SetRef::full(self.fact_count), |chunks| SetRef::sparse(chunks))
    }

    fn set_input<F: EntityRef>(&mut self, node: Block, facts: &SparseSet<F>) {
        replace(&mut self.nodes[node].input, &facts.chunks);
    }

    fn meet(&mut self, node: Block, neighbour: Block, meet: Meet, _: Stripes) -> Stripes {
        let Some(from) = &self.nodes[neighbour].output else { return Stripes::NONE };
        let [result, _] = &mut self.scratch;
        match (&self.nodes[node].input, meet) {
            (None, _) => from.clone_into(result),
            (Some(input), Meet::Union) => merge(result, input, from, |a, b| a | b),
            (Some(input), Meet::Intersection) => merge(result, input, from, |a, b| a & b),
        }
        self.work += CHUNK_WORK * (from.len() + result.len() + 1) as u64;
        replace(&mut self.nodes[node].input, result)
    }

    fn transfer(&mut self, node: Block, _: Stripes) -> Stripes {
        let Node { generated, killed, input, output } = &mut self.nodes[node];
        let input = input.get_or_insert_with(|| full_chunks(self.fact_count).collect());
        let [survivors, result] = &mut self.scratch;
        merge(survivors, input, killed, |input, killed| input & !killed);
        merge(result, survivors, generated, |a, b| a | b);
        self.work += CHUNK_WORK * (input.len() + killed.len() + result.len() + 1) as u64;
        replace(output, result)
    }

    fn work(&self) -> u64 {
        self.work
    }
}

struct Summary<F> {
    generated: BitSet<F>,
    killed: BitSet<F>,
    work: u64,
    budget: u64,
}

impl<F: EntityRef> Effects<F> for Summary<F> {
    fn generate(&mut self, fact: F) {
        self.generated.insert(fact);
    }

    fn kill(&mut self, fact: F) {
        self.generated.remove(fact);
        self.killed.insert(fact);
    }

    fn kill_all(&mut self, facts: &SparseSet<F>) {
        self.work += CHUNK_WORK * facts.chunks.len() as u64;
        if self.work <= self.budget {
            self.generated.subtract(facts);
            self.killed.union_with(facts.view());
        }
    }
}
