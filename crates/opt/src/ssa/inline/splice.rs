//! Replaces one call by a copy of its callee. The result is not in SSA form.
//!
//! The callee's tail calls stay so if the call was one. Otherwise they become ordinary calls, which need no more stack than
//! the call that they replace.
//!
//! If slots will be shared, marks around the copy say that the callee's slots last only as long as it does.

use crate::Context;
use crate::shape::traps;
use crate::surroundings::Surroundings;
use cranelift_entity::EntityRef;
use kempe_ir::{
    AbiType, BasicBlock, Block, Const, Function, Inst, Jump, Op, Operand, Slot, Terminator, Type, UnaryOp, Var,
};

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

/// Turns a tail call, if `block` ends in one, into a call and a return.
fn make_ordinary(function: &mut Function, block: &mut BasicBlock) {
    let Terminator::TailCall(call) = &block.terminator else { return };
    let result = call.result.map(|abi| function.add_var(abi.ty(), None));
    block.insts.push(Inst::new(result, Op::Call(call.clone())).at(block.position));
    block.terminator = Terminator::Return(result.map(Operand::Var));
}

/// `index` is that of the call, or for a tail call, the number of instructions.
pub fn inline(function: &mut Function, context: &Context, block: Block, index: usize, callee: &Function) {
    let surroundings = context.surroundings;
    let is_tail_call = index == function.blocks[block].insts.len();
    if is_tail_call {
        let mut site = std::mem::take(&mut function.blocks[block]);
        make_ordinary(function, &mut site);
        function.blocks[block] = site;
    }
    let after = function.add_block(function.blocks[block].name);
    let rest = function.blocks[block].insts.split_off(index + 1);
    let Some(Inst { dest, op: Op::Call(call), position, .. }) = function.blocks[block].insts.pop() else { return };
    let first_var = function.vars.len();
    let first_slot = function.slots.len();
    let first_block = function.blocks.len();
    let [before, continued] = function.blocks.get_disjoint_mut([block, after]).expect("the new block is another");
    continued.insts = rest;
    continued.take_end(before);
    (before.terminator, before.position) = (Terminator::jump(Block::new(first_block)), position);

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
    // These are the callee's slots and the copies of its arguments. Storage for its result comes later, and outlives it.
    let marked = if context.will_share_slots { first_slot..function.slots.len() } else { 0..0 };
    let marks = |mark: fn(Operand) -> Op| {
        marked.clone().map(move |slot| Inst::new(None, mark(Operand::Slot(Slot::new(slot), 0))).at(position))
    };
    function.blocks[block].insts.splice(index..index, marks(Op::BeginSlot));
    function.blocks[after].insts.splice(..0, marks(Op::EndSlot));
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
        match &mut copy.terminator {
            Terminator::TailCall(onwards) if is_tail_call => onwards.result = function.result,
            _ => make_ordinary(function, &mut copy),
        }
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
    traps::unshare(function, (first_block..function.blocks.len()).map(Block::new));
}
