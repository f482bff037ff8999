//! Global value numbering, in one pass in reverse postorder.
//!
//! Each instruction is simplified by the shared rules and looked up among those that dominate it. On the way, branches
//! tell their successors how values compare, memory's contents are carried along edges, and a value that the
//! predecessors of a join already have becomes a parameter of it. Each lookup is bounded, so the pass is linear.

mod loads;
mod partial;
mod relations;

use super::loop_writes::LoopWrites;
use super::{jump, retain_params};
use crate::Context;
use crate::alias::{Aliasing, Discarded};
use crate::rules::{self, Facts};
use crate::shape::cleanup::resolve;
use crate::table::Table;
use cranelift_entity::SecondaryMap;
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use kempe_dataflow::{BitSet, Edge, Flow};
use kempe_ir::{Block, Function, Inst, Op, Operand, Type, Var};
use std::hash::BuildHasher;

/// How many earlier computations of an expression are tried for one that dominates.
const LONGEST_SEARCH: usize = 4;

#[derive(Clone, Default)]
struct Value {
    definition: Option<Op>,
    zeros: u64,
    home: Block,
    /// What it is to be replaced by.
    equal: Option<Operand>,
    /// The previous computation of the same expression.
    earlier: Option<Var>,
}

impl Value {
    #[inline]
    fn is(&self, op: &Op) -> bool {
        self.definition.as_ref() == Some(op)
    }
}

struct Numbering<'a> {
    function: &'a mut Function,
    flow: &'a Flow,
    block: Block,
    values: SecondaryMap<Var, Value>,
    /// The latest computation of each expression. The keys stay in `values`, so that the table fits in a cache.
    expressions: HashTable<Var>,
    hasher: DefaultHashBuilder,
    relations: relations::Relations,
    memory: loads::Memory,
    aliasing: Aliasing<'a>,
    discarded: Discarded,
    loop_writes: LoopWrites,
    /// Edges from the blocks visited that can be taken. Terminators keep their shape until the end.
    taken: BitSet<Edge>,
}

/// The commonest expressions are hashed as a few words, which is much quicker than field by field.
#[inline]
fn hash(hasher: &DefaultHashBuilder, op: &Op) -> u64 {
    let word = |operand| match operand {
        Operand::Var(var) => u64::from(var.as_u32()) << 32,
        Operand::Const(value) => value.bits(),
        address => hasher.hash_one(address),
    };
    match *op {
        Op::Unary(op, a) => hasher.hash_one((word(a), op as u8)),
        Op::Binary(op, a, b) => hasher.hash_one((word(a), word(b), op as u8)),
        Op::Compare(condition, a, b) => hasher.hash_one((word(a), word(b), !(condition as u8))),
        _ => hasher.hash_one(op),
    }
}

pub fn run(function: &mut Function, context: &mut Context) {
    let aliasing = Aliasing::new(function, context);
    let discarded = Discarded::new(function, &aliasing);
    let flow = context.flow.update(function);
    let mut values = SecondaryMap::new();
    let loop_writes = LoopWrites::new(function, flow, &aliasing, context.scratch);
    values.resize(function.vars.len());
    let expressions = HashTable::with_capacity(function.size() / 2);
    let (hasher, relations, memory, taken) = Default::default();
    let mut numbering = Numbering {
        function,
        flow,
        block: Block::ENTRY,
        values,
        expressions,
        hasher,
        relations,
        memory,
        aliasing,
        discarded,
        loop_writes,
        taken,
    };
    flow.cfg.reverse_postorder().iter().for_each(|&block| numbering.visit(block));

    let values = numbering.values;
    retain_params(function, &flow.cfg, |param| values[param].equal.is_none());
    for block in function.blocks.values_mut() {
        rules::fold_terminator(&mut block.terminator);
    }
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
    remove_trivial_params(function, context);
}

