//! What selection chooses: an instruction that waits for its registers, or a few that must stay together.

use crate::x86_64::inst::{Binary, Code, Compute, Count, Exchange, Extension, Float, Precision, Shift, Size};
use crate::x86_64::inst::{Unary, Vector};
use kempe_ir::{Slot, Symbol};

/// An operation of x86-64.
pub struct X86Op {
    pub(in crate::x86_64) form: Form,
    /// Whether the next instruction reads its flags, so that the edits between them must keep those.
    pub(in crate::x86_64) leaves_flags: bool,
}

/// An operand that will be in a register, by its index among those that the allocator sees.
#[derive(Clone, Copy)]
pub struct Held(pub u8);

#[derive(Clone, Copy)]
pub enum Base {
    None,
    Register(Held),
    Slot(Slot),
    Symbol(Symbol),
}

#[derive(Clone, Copy)]
pub struct Address {
    pub base: Base,
    /// With its scale.
    pub index: Option<(Held, u8)>,
    pub offset: i32,
}

/// What will be a register or memory.
#[derive(Clone, Copy)]
pub enum Place {
    /// The operand at this index, which may be in its spill slot if the allocator was told so.
    Operand(u8),
    Memory(Address),
    /// A read-only copy of these bits.
    Literal(u64),
}

#[derive(Clone, Copy)]
pub enum Source {
    Place(Place),
    Immediate(i32),
}

/// What sets the flags.
#[derive(Clone, Copy)]
pub enum Test {
    /// `cmp` or `test`.
    Integers(Binary, Size, Place, Source),
    Floats(Precision, Held, Place),
    /// The instruction before did.
    Done,
}

/// What a test is asked.
#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    Code(Code),
    /// These two also depend on the parity flag.
    FloatEqual,
    FloatNotEqual,
}

/// Each divides `rax`, and gives the quotient there and the remainder in `rdx`.
#[derive(Clone, Copy)]
pub enum Division {
    Unsigned,
    /// The divisor is not -1.
    Signed,
    /// The hardware faults on `MIN / -1`, which the IR defines. So these go round it, and give only the one result.
    Quotient,
    Remainder,
}

/// Those down to `Fence` are the [instructions](crate::x86_64::inst::Inst) of the same names.
pub enum Form {
    Binary(Binary, Size, Place, Source),
    Locked(Binary, Size, Address, Source),
    Exchange(Exchange, Size, Address, Held),
    Extend(Extension, Held, Place),
    /// An `add` where the registers allow.
    Lea(Size, Held, Address),
    Unary(Unary, Size, Place),
    Compute(Compute, Size, Held, Place),
    MultiplyBy(Size, Held, Place, i32),
    Shift(Shift, Size, Held, Count),
    ByteSwap(Size, Held),
    CopyBytes,
    Float(Float, Precision, Held, Place),
    Load(Precision, Held, Address),
    Store(Precision, Address, Held),
    Vector(Vector, Held, Held),
    Round(Precision, Held, u8),
    IntToFloat(Precision, Size, Held, Place),
    FloatToInt(Size, Precision, Held, Place),
    BitsToFloat(Size, Held, Held),
    BitsToInt(Size, Held, Held),
    Fence,
    Idiom(Idiom),
    Branch(Test, Question),
    /// `ways` has the successor for each index. Any index above `limit` goes to the last successor.
    Switch {
        index: Held,
        limit: Option<i32>,
        scratch: Held,
        ways: Box<[u32]>,
    },
}

/// Instructions that no edit may come between.
#[derive(Clone, Copy)]
pub enum Idiom {
    Abs(Size, Held, Place),
    /// Takes the second operand if comparing the first with it gives the code.
    SecondIf(Code, Size, Held, Place),
    Divide(Division, Size, Place),
    /// `bsf`, or `bsr` turned into a count of leading zeros. `for_zero` is the index to take if no bit is set.
    Scan {
        op: Compute,
        size: Size,
        to: Held,
        from: Place,
        for_zero: Held,
    },
    /// Copies 16 bytes from `offset` past `from`.
    CopyVector {
        to: Address,
        from: Held,
        offset: i32,
        through: Held,
    },
    /// An atomic update that is tried until nothing has come between. `old` is in `rax`.
    UpdateLoop {
        op: Binary,
        size: Size,
        at: Address,
        value: Held,
        old: Held,
        new: Held,
    },
    /// Turns a negated size into the address of that much new stack.
    Alloca(Held),
    /// Puts the address of this thread's copy in `rax`.
    ThreadLocal(Symbol),
    /// The same on Windows, in any register. `blocks` is scratch.
    InThreadBlock {
        symbol: Symbol,
        to: Held,
        blocks: Held,
    },
    /// Writes 1 or 0.
    Set(Test, Code, Held),
    /// The same for whether two floats are equal, or are not.
    SetEquality {
        test: Test,
        wants_equal: bool,
        to: Held,
        parity: Held,
    },
    MoveIf(Test, Code, Size, Held, Place),
    MoveFloatIf(Test, Code, Held, Held),
}

impl From<Idiom> for Form {
    #[inline]
    fn from(idiom: Idiom) -> Self {
        Self::Idiom(idiom)
    }
}

impl From<Held> for Place {
    #[inline]
    fn from(Held(index): Held) -> Self {
        Self::Operand(index)
    }
}

impl<P: Into<Place>> From<P> for Source {
    #[inline]
    fn from(place: P) -> Self {
        Self::Place(place.into())
    }
}

impl From<Address> for Place {
    #[inline]
    fn from(address: Address) -> Self {
        Self::Memory(address)
    }
}

impl Question {
    pub fn negated(self) -> Self {
        match self {
            Self::Code(code) => Self::Code(code.negated()),
            Self::FloatEqual => Self::FloatNotEqual,
            Self::FloatNotEqual => Self::FloatEqual,
        }
    }
}
