//! The allocators that are compared. Each charges its time to [`timing`](crate::timing).

use crate::adapter::Regalloc2;
use crate::timing::Timed;
use kempe::dataflow::EntityRef;
use kempe::regalloc::{Allocation, Allocator, Block, Error, Inst, Irc, Listing, MachineCode, RegisterFile, Split, Var};
use regalloc2::Algorithm;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Contender {
    Split,
    /// `split` without the compiler's block frequencies, which Ion cannot take. It estimates its own from the loops.
    Unweighted,
    /// `split` told that every block runs equally often, so that it does not even know where the loops are hot.
    Flat,
    Ion,
    Irc,
    Fastalloc,
}

impl Contender {
    pub const ALL: [Self; 6] = [Self::Split, Self::Unweighted, Self::Flat, Self::Ion, Self::Irc, Self::Fastalloc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Split => "split",
            Self::Unweighted => "split-unweighted",
            Self::Flat => "split-flat",
            Self::Ion => "ion",
            Self::Irc => "irc",
            Self::Fastalloc => "fastalloc",
        }
    }

    pub fn allocator(self) -> AnyAllocator {
        AnyAllocator(match self {
            Self::Split => Box::new(Timed(Split::default())),
            Self::Unweighted => Box::new(Unweighted(Timed(Split::default()))),
            Self::Flat => Box::new(Flat(Timed(Split::default()))),
            Self::Ion => Box::new(Regalloc2(Algorithm::Ion)),
            Self::Irc => Box::new(Timed(Irc::default())),
            Self::Fastalloc => Box::new(Regalloc2(Algorithm::Fastalloc)),
        })
    }
}

pub struct AnyAllocator(Box<dyn Allocator + Send>);

impl Allocator for AnyAllocator {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        self.0.allocate(code, registers)
    }
}

struct Unweighted<A>(A);

impl<A: Allocator> Allocator for Unweighted<A> {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        self.0.allocate(&without_frequencies(code), registers)
    }
}

struct Flat<A>(A);

impl<A: Allocator> Allocator for Flat<A> {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        let mut copy = without_frequencies(code);
        copy.set_frequencies(std::iter::repeat_n(1.0, code.block_count()));
        self.0.allocate(&copy, registers)
    }
}

/// A copy of `original` whose [`frequency`](MachineCode::frequency) is `None`.
pub fn without_frequencies(original: &dyn MachineCode) -> Listing {
    let mut copy = Listing::default();
    for var in (0..original.var_count()).map(Var::new) {
        copy.add_var(original.class(var));
    }
    let mut insts = (0..).map(Inst::new);
    for block in Block::up_to(original.block_count()) {
        for inst in insts.by_ref().take(original.inst_count(block)) {
            copy.push_with(original.role(inst), original.operands(inst), original.clobbers(inst));
        }
        copy.end_block(original.successors(block));
    }
    if !original.may_share_slots() {
        copy.keep_slots_apart();
    }
    copy
}
