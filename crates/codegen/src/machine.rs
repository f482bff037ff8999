//! A function after instruction selection: machine instructions on virtual registers.

use crate::ArgumentPlace;
use cranelift_entity::{EntityRef, PrimaryMap};
use kempe_ir::{Operand, Position, Slot, Symbol, Type, Var};
use kempe_regalloc::{Class, Inst, Listing};
use smallvec::SmallVec;

/// The class of integers and addresses.
pub const INT: Class = Class::new(0);
/// The class of floats.
pub const FLOAT: Class = Class::new(1);

/// The class of the registers that hold `ty`.
#[inline]
pub fn class_of(ty: Type) -> Class {
    if ty.is_float() { FLOAT } else { INT }
}

/// The integer type with as many bits as `ty`.
pub(crate) fn integer_like(ty: Type) -> Type {
    if ty.bits() == 32 { Type::I32 } else { Type::I64 }
}

/// Where the scalars of a call or a function travel.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Signature {
    /// The arguments in order, without the environment.
    pub arguments: Vec<ArgumentPlace>,
    /// The result, if it is a scalar.
    pub result: Option<ArgumentPlace>,
    /// The bytes that a `tail` function pops, in its own signature and in that of a tail call to it.
    pub(crate) popped: u32,
    /// Whether a call passes an environment.
    pub(crate) has_environment: bool,
}

/// A jump to another function, once the frame has gone.
pub(crate) struct TailCall {
    pub callee: TailCallee,
    pub signature: Signature,
    /// The start of its stack arguments, from that of the function's own.
    pub shift: i32,
}

#[derive(Clone, Copy)]
pub(crate) enum TailCallee {
    Symbol(Symbol),
    /// The address is in a register, or else on the stack, where offsets are the callee's.
    At(ArgumentPlace),
}

/// What an instruction is. Most are copies, so the details of the others are indices into tables of the machine.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Own(u32),
    Copy,
    Constant(u32),
    /// Writes the parameters. It prints as nothing.
    Entry,
    Call(u32),
    Jump,
    Return,
    Trap,
    TrapBecause(u32),
    TailCall(u32),
}

/// Copies are never printed, so they share the first record. A tangled function has ten for each other instruction.
pub(crate) const ANY_COPY: u32 = 0;

pub(crate) struct Selected {
    pub kind: Kind,
    pub position: Position,
    pub needs_frame: bool,
}

/// A stack slot of the IR, or one that the calling convention needs.
#[derive(Clone, Copy)]
pub(crate) struct FrameSlot {
    pub size: u32,
    pub align: u32,
    pub is_used: bool,
}

pub(crate) struct Machine<Op> {
    pub listing: Listing,
    /// In the order selected. `order` gives each instruction's index here.
    pub selected: Vec<Selected>,
    pub order: Vec<u32>,
    pub ops: Vec<Op>,
    pub constants: Vec<Operand>,
    /// With no symbol, the first operand is the callee.
    pub calls: Vec<(Option<Symbol>, Signature)>,
    pub tail_calls: Vec<TailCall>,
    pub trap_reasons: Vec<Box<str>>,
    /// The block parameter that each of the first temporaries carries.
    pub carried: Vec<Var>,
    pub slots: PrimaryMap<Slot, FrameSlot>,
    /// The caller's argument area and this function's, as slots.
    pub incoming: Slot,
    pub outgoing: Slot,
    /// The bytes of the caller's area that hold named arguments.
    pub incoming_size: u32,
    pub signature: Signature,
    pub has_calls: bool,
    pub has_dynamic_frame: bool,
    /// Whether the frame must exist from the entry on.
    pub needs_whole_frame: bool,
    /// Whether a register may hold an address in the frame.
    pub leaks_frame: bool,
}

impl<Op> Default for Machine<Op> {
    fn default() -> Self {
        let (listing, selected, order, slots, (incoming, outgoing), signature) = Default::default();
        let (ops, constants, calls, has_dynamic_frame, needs_whole_frame, leaks_frame) = Default::default();
        Self {
            listing,
            selected,
            order,
            slots,
            incoming,
            outgoing,
            signature,
            ops,
            constants,
            calls,
            tail_calls: Vec::new(),
            trap_reasons: Vec::new(),
            carried: Vec::new(),
            has_calls: false,
            incoming_size: 0,
            has_dynamic_frame,
            needs_whole_frame,
            leaks_frame,
        }
    }
}

impl<Op> Machine<Op> {
    /// The value that `inst` makes, if it is a constant.
    #[inline]
    pub fn constant(&self, inst: Inst) -> Option<Operand> {
        if let Kind::Constant(index) = self[inst].kind { Some(self.constants[index as usize]) } else { None }
    }
}

/// Appends `item` to `table`, and returns its index.
#[inline]
pub(crate) fn append<T>(table: &mut Vec<T>, item: T) -> u32 {
    table.push(item);
    table.len() as u32 - 1
}

impl<Op> std::ops::Index<Inst> for Machine<Op> {
    type Output = Selected;

    #[inline]
    fn index(&self, inst: Inst) -> &Selected {
        &self.selected[self.order[inst.index()] as usize]
    }
}

pub(crate) type Operands = SmallVec<[kempe_regalloc::Operand; 8]>;