/// Loop parameters can be judged only once their back edges have been visited.
fn remove_trivial_params(function: &mut Function, context: &mut Context) {
    let cfg = context.flow.update_cfg(function);
    if cfg.retreating_edges().is_empty() {
        return;
    }
    let mut replacements = Table::new(context.scratch, function.vars.len(), None);
    let mut is_any = false;
    for &block in cfg.reverse_postorder().iter().rev() {
        for (index, &param) in function.blocks[block].params.iter().enumerate() {
            let args = cfg.incoming(block).iter().map(|&edge| jump(function, cfg, edge).args[index]);
            let mut args = args
                .map(|arg| arg.as_var().and_then(|var| resolve(&mut replacements, var)).unwrap_or(arg))
                .filter(|&arg| arg != param.into());
            let only = args.next().filter(|&first| args.all(|arg| arg == first));
            (replacements[param], is_any) = (only, is_any || only.is_some());
        }
    }
    if is_any {
        retain_params(function, cfg, |param| replacements[param].is_none());
        function.replace_uses(|var| resolve(&mut replacements, var));
    }
}

impl Facts for Numbering<'_> {
    #[inline]
    fn ty(&self, operand: Operand) -> Type {
        self.function.type_of(operand)
    }

    #[inline]
    fn definition(&self, operand: Operand) -> Option<&Op> {
        self.values[operand.as_var()?].definition.as_ref()
    }

    #[inline]
    fn variable_zeros(&self, operand: Operand) -> u64 {
        operand.as_var().map_or(0, |var| self.values[var].zeros)
    }
}

impl<'a> Numbering<'a> {
    /// The edges into the current block that can be taken, or that are yet to be visited.
    fn ways_in(&self) -> impl Iterator<Item = Edge> + Clone {
        self.flow
            .cfg
            .incoming(self.block)
            .iter()
            .copied()
            .filter(|&edge| self.taken.contains(edge) || self.flow.cfg.is_retreating(edge))
    }

    fn is_header(&self) -> bool {
        self.flow.loops.headed_by(self.block).is_some()
    }

    #[inline]
    fn substitute(&self, operand: &mut Operand) {
        if let Some(equal) = operand.as_var().and_then(|var| self.values[var].equal) {
            *operand = equal;
        }
    }

    fn visit(&mut self, block: Block) {
        self.block = block;
        let is_dead = |edge| {
            !self.taken.contains(edge)
                && (!self.flow.cfg.is_retreating(edge)
                    || self.flow.dominators.dominates(block, self.flow.cfg.source(edge)))
        };
        if block != Block::ENTRY && self.flow.cfg.incoming(block).iter().copied().all(is_dead) {
            return;
        }
        self.params();
        self.learn_from_branch();
        self.enter_memory();
        let mut insts = std::mem::take(&mut self.function.blocks[block].insts);
        insts.retain_mut(|inst| self.inst(inst));
        self.function.blocks[block].insts = insts;
        self.leave_memory();

        let mut terminator = std::mem::take(&mut self.function.blocks[block].terminator);
        terminator.operands_mut(|operand| self.substitute(operand));
        self.decide_branch(&mut terminator);
        let way = terminator.operand().and_then(Operand::as_int).map(|value| terminator.way_taken(value));
        for (index, edge) in self.flow.cfg.outgoing(block).enumerate() {
            _ = way.is_none_or(|way| way == index) && self.taken.insert(edge);
        }
        self.function.blocks[block].terminator = terminator;
    }

    fn params(&mut self) {
        for index in 0..self.function.blocks[self.block].params.len() {
            let mut value = Value { home: self.block, ..Value::default() };
            if !self.is_header() {
                let args = self.ways_in().map(|edge| jump(self.function, &self.flow.cfg, edge).args[index]);
                value.equal = args.clone().next().filter(|&first| args.clone().all(|arg| arg == first));
                value.zeros = args.fold(u64::MAX, |zeros, arg| zeros & self.zeros(arg));
            }
            let param = self.function.blocks[self.block].params[index];
            self.values[param] = value;
        }
    }

