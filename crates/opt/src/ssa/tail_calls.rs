//! Turns a function's calls to itself, whose result it then returns, into jumps to its start.
//!
//! All iterations share one frame, so this is done only if [no address in it](super::frame_addresses) can outlive its
//! iteration. The cost is linear.

use super::frame_addresses;
use crate::Context;
use crate::table::Table;
use kempe_ir::{
    AbiType, BasicBlock, Block, Call, Const, Function, Inst, Jump, Op, Operand, Position, Terminator, Type, UnaryOp,
};

/// What a function is sure to do from some point on.
#[derive(Clone, Copy, PartialEq)]
enum Remainder {
    Work,
    /// It returns this, and has no other effect.
    Return(Option<Operand>),
}

pub fn run(function: &mut Function, context: &mut Context) {
    let can_loop = function.calls().any(|call| call.target() == Some(function.symbol))
        && !function.params.iter().any(|param| matches!(param.abi, AbiType::Aggregate(_)))
        && !function.is_variadic
        && !context.returns_twice
        && context.surroundings.own_symbols.contains(function.symbol);
    if !can_loop {
        return;
    }
    let cfg = context.flow.update_cfg(function);
    let mut at_entry = Table::new(context.scratch, function.blocks.len(), Remainder::Work);
    let mut sites = Vec::new();
    for &id in cfg.reverse_postorder().iter().rev() {
        let block = &function.blocks[id];
        let Remainder::Return(mut value) = at_exit(function, block, &at_entry) else { continue };
        let last_work = block.insts.iter().rposition(|inst| match inst.dest {
            Some(dest) if value == Some(dest.into()) => {
                same_result(function, &inst.op).map(|same| value = Some(same)).is_none()
            }
            _ => !function.is_removable(inst) && inst.op.marked_slot().is_none(),
        });
        match last_work {
            None => at_entry[id] = Remainder::Return(value),
            Some(last) if is_tail_call(function, &block.insts[last], value) => sites.push((id, last)),
            Some(_) => {}
        }
    }
    if !sites.is_empty() && !frame_addresses::escape_before(function, cfg, context.surroundings, &sites) {
        make_loop(function, &sites);
        function.remove_unreachable_blocks(context.flow.update_cfg(function));
    }
}

fn at_exit(function: &Function, block: &BasicBlock, at_entry: &Table<Block, Remainder>) -> Remainder {
    if let Terminator::Return(value) = block.terminator {
        return Remainder::Return(value);
    }
    let mut ways = block.terminator.jumps().iter().map(|jump| match at_entry[jump.block] {
        Remainder::Return(Some(value)) => {
            let param = function.blocks[jump.block].params.iter().position(|&param| value == param.into());
            Remainder::Return(Some(param.map_or(value, |index| jump.args[index])))
        }
        other => other,
    });
    ways.next().filter(|&first| ways.all(|other| other == first)).unwrap_or(Remainder::Work)
}

fn is_tail_call(function: &Function, inst: &Inst, returned: Option<Operand>) -> bool {
    let Op::Call(call) = &inst.op else { return false };
    call.target() == Some(function.symbol)
        && (returned.is_none() || returned == inst.dest.map(Operand::Var))
        && call.matches(function)
}

/// The operand of `op`, if returning that is the same as returning the result of `op`.
fn same_result(function: &Function, op: &Op) -> Option<Operand> {
    let size = match function.result? {
        AbiType::Narrow(scalar) => scalar.size(),
        other => other.ty().bits() / 8,
    };
    match *op {
        Op::Copy(value) | Op::Unary(UnaryOp::Truncate, value) => Some(value),
        Op::Unary(op, value) if op.extends().is_some_and(|kept| kept.size() >= size) => Some(value),
        _ => None,
    }
}

/// `sites` are the blocks and indices of the calls.
fn make_loop(function: &mut Function, sites: &[(Block, usize)]) {
    function.prepend_entry();
    let start = Block::from_u32(1);
    function.blocks[start].params = function.params.iter().map(|param| param.var).collect();
    for index in 0..function.params.len() {
        function.params[index].var = function.add_var_like(function.params[index].var);
    }
    function.blocks[Block::ENTRY].terminator =
        Terminator::Jump(Jump { block: start, args: function.params.iter().map(|param| param.var.into()).collect() });
    for &(site, index) in sites {
        let site = Block::from_u32(site.as_u32() + 1);
        let call = function.blocks[site].insts.drain(index..).next();
        if let Some(Inst { op: Op::Call(call), position, .. }) = call {
            let args = arguments(function, site, &call, position);
            function.blocks[site].terminator = Terminator::Jump(Jump { block: start, args });
        }
    }
}

/// A value for each parameter, as it would arrive from `call`.
fn arguments(function: &mut Function, block: Block, call: &Call, position: Position) -> Vec<Operand> {
    let mut values = Vec::new();
    if function.params.first().is_some_and(|param| param.abi == AbiType::Env) {
        let env = call.args.first().filter(|arg| arg.abi == AbiType::Env);
        values.push(env.map_or(Const::new(Type::I64, 0).into(), |arg| arg.value));
    }
    for arg in &call.args {
        match arg.abi {
            AbiType::Env => {}
            AbiType::Narrow(scalar) if let Some(extend) = UnaryOp::extend(scalar) => {
                let extended = function.add_var(Type::I32, None);
                function.blocks[block].insts.push(Inst::new(extended, Op::Unary(extend, arg.value)).at(position));
                values.push(extended.into());
            }
            _ => values.push(arg.value),
        }
    }
    values
}
