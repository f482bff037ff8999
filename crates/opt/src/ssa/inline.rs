//! Inlines calls to functions that have already been optimised, and cuts off code after calls that cannot return.
//!
//! A callee is inlined if it is about as small as its call, more readily inside loops and with constant arguments, or
//! if this is its only use. Each caller has a budget that grows with its own size, up to a limit.

use crate::Context;
use crate::call_graph::{Summary, Surroundings};
use cranelift_entity::EntityRef;
use kempe_ir::{
    AbiType, Block, Call, Const, Function, Inst, Jump, Linkage, Op, Operand, Slot, Terminator, Type, UnaryOp, Var,
};

const ALWAYS: usize = 12;
const IN_LOOP: usize = 48;
const PER_CONSTANT_ARGUMENT: usize = 4;
const ONLY_USE: usize = 600;
const FREE_GROWTH: usize = 1500;
const MOST_GROWTH: usize = 30_000;
/// The most bytes of slots that one inlining adds, since recursion multiplies a frame.
const LARGEST_FRAME: u64 = 512;

pub fn run(function: &mut Function, context: &mut Context) {
    let surroundings = context.surroundings;
    let flow = context.flow.update(function);
    let mut budget = (FREE_GROWTH + 2 * function.size()).min(MOST_GROWTH);
    let mut sites = Vec::new();
    let mut has_changed = false;
    for (id, block) in &mut function.blocks {
        let ends = block
            .insts
            .iter()
            .position(|inst| callee(surroundings, inst).is_some_and(|(_, summary)| !summary.can_return));
        if let Some(last) = ends {
            block.insts.truncate(last + 1);
            (block.terminator, has_changed) = (Terminator::Trap, true);
        }
        for (index, inst) in block.insts.iter().enumerate().filter(|_| !context.returns_twice) {
            let depth = if block.terminator == Terminator::Trap { None } else { Some(flow.loops.depth(id)) };
            let chosen =
                callee(surroundings, inst).filter(|&(call, summary)| is_worthwhile(surroundings, call, summary, depth));
            sites.extend(chosen.map(|(_, summary)| (id, index, summary)));
        }
    }
    sites.sort_by_key(|&(block, _, summary)| (std::cmp::Reverse(flow.loops.depth(block)), summary.size));
    sites.retain(|(.., summary)| {
        budget.checked_sub(summary.size.saturating_sub(ALWAYS / 2)).inspect(|&left| budget = left).is_some()
    });
    // From the back of each block, so that indices stay valid and each instruction moves once.
    sites.sort_by_key(|&(block, index, _)| (block, std::cmp::Reverse(index)));
    for &(block, index, summary) in &sites {
        let callee = &surroundings.functions[summary.index];
        inline(function, surroundings, block, index, callee);
    }
    if has_changed || !sites.is_empty() {
        context.leave_ssa();
    }
}

fn callee<'i>(surroundings: &Surroundings, inst: &'i Inst) -> Option<(&'i Call, Summary)> {
    let Op::Call(call) = &inst.op else { return None };
    Some((call, surroundings.finished[call.target()?]?))
}

/// `depth` is that of the call's loop, or `None` on the way to a trap.
fn is_worthwhile(surroundings: &Surroundings, call: &Call, summary: Summary, depth: Option<u32>) -> bool {
    let callee = &surroundings.functions[summary.index];
    let constants = call.args.iter().filter(|arg| arg.value.as_var().is_none()).count();
    let limit = match depth {
        _ if !summary.can_be_inlined || !summary.can_return => return false,
        _ if surroundings.mentions[callee.symbol] == 1
            && surroundings.declarations.symbols[callee.symbol].linkage == Linkage::Private =>
        {
            ONLY_USE
        }
        None => call.args.len() + 2,
        Some(depth) => call.args.len() + PER_CONSTANT_ARGUMENT * constants + if depth > 0 { IN_LOOP } else { ALWAYS },
    };
    summary.size <= limit
        && callee.slots.values().map(|slot| u64::from(slot.size.max(slot.align))).sum::<u64>() <= LARGEST_FRAME
        && call.matches(callee)
}

