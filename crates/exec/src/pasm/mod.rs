//! Pseudo-assembly, decoded for the simulator.
//!
//! Every source is a register plus an immediate, with an always-zero register standing in where there is none.

mod instruction;
mod origins;
mod parse;

pub use origins::Origins;

use crate::entry::{Parameter, Prototype};
use kempe_ir::{
    AtomicOp, BinaryOp, Condition, Data, Declarations, Error, File, Overflow, Position, Scalar, Source, Symbol, Type,
    UnaryOp,
};
use std::ops::Range;

/// An index into the simulator's registers. Caller-saved ones come first, and then callee-saved ones.
pub(crate) type Register = u8;
/// Reads as the address of the stack slot that the instruction's `extra` names.
pub(crate) const SLOT: Register = 253;
pub(crate) const STACK_POINTER: Register = 254;
pub(crate) const ZERO: Register = 255;

/// What an instruction counts as in the statistics.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Program,
    Spill,
    Reload,
    Save,
    Restore,
    Move,
    Remat,
}

/// The most frequent instructions have codes of their own, so that running one takes a single dispatch.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Code {
    /// `dest = left + immediate`, which covers moves and constants.
    Move,
    Add64,
    Add32,
    Load64,
    Store64,
    Unary(UnaryOp, Type, Type),
    Binary64(BinaryOp),
    Binary32(BinaryOp),
    Binary(BinaryOp, Type),
    Compare(Condition, Type),
    Overflows(Overflow, Type),
    /// `extra` is the register of the condition.
    Select(Type),
    /// The address is `left + immediate`. A store writes `right`, or else its `constant`.
    Load(Scalar),
    Store(Scalar),
    /// These have the address and the source of a store. `constant` is the register of a new value to swap in.
    AtomicLoad(Type),
    AtomicStore(Type),
    AtomicUpdate(AtomicOp, Type),
    AtomicCas(Type),
    Fence,
    CopyMemory,
    Alloca,
    /// These go to `extra`, if the condition's outcome is as given.
    Jump,
    Branch64(Condition),
    Branch32(Condition),
    Branch(Condition, Type, bool),
    /// `extra` is the index of a table, or of a signature.
    Switch(Type),
    Call,
    /// To its address, or to the one that memory holds there.
    TailCall,
    TailCallThrough,
    Return,
    Trap,
    /// `extra` is the index of the reason.
    TrapBecause,
    /// Follows each function's last instruction.
    End,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub code: Code,
    pub purpose: Purpose,
    pub dest: Register,
    pub left: Register,
    pub right: Register,
    pub extra: u32,
    pub constant: i32,
    pub immediate: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Register(Register),
    Stack(i32),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Signature {
    pub arguments: Vec<Place>,
    pub result: Option<Register>,
    /// The bytes of stack that a `tail` function pops.
    pub popped: i32,
    /// Once units are linked, this is equal for signatures whose arguments are in the same places.
    pub layout: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// Sorted by case.
    pub cases: Vec<(i64, u32)>,
    pub default: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub symbol: Symbol,
    pub position: Position,
    pub signature: Signature,
    /// Known only from the compiler.
    pub prototype: Option<Prototype>,
    pub slot_sizes: Vec<u32>,
    pub code: Range<usize>,
}

/// One unit of pseudo-assembly, ready to run.
#[derive(Clone, Debug, Default)]
pub struct Assembly {
    pub(crate) declarations: Declarations,
    pub(crate) file: File,
    pub(crate) data: Vec<Data>,
    /// By index, with whether each holds floats.
    pub(crate) registers: Vec<(String, bool)>,
    pub(crate) caller_saved: usize,
    pub(crate) functions: Vec<Function>,
    pub(crate) code: Vec<Instruction>,
    /// For each instruction, its line in the text, and the place that an error in it names.
    pub(crate) lines: Vec<u32>,
    pub(crate) positions: Vec<Position>,
    /// Instructions whose immediate is an offset from a symbol.
    pub(crate) relocations: Vec<(usize, Symbol)>,
    pub(crate) signatures: Vec<Signature>,
    pub(crate) tables: Vec<Table>,
    pub(crate) trap_reasons: Vec<String>,
}

impl Assembly {
    /// Reads `.pasm` text.
    pub fn parse(source: &Source) -> Result<Self, Error> {
        parse::assembly(source)
    }

    /// How many instructions of each kind it holds.
    pub fn counts(&self) -> kempe_codegen::Counts {
        count(self.code.iter().map(|instruction| (instruction, 1)))
    }

    /// What is known of the parameters of the function with this index.
    pub(crate) fn prototype(&self, index: usize) -> Prototype {
        let Function { signature, prototype, .. } = &self.functions[index];
        // A function that returns an aggregate has one more here than in the source.
        let known = prototype.clone().filter(|known| known.parameters.len() == signature.arguments.len());
        let parameter = |&place: &Place| match place {
            Place::Register(register) if self.is_float(register) => Parameter::Float,
            Place::Register(_) => Parameter::Integer,
            Place::Stack(_) => Parameter::Unknown,
        };
        known.unwrap_or_else(|| Prototype {
            parameters: signature.arguments.iter().map(parameter).collect(),
            is_variadic: false,
        })
    }

    /// The index of the function that has the instruction `at`.
    pub(crate) fn function_at(&self, at: usize) -> usize {
        self.functions.partition_point(|function| function.code.end <= at)
    }

    fn is_float(&self, register: Register) -> bool {
        self.registers.get(usize::from(register)).is_some_and(|&(_, is_float)| is_float)
    }
}

pub(crate) fn count<'a>(weighted: impl Iterator<Item = (&'a Instruction, u64)>) -> kempe_codegen::Counts {
    let mut counts = kempe_codegen::Counts::default();
    for (instruction, times) in weighted.filter(|(instruction, _)| !matches!(instruction.code, Code::End)) {
        counts.instructions += times;
        *match instruction.purpose {
            Purpose::Program => continue,
            Purpose::Spill => &mut counts.spills,
            Purpose::Reload => &mut counts.reloads,
            Purpose::Save => &mut counts.saves,
            Purpose::Restore => &mut counts.restores,
            Purpose::Move => &mut counts.moves,
            Purpose::Remat => &mut counts.remats,
        } += times;
    }
    counts
}
