//! Rewrites, within SSA form, the few things that selection cannot take as they are.

use kempe_dataflow::BitSet;
use kempe_ir::{BinaryOp, Block, Condition, Function, Inst, Jump, Op, Operand, Terminator, Type};

/// The stack's own alignment.
pub(crate) const STACK_ALIGN: u32 = 16;
const FEWEST_TABLE_CASES: usize = 4;
/// A table may have this many entries for each case.
const TABLE_SPARSENESS: u64 = 8;

pub(crate) fn function(function: &mut Function) {
    function.remove_lifetime_marks();
    align_slots(function);
    for block in function.blocks.keys() {
        if matches!(function.blocks[block].terminator, Terminator::Switch { .. }) {
            split_switch(function, block);
        }
    }
    isolate_edges(function);
}

/// A slot that needs more alignment than the stack has is padded, and its address rounded up at run time.
fn align_slots(function: &mut Function) {
    if function.slots.values().all(|slot| slot.align <= STACK_ALIGN) {
        return;
    }
    let mut prologue = Vec::new();
    let mut known = hashbrown::HashMap::new();
    let mut blocks = std::mem::take(&mut function.blocks);
    for block in blocks.values_mut() {
        block.operands_mut(|operand| {
            let Operand::Slot(slot, offset) = *operand else { return };
            let align = function.slots[slot].align as i32;
            let mut compute = |op, left, right: i32| {
                let var = function.add_var(Type::I64, None);
                prologue.push(Inst::new(var, Op::Binary(op, left, Operand::int(Type::I64, right.into()))));
                Operand::Var(var)
            };
            if align as u32 > STACK_ALIGN {
                *operand = *known.entry((slot, offset)).or_insert_with(|| {
                    let base = compute(BinaryOp::And, Operand::Slot(slot, align - 1), -align);
                    compute(BinaryOp::Add, base, offset)
                });
            }
        });
    }
    blocks[Block::ENTRY].insts.splice(..0, prologue);
    function.blocks = blocks;
    for slot in function.slots.values_mut().filter(|slot| slot.align > STACK_ALIGN) {
        (slot.size, slot.align) = (slot.size + slot.align, STACK_ALIGN);
    }
}

/// Turns a switch into a binary search whose leaves are single tests and dense tables.
fn split_switch(function: &mut Function, block: Block) {
    let Terminator::Switch { value, cases, mut jumps } = std::mem::take(&mut function.blocks[block].terminator) else {
        return;
    };
    let (Some(default), ty, position) = (jumps.pop(), function.type_of(value), function.blocks[block].position) else {
        return;
    };
    let mut sorted: Vec<(i64, Jump)> = cases.into_iter().zip(jumps).collect();
    sorted.sort_by_key(|&(case, _)| case);
    let mut pending = vec![(block, &sorted[..])];
    while let Some((block, cases)) = pending.pop() {
        let mut test = |condition, case: i64, rest: [Result<Jump, _>; 2]| {
            let holds = function.add_var(Type::I32, None);
            function.blocks[block]
                .insts
                .push(Inst::new(holds, Op::Compare(condition, value, Operand::int(ty, case))).at(position));
            let jumps = rest
                .map(|way| way.unwrap_or_else(|cases| pending.push_mut((function.add_block(None), cases)).0.into()));
            Terminator::Branch(holds.into(), jumps)
        };
        let terminator = match cases {
            [] => Terminator::Jump(default.clone()),
            [(case, jump)] => test(Condition::Eq, *case, [Ok(jump.clone()), Ok(default.clone())]),
            [(case, jump), rest @ ..] if cases.len() < FEWEST_TABLE_CASES => {
                test(Condition::Eq, *case, [Ok(jump.clone()), Err(rest)])
            }
            [(low, _), .., (high, _)] if high.abs_diff(*low) < TABLE_SPARSENESS * cases.len() as u64 => {
                let jumps = cases.iter().map(|(_, jump)| jump.clone()).chain([default.clone()]).collect();
                Terminator::Switch { value, cases: cases.iter().map(|&(case, _)| case).collect(), jumps }
            }
            _ => {
                // The widest gap near the middle is the likeliest edge of a dense run.
                let middle = (cases.len() / 4).max(1)..=cases.len() * 3 / 4;
                let cut = middle.max_by_key(|&cut| cases[cut].0.abs_diff(cases[cut - 1].0)).unwrap_or(1);
                test(Condition::Lt, cases[cut].0, [Err(&cases[..cut]), Err(&cases[cut..])])
            }
        };
        function.blocks[block].terminator = terminator;
        function.blocks[block].position = position;
    }
}

/// Block arguments become copies before the terminator. An edge gets a block of its own where they cannot: when
/// another edge has the same target, or when a constant would be made on paths that do not want it.
fn isolate_edges(function: &mut Function) {
    let mut seen = BitSet::default();
    for block in function.blocks.keys() {
        let count = function.blocks[block].terminator.jumps().len();
        seen.clear();
        for index in (0..count).filter(|_| count > 1) {
            let jump = &function.blocks[block].terminator.jumps()[index];
            if !jump.args.is_empty() && (jump.args.iter().any(|arg| arg.as_var().is_none()) || !seen.insert(jump.block))
            {
                function.split_edge(block, index);
            }
        }
    }
}
