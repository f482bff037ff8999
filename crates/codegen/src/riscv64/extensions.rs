//! Extends an `i32` by its sign where it is made, if some use needs that and the instruction that makes it does not.
//!
//! Comparisons, branches, calls and a few other operations read a whole register. Nearly every instruction that gives an
//! `i32` extends it, and logic and choices pass on what they get. So the need is followed back through those, and is met only
//! after a truncation, or a value from code that may not have extended it. The cost is linear.

use crate::Unit;
use cranelift_entity::SecondaryMap;
use kempe_dataflow::BitSet;
use kempe_ir::{AbiType, BinaryOp, Block, Call, Function, Inst, Op, Operand, Scalar, Terminator, Type, UnaryOp, Var};

/// `pieces` are the indices of the parameters that are parts of aggregates, which no caller extends.
pub fn insert(unit: &Unit, function: &mut Function, pieces: &[usize]) {
    let mut raw = unextended(unit, function, pieces);
    if raw.is_empty() {
        return;
    }
    let needed = needing_extension(function);
    raw.retain(|&(_, var)| needed.contains(var));
    let mut is_raw = BitSet::default();
    raw.iter().for_each(|&(_, var)| _ = is_raw.insert(var));
    raw.dedup_by_key(|&mut (block, _)| block);
    for (block, _) in raw {
        extend_in(function, block, &is_raw);
    }
}

/// Gives each definition of a raw variable a new one, which is then extended into the old.
fn extend_in(function: &mut Function, block: Block, is_raw: &BitSet<Var>) {
    let (mut insts, mut pending) = (Vec::new(), Vec::new());
    let rename = |function: &mut Function, var: Var, pending: &mut Vec<Inst>| {
        let renamed = function.add_var_like(var);
        pending.push(Inst::new(var, Op::Binary(BinaryOp::Add, renamed.into(), Operand::int(Type::I32, 0))));
        renamed
    };
    for index in (0..function.params.len()).filter(|_| block == Block::ENTRY) {
        if is_raw.contains(function.params[index].var) {
            function.params[index].var = rename(function, function.params[index].var, &mut pending);
        }
    }
    let (mut last_call, mut position) = (None, function.position);
    for mut inst in std::mem::take(&mut function.blocks[block].insts) {
        // Nothing may come between a call and the loads of its result's pieces.
        if !matches!(inst.op, Op::Load(_, from) if last_call.is_some() && from.base.as_var() == last_call) {
            insts.extend(pending.drain(..).map(|extension| extension.at(position)));
            last_call = inst.dest.filter(|_| matches!(inst.op, Op::Call(_)));
        }
        inst.dest =
            inst.dest.map(|dest| if is_raw.contains(dest) { rename(function, dest, &mut pending) } else { dest });
        position = inst.position;
        insts.push(inst);
    }
    insts.extend(pending.into_iter().map(|extension| extension.at(position)));
    function.blocks[block].insts = insts;
}

/// The `i32` variables that may be made with anything above them, in the order of their blocks.
fn unextended(unit: &Unit, function: &Function, pieces: &[usize]) -> Vec<(Block, Var)> {
    let is_narrow = |var: Var| function.vars[var].ty == Type::I32;
    let params = pieces.iter().map(|&index| function.params[index].var).filter(|&var| is_narrow(var));
    let mut raw: Vec<_> = params.map(|var| (Block::ENTRY, var)).collect();
    let mut fitting = BitSet::default();
    for inst in function.insts().filter(|inst| fits(&inst.op)) {
        inst.dest.map(|dest| fitting.insert(dest));
    }
    for (block, data) in &function.blocks {
        let mut aggregate = None;
        for inst in &data.insts {
            let is_raw = match &inst.op {
                Op::Unary(UnaryOp::Truncate, wide) => wide.as_var().is_none_or(|wide| !fitting.contains(wide)),
                Op::Load(_, from) => aggregate.is_some() && from.base.as_var() == aggregate,
                // Front ends take the low half of a function's wider result by calling it so, as other processors allow.
                Op::Call(call) => {
                    aggregate = inst.dest.filter(|_| matches!(call.result, Some(AbiType::Aggregate(_))));
                    call.is_indirect || call.target().is_none_or(|callee| !unit.defines(callee))
                }
                _ => false,
            };
            raw.extend(inst.dest.filter(|&dest| is_raw && is_narrow(dest)).map(|dest| (block, dest)));
        }
    }
    raw
}

