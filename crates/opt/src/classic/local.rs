//! Local value numbering, with copy and constant propagation and the rewrite rules, in one pass over each block.
//!
//! Each instruction is translated from variables to the values that they hold, simplified and looked up there, and
//! translated back through a variable that still holds each value. A result whose variable the block overwrites is
//! first given a variable of its own, so it stays available.

use crate::Context;
use crate::alias::{Aliasing, Contents, Place, Write, reloaded};
use crate::rules::{self, Facts};
use crate::table::Table;
use cranelift_entity::{PrimaryMap, SecondaryMap};
use hashbrown::HashMap;
use kempe_ir::{BasicBlock, Block, Function, Inst, Op, Operand, Type, Var};

/// Tables start with room for a block this long, if there is one. It fills a hash table of 128 buckets.
const USUAL_BLOCK: usize = 112;

/// Which parts of the pass are switched on.
#[derive(Clone, Copy)]
pub struct Powers {
    numbers: bool,
    copies: bool,
    constants: bool,
    algebra: bool,
}

impl Powers {
    const NONE: Self = Self { numbers: false, copies: false, constants: false, algebra: false };
    pub const ALL: Self = Self { numbers: true, copies: true, constants: true, algebra: true };
    pub const COPIES: Self = Self { copies: true, ..Self::NONE };
    pub const CONSTANTS: Self = Self { constants: true, ..Self::NONE };
    pub const ALGEBRA: Self = Self { algebra: true, ..Self::NONE };
}

/// Value numbers are `Var`s too, so that operations on values are ordinary `Op`s.
type Number = Var;

struct Value {
    ty: Type,
    holder: Var,
    definition: Option<Op>,
    zeros: u64,
}

struct Numbering<'a> {
    powers: Powers,
    block: Block,
    values: PrimaryMap<Number, Value>,
    /// What each variable holds: a number or a constant. Entries for other blocks are stale.
    held: SecondaryMap<Var, Option<(Block, Operand)>>,
    expressions: HashMap<(Type, Op), Number>,
    memory: Contents<Operand>,
    aliasing: Aliasing<'a>,
}

pub fn run(function: &mut Function, context: &mut Context, powers: Powers) {
    let longest = function.blocks.values().map(|block| block.insts.len()).max().unwrap_or(0);
    let values = PrimaryMap::with_capacity(2 * longest.min(USUAL_BLOCK));
    let (expressions, memory) = (HashMap::with_capacity(longest.min(USUAL_BLOCK)), Contents::default());
    let held = SecondaryMap::new();
    let aliasing = Aliasing::new(function, context);
    let mut numbering = Numbering { powers, block: Block::ENTRY, values, held, expressions, memory, aliasing };
    let mut renamed = Table::new(context.scratch, function.vars.len(), None);
    numbering.held.resize(function.vars.len());
    for id in function.blocks.keys() {
        let mut block = std::mem::take(&mut function.blocks[id]);
        if powers.numbers {
            rename_overwritten(function, id, &mut block, &mut renamed);
        }
        numbering.start(id);
        block.insts.retain_mut(|inst| numbering.inst(function, inst));
        block.terminator.operands_mut(|operand| *operand = numbering.number(function, *operand));
        if powers.algebra {
            rules::simplify_branch(&numbering, &mut block)
        } else {
            rules::fold_terminator(&mut block.terminator)
        }
        block.terminator.operands_mut(|operand| *operand = numbering.holder(*operand));
        function.blocks[id] = block;
    }
}

/// Gives a new variable to each assignment but the block's last of each variable, which `renamed` records.
fn rename_overwritten(
    function: &mut Function,
    id: Block,
    block: &mut BasicBlock,
    renamed: &mut Table<Var, Option<(Block, u32)>>,
) {
    let mut is_any_overwritten = false;
    for (index, dest) in (0..).zip(&block.insts).filter_map(|(index, inst)| Some((index, inst.dest?))) {
        is_any_overwritten |= renamed[dest].replace((id, index)).is_some_and(|(other, _)| other == id);
    }
    if !is_any_overwritten {
        return;
    }
    let mut current = HashMap::new();
    for (index, inst) in (0..).zip(&mut block.insts) {
        inst.op.operands_mut(|operand| {
            *operand = operand.as_var().and_then(|var| current.get(&var)).map_or(*operand, |&new: &Var| new.into())
        });
        match &mut inst.dest {
            Some(dest) if renamed[*dest] != Some((id, index)) => {
                *dest = *current.entry(*dest).insert(function.add_var_like(*dest)).get()
            }
            Some(dest) => _ = current.remove(dest),
            None => {}
        }
    }
}

impl Facts for Numbering<'_> {
    #[inline]
    fn ty(&self, operand: Operand) -> Type {
        match operand {
            Operand::Var(number) => self.values[number].ty,
            Operand::Const(value) => value.ty(),
            _ => Type::I64,
        }
    }

    #[inline]
    fn definition(&self, operand: Operand) -> Option<&Op> {
        let definition = self.values[operand.as_var()?].definition.as_ref()?;
        let mut is_usable = true;
        definition.uses(|number| is_usable &= self.is_held(number.into()));
        (is_usable || !definition.is_arithmetic()).then_some(definition)
    }

    fn variable_zeros(&self, operand: Operand) -> u64 {
        operand.as_var().map_or(0, |number| self.values[number].zeros)
    }
}