/// The instructions that carry a value across a call's boundary into `dest`.
fn transfer(
    function: &mut Function,
    surroundings: &Surroundings,
    abi: AbiType,
    dest: Var,
    value: Operand,
    storage: &mut Option<Slot>,
) -> Vec<Inst> {
    match abi {
        AbiType::Narrow(scalar) if let Some(extend) = UnaryOp::extend(scalar) => {
            vec![Inst::new(dest, Op::Unary(extend, value))]
        }
        AbiType::Aggregate(aggregate) => {
            let layout = &surroundings.declarations.aggregates[aggregate];
            let to =
                Operand::Slot(*storage.get_or_insert_with(|| function.add_slot(layout.size, layout.align, None)), 0);
            vec![Inst::new(None, Op::CopyMemory { to, from: value, size: layout.size }), Inst::new(dest, Op::Copy(to))]
        }
        _ => vec![Inst::new(dest, Op::Copy(value))],
    }
}

fn inline(function: &mut Function, surroundings: &Surroundings, block: Block, index: usize, callee: &Function) {
    let after = function.add_block(function.blocks[block].name);
    let rest = function.blocks[block].insts.split_off(index + 1);
    let Some(Inst { dest, op: Op::Call(call), position, .. }) = function.blocks[block].insts.pop() else { return };
    let first_var = function.vars.len();
    let first_slot = function.slots.len();
    let first_block = function.blocks.len();
    let terminator =
        std::mem::replace(&mut function.blocks[block].terminator, Terminator::jump(Block::new(first_block)));
    let end_position = std::mem::replace(&mut function.blocks[block].position, position);
    function.blocks[after].insts = rest;
    function.blocks[after].terminator = terminator;
    function.blocks[after].position = end_position;

    for data in callee.vars.values() {
        let name = function.add_name(callee.name(data.name));
        function.add_var(data.ty, name);
    }
    for data in callee.slots.values() {
        let name = function.add_name(callee.name(data.name));
        function.add_slot(data.size, data.align, name);
    }
    let moved = |var: Var| Var::new(first_var + var.index());
    let mut args = call.args.iter().filter(|arg| arg.abi != AbiType::Env);
    for param in &callee.params {
        let arg = if param.abi == AbiType::Env {
            call.args.first().filter(|arg| arg.abi == AbiType::Env)
        } else {
            args.next()
        };
        let (abi, value) = arg.map_or((AbiType::Env, Const::new(Type::I64, 0).into()), |arg| (arg.abi, arg.value));
        let insts = transfer(function, surroundings, abi, moved(param.var), value, &mut None);
        function.blocks[block].insts.extend(insts.into_iter().map(|inst| inst.at(position)));
    }
    let mut result_storage = None;
    for original in callee.blocks.values() {
        let mut copy = original.clone();
        copy.name = function.add_name(callee.name(original.name));
        copy.params
            .iter_mut()
            .chain(copy.insts.iter_mut().filter_map(|inst| inst.dest.as_mut()))
            .for_each(|var| *var = moved(*var));
        copy.operands_mut(|operand| match operand {
            Operand::Var(var) => *var = moved(*var),
            Operand::Slot(slot, _) => *slot = Slot::new(first_slot + slot.index()),
            _ => {}
        });
        copy.terminator
            .jumps_mut()
            .iter_mut()
            .for_each(|jump| jump.block = Block::new(first_block + jump.block.index()));
        if let Terminator::Return(value) = copy.terminator {
            if let (Some(dest), Some(value), Some(abi)) = (dest, value, callee.result) {
                copy.insts.extend(
                    transfer(function, surroundings, abi, dest, value, &mut result_storage)
                        .into_iter()
                        .map(|inst| inst.at(copy.position)),
                );
            }
            copy.terminator = Terminator::Jump(Jump::from(after));
        }
        function.blocks.push(copy);
    }
}