/// Whether the result of `op` is sure to be an extended `i32`, also if its type is wider.
fn fits(op: &Op) -> bool {
    match *op {
        Op::Compare(..) | Op::Load(Scalar::I8 | Scalar::U8 | Scalar::I16 | Scalar::U16 | Scalar::I32, _) => true,
        Op::Unary(op, _) => op.extends().is_some_and(|scalar| scalar != Scalar::U32),
        Op::Binary(BinaryOp::And, _, mask) => mask.as_int().is_some_and(|mask| (0..1 << 31).contains(&mask)),
        Op::Binary(BinaryOp::Shr, _, count) => count.as_int().is_some_and(|count| count & 63 > 32),
        Op::Binary(BinaryOp::Sar, _, count) => count.as_int().is_some_and(|count| count & 63 >= 32),
        _ => false,
    }
}

/// The variables whose whole registers are read, or flow into one that is.
fn needing_extension(function: &Function) -> BitSet<Var> {
    let mut wanted = Vec::new();
    // Each variable's sources, as a list that is linked through `edges`.
    let (mut first, mut edges) = (SecondaryMap::<Var, Option<u32>>::new(), Vec::new());
    let mut flows = |from: Operand, to: Var| {
        if function.vars[to].ty == Type::I32 {
            edges.push((from, first[to].replace(edges.len() as u32)));
        }
    };
    let passed = |call: &Call, wanted: &mut Vec<Operand>| wanted.extend(call.args.iter().map(|arg| arg.value));
    for block in function.blocks.values() {
        for inst in &block.insts {
            match (inst.dest, &inst.op) {
                (_, Op::Call(call)) => passed(call, &mut wanted),
                (_, Op::AtomicCas(_, _, values)) => wanted.push(values[0]),
                (_, &(Op::Compare(_, a, b) | Op::Binary(BinaryOp::MulHigh, a, b))) => wanted.extend([a, b]),
                (_, &Op::Unary(UnaryOp::ExtendI32 | UnaryOp::ExtendU32, a)) => wanted.push(a),
                (_, &Op::Binary(op, _, divisor)) if op.is_division() => wanted.push(divisor),
                (Some(dest), &Op::Select(condition, a, b)) => {
                    wanted.push(condition);
                    flows(a, dest);
                    flows(b, dest);
                }
                (Some(dest), &Op::Copy(source)) => flows(source, dest),
                (Some(dest), op @ &Op::Binary(BinaryOp::And | BinaryOp::Or | BinaryOp::Xor, a, b)) if !fits(op) => {
                    flows(a, dest);
                    flows(b, dest);
                }
                _ => {}
            }
        }
        match block.terminator {
            Terminator::Branch(value, _) | Terminator::Switch { value, .. } | Terminator::Return(Some(value)) => {
                wanted.push(value)
            }
            Terminator::TailCall(ref call) => passed(call, &mut wanted),
            _ => {}
        }
        for jump in block.terminator.jumps() {
            for (&param, &arg) in function.blocks[jump.block].params.iter().zip(&jump.args) {
                flows(arg, param);
            }
        }
    }
    let mut needed = BitSet::default();
    while let Some(value) = wanted.pop() {
        let mut edge = value.as_var().filter(|&var| needed.insert(var)).and_then(|var| first[var]);
        while let Some(index) = edge {
            wanted.push(edges[index as usize].0);
            edge = edges[index as usize].1;
        }
    }
    needed
}
