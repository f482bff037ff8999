//! Shows a function's expressions to the `dataflow` crate, with which accesses may alias.
//!
//! Each symbol and slot is a region of its own. A pointer may point to any symbol, and to any slot whose address
//! escapes.

use crate::{Block, Function, Op, Operand, Slot, Symbol, Type, Var};
use cranelift_entity::EntityRef;
use kempe_dataflow::{BitSet, Code, Expressions, Graph, Point, Region};

/// A function with what is known about its memory accesses: the input of available expressions.
pub struct Aliases<'a> {
    function: &'a Function,
    escaped: BitSet<Slot>,
    /// With `None`, all of them.
    own_symbols: Option<&'a BitSet<Symbol>>,
    latches: BitSet<Block>,
}

impl Function {
    /// The slots whose address is used for anything but a direct access.
    pub fn escaped_slots(&self) -> BitSet<Slot> {
        let mut escaped = BitSet::default();
        let mut escape = |operand| {
            if let Operand::Slot(slot, _) = operand {
                escaped.insert(slot);
            }
        };
        for block in self.blocks.values().filter(|_| !self.slots.is_empty()) {
            for inst in &block.insts {
                match &inst.op {
                    Op::Load(..) | Op::CopyMemory { .. } | Op::BeginSlot(_) | Op::EndSlot(_) => {}
                    Op::Store(_, _, value) => escape(*value),
                    other => other.operands(&mut escape),
                }
            }
            block.terminator.operands(&mut escape);
        }
        escaped
    }
}

impl<'a> Aliases<'a> {
    /// Looks at how `function` uses addresses. Different symbols are taken to name different objects.
    pub fn new(function: &'a Function) -> Self {
        Self { function, escaped: function.escaped_slots(), own_symbols: None, latches: BitSet::default() }
    }

    /// Treats a symbol that is not among the module's [own](crate::Module::own_symbols) as a pointer. Not part of the
    /// stable interface.
    #[doc(hidden)]
    pub fn with_own_symbols(self, own_symbols: &'a BitSet<Symbol>) -> Self {
        Self { own_symbols: Some(own_symbols), ..self }
    }

    /// Lets a signal handler write memory at the end of each of these blocks. Not part of the stable interface.
    #[doc(hidden)]
    pub fn with_latches(self, latches: BitSet<Block>) -> Self {
        Self { latches, ..self }
    }

    fn is_object(&self, base: Operand) -> bool {
        match base {
            Operand::Slot(..) => true,
            Operand::Symbol(symbol, _) => self.own_symbols.is_none_or(|own| own.contains(symbol)),
            Operand::Var(_) | Operand::Const(_) => false,
        }
    }

    /// Visits the region that `base` points into, and then `shared` if a pointer can reach it.
    fn regions(&self, base: Operand, shared: usize, mut visit: impl FnMut(Region)) {
        let (own, is_shared) = match base {
            Operand::Slot(slot, _) => (FIRST_OBJECT + slot.index(), self.escaped.contains(slot)),
            Operand::Symbol(symbol, _) if self.is_object(base) => {
                (FIRST_OBJECT + self.function.slots.len() + symbol.index(), true)
            }
            _ => (THROUGH_POINTER, true),
        };
        visit(Region::new(own));
        if is_shared {
            visit(Region::new(shared));
        }
    }
}

/// Read by every load that a pointer could affect, and written through pointers and by calls.
const REACHABLE: usize = 0;
/// Read by loads through pointers, and written by every store that they could see.
const THROUGH_POINTER: usize = 1;
const FIRST_OBJECT: usize = 2;

impl Expressions for Aliases<'_> {
    type Expression = (Type, Op);

    fn expression(&self, at: Point) -> Option<(Type, Op)> {
        let inst = self.function.inst_at(at)?;
        let ty = self.function.vars[inst.dest?].ty;
        let is_expression =
            matches!(inst.op, Op::Load(..)) || (inst.op.is_arithmetic() && !matches!(inst.op, Op::Copy(_)));
        is_expression.then(|| (ty, inst.op.clone()))
    }

    fn reads_memory(&self, at: Point, visit: impl FnMut(Region)) {
        if let Some(Op::Load(_, address)) = self.function.inst_at(at).map(|inst| &inst.op) {
            self.regions(address.base, REACHABLE, visit);
        }
    }

    fn writes_memory(&self, at: Point, mut visit: impl FnMut(Region)) {
        match self.function.inst_at(at).map(|inst| &inst.op) {
            Some(&Op::Store(_, crate::Address { base: to, .. }, _) | &Op::CopyMemory { to, .. })
                if self.is_object(to) =>
            {
                self.regions(to, THROUGH_POINTER, visit);
            }
            // The slot now holds nothing in particular, so an earlier load's value will do.
            Some(Op::BeginSlot(_) | Op::EndSlot(_)) => {}
            Some(op) if op.writes_memory() => visit(Region::new(REACHABLE)),
            None if self.latches.contains(at.block()) => visit(Region::new(REACHABLE)),
            _ => {}
        }
    }
}

impl Graph for Aliases<'_> {
    fn block_count(&self) -> usize {
        self.function.block_count()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self.function.successors(block, visit);
    }
}

impl Code for Aliases<'_> {
    fn var_count(&self) -> usize {
        self.function.var_count()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.function.statement_count(block)
    }

    fn uses(&self, at: Point, visit: impl FnMut(Var)) {
        self.function.uses(at, visit);
    }

    fn defs(&self, at: Point, visit: impl FnMut(Var)) {
        self.function.defs(at, visit);
    }
}