impl Numbering<'_> {
    fn start(&mut self, block: Block) {
        self.block = block;
        self.values.clear();
        self.memory.0.clear();
        // Clearing costs the table's capacity, which one long block must not make every later block pay.
        if self.expressions.capacity() > 2 * USUAL_BLOCK {
            self.expressions = HashMap::with_capacity(USUAL_BLOCK)
        } else {
            self.expressions.clear()
        }
    }

    #[inline]
    fn is_held(&self, value: Operand) -> bool {
        value.as_var().is_none_or(|number| self.held[self.values[number].holder] == Some((self.block, value)))
    }

    #[inline]
    fn holder(&self, value: Operand) -> Operand {
        value.as_var().map_or(value, |number| self.values[number].holder.into())
    }

    /// Makes `var` the holder of `value` if no other variable is.
    #[inline]
    fn adopt(&mut self, var: Var, value: Operand) {
        if let Some(number) = value.as_var().filter(|&number| self.values[number].holder != var && !self.is_held(value))
        {
            self.values[number].holder = var;
        }
    }

    /// Returns whether `var` did not already hold `value`.
    #[inline]
    fn assign(&mut self, var: Var, value: Operand) -> bool {
        self.adopt(var, value);
        self.held[var].replace((self.block, value)) != Some((self.block, value))
    }

    #[inline]
    fn number(&mut self, function: &Function, operand: Operand) -> Operand {
        let Operand::Var(var) = operand else { return operand };
        match self.held[var] {
            Some((block, value)) if block == self.block => {
                self.adopt(var, value);
                value
            }
            _ => self.define(Value { ty: function.vars[var].ty, holder: var, definition: None, zeros: 0 }),
        }
    }

    #[inline]
    fn define(&mut self, value: Value) -> Operand {
        let holder = value.holder;
        let number = self.values.push(value).into();
        self.held[holder] = Some((self.block, number));
        number
    }

    /// Returns whether the instruction is still needed.
    fn inst(&mut self, function: &Function, inst: &mut Inst) -> bool {
        if let (Some(dest), Op::Copy(source), true) = (inst.dest, &mut inst.op, self.powers.numbers) {
            let value = self.number(function, *source);
            *source = self.holder(value);
            return self.assign(dest, value);
        }
        inst.op.operands_mut(|operand| *operand = self.number(function, *operand));
        let ty = inst.dest.map_or(Type::I64, |dest| function.vars[dest].ty);
        if self.powers.algebra {
            rules::simplify(self, ty, &mut inst.op);
        } else if let Some(value) = rules::fold(ty, &inst.op).filter(|_| self.powers.constants) {
            inst.op = Op::Copy(value);
        }
        let next = self.values.next_key();
        let equal = if self.powers.numbers { self.look_up(ty, &mut inst.op, next) } else { None };
        if let Some(value) = equal.filter(|&value| self.is_held(value)) {
            inst.op = Op::Copy(value);
        }
        let value = match inst.op {
            Op::Copy(value) if if value.as_var().is_some() { self.powers.copies } else { self.powers.constants } => {
                Some(value)
            }
            _ => equal,
        };
        let fresh = inst.dest.filter(|_| value.is_none()).map(|holder| {
            let definition = (inst.op.is_arithmetic() || matches!(inst.op, Op::Load(..))).then(|| inst.op.clone());
            Value { ty, holder, definition, zeros: rules::known_zeros(self, ty, &inst.op) }
        });
        inst.op.operands_mut(|operand| *operand = self.holder(*operand));
        if let Some(fresh) = fresh {
            self.define(fresh);
        }
        inst.dest.zip(value).is_none_or(|(dest, value)| self.assign(dest, value))
    }

    /// The earlier value that `op` equals. If there is none, it is recorded as `next`.
    #[inline]
    fn look_up(&mut self, ty: Type, op: &mut Op, next: Number) -> Option<Operand> {
        if let Op::Load(scalar, from) = *op {
            let place = Place::new(from, scalar.size());
            let known = self.memory.find(place).filter(|&value| self.is_held(value));
            let Some(forwarded) = known.and_then(|value| reloaded(scalar, ty, value, self.ty(value))) else {
                self.memory.remember(place, next.into());
                return None;
            };
            *op = forwarded;
            rules::simplify(self, ty, op);
        }
        match (Write::of(op), &*op) {
            (Some(write), _) => self.memory.forget(write, &self.aliasing),
            (_, Op::Copy(_) | Op::Alloca(_)) => {}
            _ => {
                return Some(*self.expressions.entry((ty, op.clone())).or_insert(next))
                    .filter(|&number| number != next)
                    .map(Operand::Var);
            }
        }
        if let Op::Store(scalar, to, value) = *op {
            self.memory.remember(Place::new(to, scalar.size()), value);
        }
        None
    }
}
