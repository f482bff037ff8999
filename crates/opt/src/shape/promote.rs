//! Turns stack slots into variables: one for each field that is only ever accessed whole, at a constant offset, in a
//! slot whose address does not escape.

use crate::Context;
use crate::alias::{Place, reloaded};
use crate::table::{List, Table};
use bumpalo::Bump;
use cranelift_entity::PrimaryMap;
use kempe_dataflow::{BitSet, Lists};
use kempe_ir::{Address, Function, Inst, Op, Operand, Scalar, Slot, Type, UnaryOp, Var};

const LARGEST_SPLIT_COPY: u32 = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
struct Field {
    offset: i64,
    size: u32,
    is_float: bool,
}

impl Field {
    fn end(self) -> i64 {
        self.offset + i64::from(self.size)
    }

    fn scalar(self) -> Scalar {
        match (self.size, self.is_float) {
            (1, _) => Scalar::U8,
            (2, _) => Scalar::U16,
            (4, false) => Scalar::I32,
            (4, true) => Scalar::F32,
            (_, false) => Scalar::I64,
            (_, true) => Scalar::F64,
        }
    }
}

#[inline]
fn in_slot(address: impl Into<Address>) -> Option<(Slot, i64)> {
    if let Place { base: Operand::Slot(slot, _), offset, .. } = Place::new(address, 0) {
        Some((slot, offset))
    } else {
        None
    }
}

/// Each slot's distinct accesses, in order, and the slots that block copies touch.
fn find_fields(function: &Function, scratch: &Bump) -> (Lists<Slot, Field>, BitSet<Slot>) {
    let mut accesses = List::new_in(scratch);
    let mut copied = BitSet::default();
    let mut latest = Table::new(scratch, function.slots.len(), Field::default());
    for inst in function.insts() {
        match inst.op {
            Op::Load(scalar, address) | Op::Store(scalar, address, _)
                if let Some((slot, offset)) = in_slot(address) =>
            {
                let field = Field { offset, size: scalar.size(), is_float: scalar.is_float() };
                if std::mem::replace(&mut latest[slot], field) != field {
                    accesses.push((slot, field));
                }
            }
            Op::CopyMemory { to, from, .. } => {
                [to, from].into_iter().filter_map(in_slot).for_each(|(slot, _)| _ = copied.insert(slot))
            }
            _ => {}
        }
    }
    accesses.sort_unstable();
    accesses.dedup_by_key(|&mut (slot, field)| (slot, field.offset, field.size));
    (Lists::grouped(function.slots.len(), accesses.iter().copied()), copied)
}

pub fn run(function: &mut Function, context: &mut Context) {
    if function.slots.is_empty() || context.returns_twice {
        return;
    }
    let escaped = function.escaped_slots();
    let (fields, copied) = find_fields(function, context.scratch);
    let mut vars = List::<Option<Var>>::with_capacity_in(fields.items().len(), context.scratch);
    let mut kept = PrimaryMap::new();
    let mut renumbered = Table::<Slot, Option<Slot>>::new(context.scratch, function.slots.len(), None);
    for slot in function.slots.keys() {
        let data = function.slots[slot];
        let fields = &fields[slot];
        let is_plain = !escaped.contains(slot) && !copied.contains(slot);
        let mut covered = 0;
        for (index, field) in fields.iter().enumerate() {
            let is_alone = covered <= field.offset
                && field.end() <= fields.get(index + 1).map_or(i64::MAX, |next| next.offset).min(data.size.into());
            covered = covered.max(field.end());
            vars.push((is_plain && is_alone).then(|| function.add_var(field.scalar().ty(), data.name)));
        }
        if !is_plain || vars[vars.len() - fields.len()..].contains(&None) {
            renumbered[slot] = Some(kept.push(data));
        }
    }
    if kept.len() == function.slots.len() && vars.iter().all(Option::is_none) {
        return;
    }
    let var_at = |address| {
        let (slot, offset) = in_slot(address)?;
        vars[fields.range(slot).start + fields[slot].partition_point(|field| field.offset < offset)]
    };
    for id in function.blocks.keys() {
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        let mut has_marks = false;
        for inst in &mut insts {
            match (inst.dest, &inst.op) {
                (Some(dest), &Op::Load(scalar, from)) if let Some(var) = var_at(from) => {
                    let (to, from) = (function.vars[dest].ty, function.vars[var].ty);
                    inst.op = reloaded(scalar, to, var.into(), from).unwrap_or(Op::Copy(var.into()));
                }
                (_, &Op::Store(_, to, value)) if let Some(var) = var_at(to) => {
                    inst.dest = Some(var);
                    inst.op = stored(value, function.type_of(value), function.vars[var].ty);
                }
                (_, op) => has_marks |= op.marked_slot().is_some(),
            }
        }
        if has_marks {
            insts.retain(|inst| inst.op.marked_slot().is_none_or(|slot| renumbered[slot].is_some()));
        }
        function.blocks[id].insts = insts;
        if !kept.is_empty() {
            function.blocks[id].operands_mut(|operand| {
                if let Operand::Slot(slot, _) = operand {
                    *slot = renumbered[*slot].expect("a slot that is still mentioned is kept");
                }
            });
        }
    }
    function.slots = kept;
    context.leave_ssa();
}