    /// Returns whether the instruction is still needed.
    #[inline]
    fn inst(&mut self, inst: &mut Inst) -> bool {
        inst.op.operands_mut(|operand| self.substitute(operand));
        let ty = inst.dest.map_or(Type::I64, |dest| self.function.vars[dest].ty);
        rules::simplify(self, ty, &mut inst.op);
        if !inst.op.is_arithmetic() && !self.access(inst, ty) {
            return false;
        }
        let Some(dest) = inst.dest else { return true };
        let equal = match inst.op {
            Op::Copy(value) => Some(value),
            Op::Compare(condition, a, b) if let Some(holds) = self.decide(condition, a, b) => {
                Some(Operand::int(ty, holds.into()))
            }
            _ if inst.op.is_arithmetic() => {
                self.find(ty, &inst.op, self.block).map(Operand::Var).or_else(|| self.merge_arithmetic(inst, ty))
            }
            _ => None,
        };
        match equal {
            Some(equal) => self.replace(dest, equal),
            None => self.record(dest, ty, &inst.op, self.block),
        }
        equal.is_none()
    }

    fn replace(&mut self, dest: Var, equal: Operand) {
        self.values[dest].equal = Some(equal);
        if let Operand::Var(kept) = equal {
            self.function.inherit_name(kept, dest);
        }
    }

    /// An earlier computation of `op` that can be used at the end of `block`.
    #[inline]
    fn find(&self, ty: Type, op: &Op, block: Block) -> Option<Var> {
        // A comparison is better repeated beside its branch than kept in a register.
        let is_usable = |home| {
            if matches!(op, Op::Compare(..)) { home == block } else { self.flow.dominators.dominates(home, block) }
        };
        let is_same = |&var: &Var| self.values[var].is(op) && self.function.vars[var].ty == ty;
        let latest = self.expressions.find(hash(&self.hasher, op), is_same).copied();
        std::iter::successors(latest, |&var| self.values[var].earlier)
            .take(LONGEST_SEARCH)
            .find(|&var| is_usable(self.values[var].home))
    }

    #[inline]
    fn record(&mut self, dest: Var, ty: Type, op: &Op, home: Block) {
        let earlier = if op.is_arithmetic() { self.make_latest(dest, ty, op) } else { None };
        let definition = (op.is_arithmetic() || matches!(op, Op::Load(..))).then(|| op.clone());
        self.values[dest] = Value { definition, zeros: rules::known_zeros(self, ty, op), home, equal: None, earlier };
    }

    /// Returns the computation that was the latest.
    #[inline]
    fn make_latest(&mut self, dest: Var, ty: Type, op: &Op) -> Option<Var> {
        let is_same = |&var: &Var| self.values[var].is(op) && self.function.vars[var].ty == ty;
        let rehash = |&var: &Var| self.values[var].definition.as_ref().map_or(0, |op| hash(&self.hasher, op));
        match self.expressions.entry(hash(&self.hasher, op), is_same, rehash) {
            Entry::Occupied(mut latest) => Some(std::mem::replace(latest.get_mut(), dest)),
            Entry::Vacant(vacant) => {
                vacant.insert(dest);
                None
            }
        }
    }

    /// Adds a parameter to `block`, with an argument for each incoming edge. Those never taken may go without.
    fn add_param(&mut self, block: Block, ty: Type, arg: impl Fn(Edge) -> Option<Operand>) -> Var {
        let param = self.function.add_var(ty, None);
        let mut zeros = u64::MAX;
        self.function.blocks[block].params.push(param);
        for &edge in self.flow.cfg.incoming(block) {
            let arg = arg(edge).unwrap_or(kempe_ir::Const::new(ty, 0).into());
            zeros &= self.zeros(arg);
            super::jump_mut(self.function, &self.flow.cfg, edge).args.push(arg);
        }
        self.values[param] = Value { zeros, home: block, ..Value::default() };
        param
    }
}
