//! What the bound is computed from: one function's machine code, its registers, and how often each part ran.

use crate::contenders::without_frequencies;
use kempe::dataflow::EntityRef;
use kempe::dataflow::entity::SecondaryMap;
use kempe::regalloc::{Access, Block, Class, Constraint, Inst, Listing, MachineCode, RegisterFile, Timing};

/// How often one block ran.
#[derive(Clone, Default)]
pub struct Runs {
    pub started: u64,
    /// How often it reached its last instruction. This is less than `started` if the program ended in one of its calls.
    pub finished: u64,
    /// How often it went to each successor.
    pub taken: Vec<u64>,
}

impl Runs {
    pub fn abandoned(&self) -> u64 {
        self.started - self.finished
    }
}

pub struct Function {
    pub code: Listing,
    pub registers: RegisterFile,
    pub runs: SecondaryMap<Block, Runs>,
}

/// An edge that was taken.
#[derive(Clone, Copy)]
pub struct Way {
    pub from: Block,
    pub to: Block,
    pub count: u64,
}

impl Function {
    /// A copy of `code` that has never run.
    pub fn new(original: &dyn MachineCode, registers: &RegisterFile) -> Self {
        let mut runs = SecondaryMap::<Block, Runs>::new();
        for block in Block::up_to(original.block_count()) {
            runs[block].taken = vec![0; original.successors(block).len()];
        }
        Self { code: without_frequencies(original), registers: registers.clone(), runs }
    }

    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = Block> + use<> {
        (0..self.code.block_count()).map(Block::new)
    }

    pub fn blocks_run(&self) -> impl Iterator<Item = Block> {
        self.blocks().filter(|&block| self.runs[block].started > 0)
    }

    pub fn ways(&self) -> impl Iterator<Item = Way> {
        let from = |from| {
            let successors = self.code.successors(from).iter().zip(&self.runs[from].taken);
            successors.map(move |(&to, &count)| Way { from, to, count })
        };
        self.blocks().flat_map(from).filter(|way| way.count > 0)
    }

    /// How often the function was called.
    pub fn calls(&self) -> u64 {
        let returning: u64 = self.ways().filter(|way| way.to == Block::ENTRY).map(|way| way.count).sum();
        self.runs[Block::ENTRY].started - returning
    }

    /// Whether as many ways lead into each block as it had starts, and as many out as it had finishes.
    pub fn is_flow_conserved(&self) -> bool {
        let mut arrivals = SecondaryMap::<Block, u64>::new();
        for way in self.ways() {
            arrivals[way.to] += way.count;
        }
        self.blocks().all(|block| {
            let Runs { started, finished, taken } = &self.runs[block];
            (block == Block::ENTRY || arrivals[block] == *started)
                && (taken.is_empty() || taken.iter().sum::<u64>() == *finished)
        })
    }

    /// Whether `inst` destroys registers of `class`.
    pub fn is_call(&self, inst: Inst, class: Class) -> bool {
        self.code.clobbers(inst).get(class.index()).is_some_and(|clobbers| !clobbers.is_empty())
    }

    /// Whether the code asks only what the pseudo machine asks: early reads and late writes, in any register or in one
    /// that is caller-saved, and calls that destroy exactly the caller-saved registers.
    pub fn is_modelled(&self) -> bool {
        let is_plain = |inst| {
            let has_plain_operands = self.code.operands(inst).iter().all(|operand| {
                let caller_saved = self.registers[self.code.class(operand.var)].caller_saved();
                (operand.access == Access::Read) == (operand.timing == Timing::Early)
                    && match operand.constraint {
                        Constraint::Reg => true,
                        Constraint::Fixed(reg) => caller_saved.contains(reg),
                        _ => false,
                    }
            });
            let mut clobbers = self.registers.classes().zip(self.code.clobbers(inst));
            has_plain_operands
                && clobbers.all(|(class, &set)| set.is_empty() || set == self.registers[class].caller_saved())
        };
        self.code.may_share_slots() && self.blocks().flat_map(|block| self.code.insts(block)).all(is_plain)
    }

    /// For each block, the first block of its strongly connected component. It costs blocks times edges.
    pub fn components(&self) -> SecondaryMap<Block, Block> {
        let reach = |start: Block| {
            let (mut seen, mut pending) = (vec![false; self.code.block_count()], vec![start]);
            while let Some(block) = pending.pop() {
                if !std::mem::replace(&mut seen[block.index()], true) {
                    pending.extend(self.code.successors(block));
                }
            }
            seen
        };
        let reaches: Vec<_> = self.blocks().map(reach).collect();
        let mut components = SecondaryMap::new();
        for block in self.blocks() {
            let is_mutual =
                |other: &Block| reaches[block.index()][other.index()] && reaches[other.index()][block.index()];
            components[block] = self.blocks().find(is_mutual).expect("a block reaches itself");
        }
        components
    }
}
