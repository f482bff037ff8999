//! Which slots and symbols each variable's value may have been computed from: a flow-insensitive points-to analysis.
//!
//! Addresses spread through arithmetic, selects and block parameters, but not through memory or calls. A variable keeps
//! only a few objects, so each edge of the value graph is followed a bounded number of times and the cost is linear.
//!
//! An address plus a number stays in its object. But what comes from memory, a call or a parameter may be an address too,
//! and subtracting one can cancel the object out: `out + (end - cursor)` points into `out`.

use crate::table::{List, Table};
use bumpalo::Bump;
use kempe_dataflow::{BitSet, Lists};
use kempe_ir::{BinaryOp, Function, Op, Operand, Slot, Symbol, Type, UnaryOp, Var};

/// Pointers that choose among more objects than this are rare, and keep them all in use anyway.
const MOST_OBJECTS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Object {
    Slot(Slot),
    Symbol(Symbol),
}

#[derive(Clone, Copy, Default)]
struct Sources {
    /// Filled from the front.
    objects: [Option<Object>; MOST_OBJECTS],
    /// Whether the value may be anything but the address of one of them plus an offset.
    is_mixed: bool,
}

pub struct Provenance<'a> {
    sources: Table<'a, Var, Sources>,
    has_mixed: bool,
    /// The slots that reached a variable with no room for them.
    lost: BitSet<Slot>,
    /// The slots that reach a variable which may also hold something else.
    ambiguous: BitSet<Slot>,
    /// The variables that may hold an address which was not followed, and those that may have had one taken from them.
    foreign: BitSet<Var>,
    cancelling: BitSet<Var>,
}

impl Object {
    #[inline]
    pub fn of(operand: Operand) -> Option<Self> {
        match operand {
            Operand::Slot(slot, _) => Some(Self::Slot(slot)),
            Operand::Symbol(symbol, _) => Some(Self::Symbol(symbol)),
            Operand::Var(_) | Operand::Const(_) => None,
        }
    }

    #[inline]
    fn slot(self) -> Option<Slot> {
        if let Self::Slot(slot) = self { Some(slot) } else { None }
    }
}

/// Visits each operand whose bits may reach a variable, with that variable and the operation between them.
#[inline]
fn each_flow(function: &Function, mut visit: impl FnMut(Operand, Var, Option<&Op>)) {
    for block in function.blocks.values() {
        for inst in &block.insts {
            match (inst.dest, &inst.op) {
                (Some(dest), op @ (&Op::Copy(a) | &Op::Unary(_, a))) => visit(a, dest, Some(op)),
                (Some(dest), op @ (&Op::Binary(_, a, b) | &Op::Select(_, a, b))) => {
                    visit(a, dest, Some(op));
                    visit(b, dest, Some(op));
                }
                (_, op) => debug_assert!(!op.is_arithmetic() || matches!(op, Op::Compare(..) | Op::Overflows(..))),
            }
        }
        for jump in block.terminator.jumps().iter().filter(|jump| !jump.args.is_empty()) {
            for (&arg, &param) in jump.args.iter().zip(&function.blocks[jump.block].params) {
                visit(arg, param, None);
            }
        }
    }
}

/// The variables that `starts` flow into, themselves included, through those wide enough for an address.
fn reach(function: &Function, flows: &Lists<Var, Var>, starts: impl Iterator<Item = Var>) -> BitSet<Var> {
    let mut reached = BitSet::default();
    let mut pending: Vec<Var> = starts.collect();
    while let Some(var) = pending.pop() {
        if function.vars[var].ty == Type::I64 && reached.insert(var) {
            pending.extend(&flows[var]);
        }
    }
    reached
}

impl<'a> Provenance<'a> {
    pub fn new(function: &Function, scratch: &'a Bump) -> Self {
        let first = Self::ignoring(function, &BitSet::default(), scratch);
        // The distance between two addresses in one object is only a number, and such a result is always mixed at first.
        let mut distances = BitSet::default();
        for inst in function.insts().filter(|inst| first.has_mixed && first.is_distance(&inst.op)) {
            if let Some(dest) = inst.dest {
                distances.insert(dest);
            }
        }
        if distances.iter().next().is_none() { first } else { Self::ignoring(function, &distances, scratch) }
    }

