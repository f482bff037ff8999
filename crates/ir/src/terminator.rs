//! How blocks end.

use crate::{Block, Call, Operand};

/// A way to another block, with a value for each of its parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Jump {
    /// Where it goes.
    pub block: Block,
    /// Assigned to the block's parameters, all at once.
    pub args: Vec<Operand>,
}

impl From<Block> for Jump {
    #[inline]
    fn from(block: Block) -> Self {
        Self { block, args: Vec::new() }
    }
}

/// The last statement of a block.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Terminator {
    /// Goes to another block.
    Jump(Jump),
    /// Takes the first way if the integer is not zero, and the second if it is.
    Branch(Operand, [Jump; 2]),
    /// Takes the way whose case equals the integer.
    Switch {
        /// The integer.
        value: Operand,
        /// Distinct values, sign-extended.
        cases: Vec<i64>,
        /// One way for each case, and then one for every other value.
        jumps: Vec<Jump>,
    },
    /// Leaves the function.
    Return(Option<Operand>),
    /// Stops the program.
    #[default]
    Trap,
    /// Stops the program, and says why.
    TrapBecause(Box<str>),
    /// Ends the function's frame, and then calls a function that returns in its place. The call's result is that of the
    /// function. Addresses in the frame are useless to the callee, but aggregates can be passed from it by value.
    TailCall(Box<Call>),
}

impl Terminator {
    /// A jump with no arguments.
    #[inline]
    pub fn jump(to: Block) -> Self {
        Self::Jump(to.into())
    }

    /// A branch with no arguments.
    #[inline]
    pub fn branch(condition: Operand, if_true: Block, if_false: Block) -> Self {
        Self::Branch(condition, [if_true.into(), if_false.into()])
    }

    /// The ways out, in successor order.
    #[inline]
    pub fn jumps(&self) -> &[Jump] {
        match self {
            Self::Jump(jump) => std::slice::from_ref(jump),
            Self::Branch(_, jumps) => jumps,
            Self::Switch { jumps, .. } => jumps,
            Self::Return(_) | Self::Trap | Self::TrapBecause(_) | Self::TailCall(_) => &[],
        }
    }

    /// The ways out, to change them.
    #[inline]
    pub fn jumps_mut(&mut self) -> &mut [Jump] {
        match self {
            Self::Jump(jump) => std::slice::from_mut(jump),
            Self::Branch(_, jumps) => jumps,
            Self::Switch { jumps, .. } => jumps,
            Self::Return(_) | Self::Trap | Self::TrapBecause(_) | Self::TailCall(_) => &mut [],
        }
    }

    /// The value that is tested or returned.
    #[inline]
    pub fn operand(&self) -> Option<Operand> {
        match *self {
            Self::Branch(value, _) | Self::Switch { value, .. } | Self::Return(Some(value)) => Some(value),
            Self::Jump(_) | Self::Return(None) | Self::Trap | Self::TrapBecause(_) | Self::TailCall(_) => None,
        }
    }

    /// Whether it stops the program.
    #[inline]
    pub fn is_trap(&self) -> bool {
        matches!(self, Self::Trap | Self::TrapBecause(_))
    }

    /// The call, if it is a tail call.
    #[inline]
    pub fn tail_call(&self) -> Option<&Call> {
        if let Self::TailCall(call) = self { Some(call) } else { None }
    }

    /// Visits the operands other than jumps' arguments: the [`operand`](Self::operand), or those of a tail call.
    #[inline]
    pub fn own_operands(&self, mut visit: impl FnMut(Operand)) {
        match self {
            Self::Branch(value, _) | Self::Switch { value, .. } | Self::Return(Some(value)) => visit(*value),
            Self::TailCall(call) => {
                visit(call.callee);
                for arg in &call.args {
                    visit(arg.value);
                }
            }
            Self::Jump(_) | Self::Return(None) | Self::Trap | Self::TrapBecause(_) => {}
        }
    }

    /// Visits its [own operands](Self::own_operands), and then every jump's arguments.
    #[inline]
    pub fn operands(&self, mut visit: impl FnMut(Operand)) {
        self.own_operands(&mut visit);
        self.jumps().iter().for_each(|jump| jump.args.iter().copied().for_each(&mut visit));
    }

    /// Visits the same operands, to change them.
    #[inline]
    pub fn operands_mut(&mut self, mut visit: impl FnMut(&mut Operand)) {
        match self {
            Self::Branch(value, _) | Self::Switch { value, .. } | Self::Return(Some(value)) => visit(value),
            Self::TailCall(call) => {
                visit(&mut call.callee);
                for arg in &mut call.args {
                    visit(&mut arg.value);
                }
            }
            Self::Jump(_) | Self::Return(None) | Self::Trap | Self::TrapBecause(_) => {}
        }
        self.jumps_mut().iter_mut().for_each(|jump| jump.args.iter_mut().for_each(&mut visit));
    }

    /// Which way a branch or switch goes if its operand is `value`, sign-extended. Linear in the number of cases.
    pub fn way_taken(&self, value: i64) -> usize {
        match self {
            Self::Branch(..) => usize::from(value == 0),
            Self::Switch { cases, .. } => cases.iter().position(|&case| case == value).unwrap_or(cases.len()),
            Self::Jump(_) | Self::Return(_) | Self::Trap | Self::TrapBecause(_) | Self::TailCall(_) => 0,
        }
    }
}
