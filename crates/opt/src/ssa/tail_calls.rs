//! Turns a function's calls to itself, whose result it then returns, into jumps to its start.
//!
//! All iterations share one frame, so this is done only if no address in the frame can outlive its iteration. The frame
//! holds the slots, and the aggregates that calls return. The cost is linear.

use crate::Context;
use crate::table::Table;
use kempe_dataflow::{BitSet, Cfg};
use kempe_ir::{AbiType, BasicBlock, BinaryOp, Block, Function, Inst, Jump, Op, Operand, Terminator, Var};

/// What a function is sure to do from some point on.
#[derive(Clone, Copy, PartialEq)]
enum Remainder {
    Work,
    /// It returns this, and has no other effect.
    Return(Option<Operand>),
}

pub fn run(function: &mut Function, context: &mut Context) {
    let mut signature = function.params.iter().map(|param| param.abi).chain(function.result);
    let can_loop = function.calls().any(|call| call.target() == Some(function.symbol))
        && signature.all(|abi| matches!(abi, AbiType::Value(_)))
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
        let Remainder::Return(value) = at_exit(function, block, &at_entry) else { continue };
        let is_needed = |inst: &Inst| !function.is_removable(inst) || inst.dest.map(Operand::Var) == value;
        match block.insts.iter().rposition(is_needed) {
            None => at_entry[id] = Remainder::Return(value),
            Some(last) if is_tail_call(function, &block.insts[last], value) => sites.push((id, last)),
            Some(_) => {}
        }
    }
    if !sites.is_empty() && !frame_escapes(function, cfg) {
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
        && call.args.iter().all(|arg| matches!(arg.abi, AbiType::Value(_)))
        && call.matches(function)
}

/// Whether an address in the frame is used for anything but an access.
fn frame_escapes(function: &Function, cfg: &Cfg) -> bool {
    let is_aggregate = |abi| matches!(abi, AbiType::Aggregate(_));
    let mut addresses = BitSet::<Var>::default();
    // Definitions come before their uses, since an address that is passed to a block counts as escaping.
    for &id in cfg.reverse_postorder() {
        let mut escapes = false;
        let is_in_frame = |addresses: &BitSet<Var>, operand| match operand {
            Operand::Slot(..) => true,
            Operand::Var(var) => addresses.contains(var),
            Operand::Const(_) | Operand::Symbol(..) => false,
        };
        for inst in &function.blocks[id].insts {
            let mut gives_address = false;
            match &inst.op {
                Op::Load(..) | Op::CopyMemory { .. } | Op::Compare(..) => {}
                Op::Store(_, _, value) => escapes |= is_in_frame(&addresses, *value),
                Op::Call(call) => {
                    let mut pointers = call.args.iter().filter(|arg| !is_aggregate(arg.abi));
                    escapes |= pointers.any(|arg| is_in_frame(&addresses, arg.value));
                    gives_address = call.result.is_some_and(is_aggregate);
                }
                op @ (Op::Copy(_) | Op::Select(..) | Op::Binary(BinaryOp::Add | BinaryOp::Sub, ..)) => {
                    op.operands(|operand| gives_address |= is_in_frame(&addresses, operand));
                }
                op => op.operands(|operand| escapes |= is_in_frame(&addresses, operand)),
            }
            if let Some(dest) = inst.dest.filter(|_| gives_address) {
                addresses.insert(dest);
            }
        }
        function.blocks[id].terminator.operands(|operand| escapes |= is_in_frame(&addresses, operand));
        if escapes {
            return true;
        }
    }
    false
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
        let block = &mut function.blocks[Block::from_u32(site.as_u32() + 1)];
        if let Some(Op::Call(call)) = block.insts.drain(index..).next().map(|inst| inst.op) {
            block.terminator =
                Terminator::Jump(Jump { block: start, args: call.args.iter().map(|arg| arg.value).collect() });
        }
    }
}
