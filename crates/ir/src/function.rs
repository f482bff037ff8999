//! Functions, their variables and their blocks.

use crate::names::Names;
use crate::{AbiType, Block, Declarations, Inst, Name, Op, Operand, Position, Symbol, Terminator, Type, Var};
use cranelift_entity::{PrimaryMap, entity_impl};

/// A fixed piece of a function's stack frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Slot(u32);
entity_impl!(Slot, "slot");

/// The shape of a stack slot.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SlotData {
    /// In bytes.
    pub size: u32,
    /// A power of two.
    pub align: u32,
    /// What the user called it.
    pub name: Option<Name>,
}

impl SlotData {
    /// Its size, rounded up to its alignment. Not part of the stable interface.
    #[doc(hidden)]
    pub fn padded_size(&self) -> u64 {
        padded(self.size, self.align)
    }
}

fn padded(size: u32, align: u32) -> u64 {
    u64::from(size).next_multiple_of(align.max(1).into())
}

/// What a function knows about a variable.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct VarData {
    /// The type of every value that it takes.
    pub ty: Type,
    /// What the user called it. Several variables may share a name.
    pub name: Option<Name>,
}

/// A parameter of a function.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Param {
    /// The variable that holds it on entry.
    pub var: Var,
    /// How it arrives.
    pub abi: AbiType,
}

/// Straight-line code with one way in.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BasicBlock {
    /// What the user called it.
    pub name: Option<Name>,
    /// Variables that each jump here assigns. Code that is not in SSA form needs none.
    pub params: Vec<Var>,
    /// The instructions.
    pub insts: Vec<Inst>,
    /// What happens after them.
    pub terminator: Terminator,
    /// Where the terminator came from.
    pub position: Position,
    /// How often each way out is taken, relative to the others. Only speed depends on it. Read it through
    /// [`known_odds`](Self::known_odds).
    pub odds: Box<[u64]>,
}

impl BasicBlock {
    /// The odds, if the terminator has a choice and there is a figure for each way.
    #[inline]
    pub fn known_odds(&self) -> Option<&[u64]> {
        (self.odds.len() > 1 && self.odds.len() == self.terminator.jumps().len()).then_some(&self.odds)
    }

    /// Takes over the terminator of `other`, with its position and odds. `other` is left to trap.
    #[inline]
    pub fn take_end(&mut self, other: &mut Self) {
        self.terminator = std::mem::take(&mut other.terminator);
        self.position = other.position;
        self.odds = std::mem::take(&mut other.odds);
    }

    /// Visits the operands of every instruction and of the terminator.
    #[inline]
    pub fn operands(&self, mut visit: impl FnMut(Operand)) {
        self.insts.iter().for_each(|inst| inst.op.operands(&mut visit));
        self.terminator.operands(visit);
    }

    /// Visits the same operands, to change them.
    #[inline]
    pub fn operands_mut(&mut self, mut visit: impl FnMut(&mut Operand)) {
        self.insts.iter_mut().for_each(|inst| inst.op.operands_mut(&mut visit));
        self.terminator.operands_mut(visit);
    }

    /// The variables that the block assigns: its parameters, and then its instructions' results.
    #[inline]
    pub fn defs(&self) -> impl Iterator<Item = Var> {
        self.params.iter().copied().chain(self.insts.iter().filter_map(|inst| inst.dest))
    }
}

/// A function's signature and code. It starts at [`Block::ENTRY`], and blocks print in numerical order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Function {
    /// Its name and linkage.
    pub symbol: Symbol,
    /// The named parameters.
    pub params: Vec<Param>,
    /// Whether more arguments may follow them.
    pub is_variadic: bool,
    /// What it returns.
    pub result: Option<AbiType>,
    /// Its variables.
    pub vars: PrimaryMap<Var, VarData>,
    /// Its stack slots.
    pub slots: PrimaryMap<Slot, SlotData>,
    /// Its code.
    pub blocks: PrimaryMap<Block, BasicBlock>,
    /// Where it came from.
    pub position: Position,
    pub(crate) names: Names,
}

