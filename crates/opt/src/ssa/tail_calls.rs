//! Turns a function's calls to itself, whose result it returns at once, into jumps to its start.

use crate::Context;
use kempe_ir::{AbiType, Block, Function, Jump, Op, Operand, Terminator};

pub fn run(function: &mut Function, context: &mut Context) {
    // Each call would need its own frame.
    let has_frame = !function.slots.is_empty() || function.is_variadic || context.returns_twice;
    let is_plain = function
        .params
        .iter()
        .map(|param| param.abi)
        .chain(function.result)
        .all(|abi| matches!(abi, AbiType::Value(_)));
    let sites: Vec<Block> =
        function.blocks.keys().filter(|&block| !has_frame && is_plain && is_tail_call(function, block)).collect();
    if sites.is_empty() {
        return;
    }
    function.prepend_entry();
    let start = Block::from_u32(1);
    function.blocks[start].params = function.params.iter().map(|param| param.var).collect();
    for index in 0..function.params.len() {
        function.params[index].var = function.add_var_like(function.params[index].var);
    }
    function.blocks[Block::ENTRY].terminator =
        Terminator::Jump(Jump { block: start, args: function.params.iter().map(|param| param.var.into()).collect() });
    for site in sites {
        let block = &mut function.blocks[Block::from_u32(site.as_u32() + 1)];
        if let Some(Op::Call(call)) = block.insts.pop().map(|inst| inst.op) {
            block.terminator =
                Terminator::Jump(Jump { block: start, args: call.args.iter().map(|arg| arg.value).collect() });
        }
    }
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
}

fn is_tail_call(function: &Function, block: Block) -> bool {
    let block = &function.blocks[block];
    let Some((result, Op::Call(call))) = block.insts.last().map(|inst| (inst.dest.map(Operand::Var), &inst.op)) else {
        return false;
    };
    let returned = match &block.terminator {
        Terminator::Return(value) => *value,
        Terminator::Jump(Jump { block, args }) => match &function.blocks[*block] {
            next if let (Terminator::Return(value), []) = (&next.terminator, &next.insts[..]) => value.map(|value| {
                next.params.iter().position(|&param| value == param.into()).map_or(value, |index| args[index])
            }),
            _ => return false,
        },
        _ => return false,
    };
    let is_plain = call.args.iter().all(|arg| matches!(arg.abi, AbiType::Value(_)));
    call.target() == Some(function.symbol)
        && returned.is_none_or(|value| Some(value) == result)
        && is_plain
        && call.matches(function)
}