/// A field is a float only if every access to it is, so an integer field may be given anything.
fn stored(value: Operand, from: Type, to: Type) -> Op {
    match from {
        _ if from == to => Op::Copy(value),
        Type::I64 if to == Type::I32 => Op::Unary(UnaryOp::Truncate, value),
        _ => Op::Unary(UnaryOp::Bitcast, value),
    }
}

/// Breaks small block copies of slots into loads and stores of their fields, and then promotes.
pub fn split(function: &mut Function, context: &mut Context) {
    let is_small_copy = |inst: &Inst| matches!(inst.op, Op::CopyMemory { size: ..=LARGEST_SPLIT_COPY, .. });
    if !function.slots.is_empty() && function.insts().any(is_small_copy) {
        let escaped = function.escaped_slots();
        let (fields, _) = find_fields(function, context.scratch);
        for id in function.blocks.keys() {
            for inst in std::mem::take(&mut function.blocks[id].insts) {
                let Op::CopyMemory { to, from, size: size @ ..=LARGEST_SPLIT_COPY } = inst.op else {
                    function.blocks[id].insts.push(inst);
                    continue;
                };
                let sides = [to, from].into_iter().filter_map(in_slot).filter(|&(slot, _)| !escaped.contains(slot));
                let Some((slot, start)) = sides.max_by_key(|&(slot, _)| fields[slot].len()) else {
                    function.blocks[id].insts.push(inst);
                    continue;
                };
                for field in partition(&fields[slot], start, start + i64::from(size)) {
                    let part = function.add_var(field.scalar().ty(), None);
                    let at = |base| Address { base, offset: (field.offset - start) as i32 };
                    let pair = [
                        Inst::new(part, Op::Load(field.scalar(), at(from))),
                        Inst::new(None, Op::Store(field.scalar(), at(to), part.into())),
                    ];
                    function.blocks[id].insts.extend(pair.map(|new| new.at(inst.position)));
                }
            }
        }
    }
    run(function, context);
}

/// Covers a range with the known fields where they fit, and with the largest aligned integers between.
fn partition(fields: &[Field], mut offset: i64, end: i64) -> impl Iterator<Item = Field> {
    std::iter::from_fn(move || {
        let next = fields.get(fields.partition_point(|field| field.offset < offset));
        let limit = next.map(|field| field.offset).filter(|&start| start > offset).unwrap_or(end).min(end);
        let filler = [8, 4, 2, 1]
            .into_iter()
            .map(|size| Field { offset, size, is_float: false })
            .find(|field| field.end() <= limit && offset % i64::from(field.size) == 0);
        next.copied()
            .filter(|field| field.offset == offset && field.end() <= end)
            .or(filler)
            .inspect(|field| offset = field.end())
    })
}