impl Function {
    /// A function with no parameters, result or blocks yet.
    pub fn new(symbol: Symbol) -> Self {
        Self {
            symbol,
            params: Vec::new(),
            is_variadic: false,
            result: None,
            vars: PrimaryMap::new(),
            slots: PrimaryMap::new(),
            blocks: PrimaryMap::new(),
            position: Position::default(),
            names: Names::default(),
        }
    }

    /// Stores a name for a variable, slot or block. The empty string is no name.
    #[inline]
    pub fn add_name(&mut self, text: &str) -> Option<Name> {
        (!text.is_empty()).then(|| self.names.add(text))
    }

    /// The text of a name, or the empty string for none.
    #[inline]
    pub fn name(&self, name: Option<Name>) -> &str {
        name.map_or("", |name| self.names.get(name))
    }

    /// Gives `kept` the name of the variable that it replaces, if its own is missing or a mere number.
    #[inline]
    pub fn inherit_name(&mut self, kept: Var, replaced: Var) {
        self.vars[kept].name = self.names.better(self.vars[kept].name, self.vars[replaced].name);
    }

    /// Adds a variable.
    #[inline]
    pub fn add_var(&mut self, ty: Type, name: Option<Name>) -> Var {
        self.vars.push(VarData { ty, name })
    }

    /// Adds a variable with the type and name of `like`.
    #[inline]
    pub fn add_var_like(&mut self, like: Var) -> Var {
        self.vars.push(self.vars[like])
    }

    /// Adds a stack slot.
    pub fn add_slot(&mut self, size: u32, align: u32, name: Option<Name>) -> Slot {
        self.slots.push(SlotData { size, align, name })
    }

    /// Adds an empty block that traps.
    #[inline]
    pub fn add_block(&mut self, name: Option<Name>) -> Block {
        self.blocks.push(BasicBlock { name, ..BasicBlock::default() })
    }

    /// The type of an operand.
    #[inline]
    pub fn type_of(&self, operand: Operand) -> Type {
        operand.ty(&self.vars)
    }

    /// Whether `inst` can be deleted when nothing reads its result.
    #[inline]
    pub fn is_removable(&self, inst: &Inst) -> bool {
        !inst.op.writes_memory() && inst.dest.is_some_and(|dest| !inst.op.may_trap(self.vars[dest].ty))
    }

    /// Every instruction, block by block.
    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.values().flat_map(|block| &block.insts)
    }

    /// Every call, tail calls included.
    pub fn calls(&self) -> impl Iterator<Item = &crate::Call> {
        self.blocks.values().flat_map(|block| {
            let calls =
                block.insts.iter().filter_map(|inst| if let Op::Call(call) = &inst.op { Some(&**call) } else { None });
            calls.chain(block.terminator.tail_call())
        })
    }

    /// Every tail call.
    pub fn tail_calls(&self) -> impl Iterator<Item = &crate::Call> {
        self.blocks.values().filter_map(|block| block.terminator.tail_call())
    }

    /// The bytes of memory that belong to one activation: its slots, and the aggregates that its calls return. Not part
    /// of the stable interface.
    #[doc(hidden)]
    pub fn frame_size(&self, declarations: &Declarations) -> u64 {
        let slots: u64 = self.slots.values().map(SlotData::padded_size).sum();
        if declarations.aggregates.is_empty() {
            return slots;
        }
        let results = self.calls().filter_map(|call| match call.result? {
            AbiType::Aggregate(aggregate) => declarations.aggregates.get(aggregate),
            AbiType::Value(_) | AbiType::Narrow(_) | AbiType::Env => None,
        });
        slots + results.map(|result| padded(result.size, result.align)).sum::<u64>()
    }

    /// The number of instructions, terminators included.
    pub fn size(&self) -> usize {
        self.blocks.values().map(|block| block.insts.len() + 1).sum()
    }
}

impl Operand {
    /// The type, given the function's variables.
    #[inline]
    pub fn ty(self, vars: &PrimaryMap<Var, VarData>) -> Type {
        match self {
            Self::Var(var) => vars[var].ty,
            Self::Const(value) => value.ty(),
            Self::Symbol(..) | Self::Slot(..) => Type::I64,
        }
    }
}