    /// No address reaches `numbers`.
    fn ignoring(function: &Function, numbers: &BitSet<Var>, scratch: &'a Bump) -> Self {
        let sources = Table::new(scratch, function.vars.len(), Sources::default());
        let (lost, ambiguous, foreign, cancelling) = Default::default();
        let mut provenance = Self { sources, has_mixed: false, lost, ambiguous, foreign, cancelling };
        let mut arrivals = List::new_in(scratch);
        let mut flows = List::with_capacity_in(function.vars.len(), scratch);
        let mut subtractions = List::new_in(scratch);
        each_flow(function, |from, to, op| match from {
            _ if numbers.contains(to) => {}
            Operand::Var(var) => {
                flows.push((var, to));
                if matches!(op, Some(&Op::Binary(BinaryOp::Sub, _, taken) | &Op::Unary(UnaryOp::Neg, taken)) if taken == from)
                {
                    subtractions.push((var, to));
                }
            }
            Operand::Slot(slot, _) => arrivals.push((Object::Slot(slot), to)),
            Operand::Symbol(symbol, _) => arrivals.push((Object::Symbol(symbol), to)),
            Operand::Const(_) => {}
        });
        if arrivals.is_empty() {
            return provenance;
        }
        let flows = Lists::grouped(function.vars.len(), flows.iter().copied());
        subtractions.retain(|&(taken, _)| function.vars[taken].ty == Type::I64);
        if !subtractions.is_empty() {
            let opaque = function.insts().filter(|inst| !inst.op.is_arithmetic()).filter_map(|inst| inst.dest);
            provenance.foreign = reach(function, &flows, function.params.iter().map(|param| param.var).chain(opaque));
            let differences = subtractions.iter().filter(|&&(taken, _)| provenance.foreign.contains(taken));
            provenance.cancelling = reach(function, &flows, differences.map(|&(_, difference)| difference));
        }
        let mut mixed = provenance.spread_objects(arrivals, &flows);
        each_flow(function, |from, to, op| {
            if provenance.is_derived(to.into()) && !provenance.stays_an_address(from, op) {
                mixed.push(to);
            }
        });
        provenance.has_mixed = !mixed.is_empty();
        while let Some(var) = mixed.pop() {
            if !std::mem::replace(&mut provenance.sources[var].is_mixed, true) {
                mixed.extend(&flows[var]);
            }
        }
        for sources in provenance.sources.values().filter(|sources| sources.is_mixed || sources.objects[1].is_some()) {
            for slot in sources.objects.into_iter().filter_map(|object| object?.slot()) {
                provenance.ambiguous.insert(slot);
            }
        }
        provenance
    }

    /// Returns the variables that had no room for an object.
    fn spread_objects(&mut self, mut arrivals: List<(Object, Var)>, flows: &Lists<Var, Var>) -> Vec<Var> {
        let mut full = Vec::new();
        while let Some((object, var)) = arrivals.pop() {
            match self.sources[var].objects.iter_mut().find(|known| known.is_none_or(|known| known == object)) {
                Some(Some(_)) => {}
                Some(free) => {
                    *free = Some(object);
                    arrivals.extend(flows[var].iter().map(|&next| (object, next)));
                }
                None => {
                    full.push(var);
                    if let Object::Slot(slot) = object {
                        self.lost.insert(slot);
                    }
                }
            }
        }
        full
    }

    /// Whether `op`, or with `None` a jump, passes on one address when `operand` is among its inputs.
    fn stays_an_address(&self, operand: Operand, op: Option<&Op>) -> bool {
        match op {
            None | Some(Op::Copy(_) | Op::Select(..)) => self.is_derived(operand),
            Some(op) => self.is_offset(op),
        }
    }

    /// Whether `op` adds a number to an address, or takes one from it.
    pub fn is_offset(&self, op: &Op) -> bool {
        let is_in = |set: &BitSet<Var>, operand: Operand| operand.as_var().is_some_and(|var| set.contains(var));
        let can_add = |address, b| self.is_derived(address) && !self.is_derived(b) && !is_in(&self.cancelling, b);
        match *op {
            Op::Binary(BinaryOp::Add, a, b) => can_add(a, b) || can_add(b, a),
            Op::Binary(BinaryOp::Sub, a, b) => self.is_derived(a) && !self.is_derived(b) && !is_in(&self.foreign, b),
            _ => false,
        }
    }

    /// Whether `op` takes one address from another in the same object.
    #[inline]
    pub fn is_distance(&self, op: &Op) -> bool {
        matches!(*op, Op::Binary(BinaryOp::Sub, a, b) if self.are_in_one_object(a, b))
    }

    pub fn are_in_one_object(&self, a: Operand, b: Operand) -> bool {
        self.only_object(a).is_some_and(|object| self.only_object(b) == Some(object))
    }

    #[inline]
    fn is_derived(&self, operand: Operand) -> bool {
        operand.as_var().map_or(Object::of(operand), |var| self.sources[var].objects[0]).is_some()
    }

    /// Visits the slots that `operand` may point into, other than those that escape or [are lost](Self::is_lost).
    #[inline]
    pub fn slots(&self, operand: Operand, mut visit: impl FnMut(Slot)) {
        match operand {
            Operand::Slot(slot, _) => visit(slot),
            Operand::Var(var) if self.is_derived(operand) => {
                for slot in self.sources[var].objects.into_iter().filter_map(|object| object?.slot()) {
                    visit(slot);
                }
            }
            Operand::Var(_) | Operand::Const(_) | Operand::Symbol(..) => {}
        }
    }

    /// Few operations do, so this is worth asking first.
    #[inline]
    pub fn mentions_a_slot(&self, op: &Op) -> bool {
        let mut is_any = false;
        op.operands(|operand| self.slots(operand, |_| is_any = true));
        is_any
    }

    /// The object that `operand` is sure to point into.
    #[inline]
    pub fn only_object(&self, operand: Operand) -> Option<Object> {
        match operand.as_var().map(|var| &self.sources[var]) {
            None => Object::of(operand),
            Some(&Sources { objects: [first, None, ..], is_mixed: false }) => first,
            Some(_) => None,
        }
    }

    /// Whether a variable may point into `slot` without [`slots`](Self::slots) saying so.
    pub fn is_lost(&self, slot: Slot) -> bool {
        self.lost.contains(slot)
    }

    /// Whether `slot` is the [only object](Self::only_object) of every variable that is computed from its address.
    pub fn is_never_mixed(&self, slot: Slot) -> bool {
        !self.lost.contains(slot) && !self.ambiguous.contains(slot)
    }
}
