//! Static single assignment: the state of a function in which each variable has one definition that dominates its
//! uses, and values merge in block parameters.

use crate::{Block, Const, Declarations, Error, Function, Inst, Jump, Op, Operand, Var};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use kempe_dataflow::{BitSet, Flow, Lists, Read, Renaming, Value};

/// Puts `function` into pruned SSA form, whatever state it is in. `flow` and `renaming` are working memory.
///
/// Copies between variables and unreachable blocks disappear, the entry stops being a branch target, and a variable
/// that is read before it is assigned reads as zero. `flow` describes the result.
pub fn construct(function: &mut Function, flow: &mut Flow, renaming: &mut Renaming) {
    function.remove_unreachable_blocks(flow.update_cfg(function));
    if !flow.update_cfg(function).incoming(Block::ENTRY).is_empty() {
        function.prepend_entry();
    }
    flow.update(function);
    record(function, renaming);
    renaming.resolve(flow);

    let old_vars = std::mem::take(&mut function.vars);
    let mut vars = PrimaryMap::with_capacity(old_vars.len());
    let mut var_of = vec![PackedOption::<Var>::default(); renaming.value_count()];
    let mut var_for = |value: Value, vars: &mut PrimaryMap<Var, _>| {
        var_of[value.index()].expand().unwrap_or_else(|| {
            var_of[value.index()] = vars.next_key().into();
            vars.push(old_vars[renaming.var(value)])
        })
    };
    let zero = |like: Var| Operand::Const(Const::new(old_vars[like].ty, 0));

    // This walk meets reads and writes in the order that `record` numbered them.
    let (mut reads, mut writes) = (0.., 1..);
    let mut next_read = || renaming.value(Read::new(reads.next().unwrap_or(0)));
    let mut next_write = || Value::new(writes.next().unwrap_or(0));
    function.params.iter_mut().for_each(|param| param.var = var_for(next_write(), &mut vars));
    for block in function.blocks.values_mut() {
        block.params.iter_mut().for_each(|param| *param = var_for(next_write(), &mut vars));
        let mut rename = |operand: &mut Operand, var_for: &mut dyn FnMut(Value) -> Var| {
            if let Operand::Var(old) = *operand {
                let value = next_read();
                *operand = if value == Value::UNDEFINED { zero(old) } else { var_for(value).into() };
            }
        };
        block.insts.retain_mut(|inst| {
            let copied_to = inst.as_copy().map(|(target, _)| target);
            inst.op.operands_mut(|operand| rename(operand, &mut |value| var_for(value, &mut vars)));
            let written = inst.dest.map(|_| next_write());
            match (copied_to, &inst.op) {
                // A temporary takes the name of the variable that it was computed for.
                (Some(target), &Op::Copy(Operand::Var(kept))) => {
                    vars[kept].name = function.names.better(vars[kept].name, old_vars[target].name)
                }
                (Some(_), _) => {}
                (None, _) => inst.dest = written.map(|value| var_for(value, &mut vars)),
            }
            copied_to.is_none()
        });
        block.terminator.operands_mut(|operand| rename(operand, &mut |value| var_for(value, &mut vars)));
    }
    // Block by block, each list grows once and to its exact size.
    let by_block = Lists::grouped(function.blocks.len(), renaming.phis(flow).map(|phi| (phi.block, phi.value)));
    for block in function.blocks.keys() {
        function.blocks[block].params.extend(by_block[block].iter().map(|&value| var_for(value, &mut vars)));
    }
    let mut phis = Vec::new();
    for block in function.blocks.keys().filter(|&block| !by_block[block].is_empty()) {
        phis.clear();
        phis.extend(by_block[block].iter().filter_map(|&value| renaming.phi(flow, value)));
        for (way, &edge) in flow.cfg.incoming(block).iter().enumerate() {
            let jump =
                &mut function.blocks[flow.cfg.source(edge)].terminator.jumps_mut()[flow.cfg.successor_index(edge)];
            jump.args.extend(phis.iter().map(|phi| match phi.args[way] {
                Value::UNDEFINED => zero(renaming.var(phi.value)),
                arg => var_for(arg, &mut vars).into(),
            }));
        }
    }
    function.vars = vars;
}

fn record(function: &Function, renaming: &mut Renaming) {
    renaming.reset();
    renaming.reserve(function.size());
    renaming.enter(Block::ENTRY);
    for param in &function.params {
        renaming.write(param.var);
    }
    for (id, block) in &function.blocks {
        renaming.enter(id);
        for &param in &block.params {
            renaming.write(param);
        }
        for inst in &block.insts {
            if let Some((target, source)) = inst.as_copy() {
                renaming.copy(target, source);
                continue;
            }
            inst.op.uses(|var| _ = renaming.read(var));
            inst.dest.map(|dest| renaming.write(dest));
        }
        block.terminator.operands(|operand| _ = operand.as_var().map(|var| renaming.read(var)));
    }
}

/// Gives each jump with arguments a block that ends in that jump alone, where copies can stand for the arguments
/// without running on any other path. This is what avoids the lost-copy problem.
pub fn isolate_arguments(function: &mut Function) {
    for block in function.blocks.keys() {
        if function.blocks[block].terminator.operand().is_none() {
            continue;
        }
        for index in 0..function.blocks[block].terminator.jumps().len() {
            if !function.blocks[block].terminator.jumps()[index].args.is_empty() {
                function.split_edge(block, index);
            }
        }
    }
}

/// Copies that, run in order, assign `jump`'s arguments to its parameters all at once. An argument that an earlier
/// copy would overwrite goes through a variable from `temporary`, which avoids the swap problem.
pub fn argument_copies(params: &[Var], jump: &Jump, mut temporary: impl FnMut(Var) -> Var) -> Vec<(Var, Operand)> {
    let mut saves = Vec::new();
    let mut copies = Vec::with_capacity(params.len());
    let mut overwritten = hashbrown::HashSet::with_capacity(if params.len() > 1 { params.len() } else { 0 });
    for (&param, &arg) in params.iter().zip(&jump.args).filter(|&(&param, &arg)| arg != param.into()) {
        match arg {
            Operand::Var(source) if overwritten.contains(&source) => {
                let saved = temporary(source);
                saves.push((saved, arg));
                copies.push((param, saved.into()));
            }
            _ => copies.push((param, arg)),
        }
        if params.len() > 1 {
            overwritten.insert(param);
        }
    }
    copies.splice(..0, saves);
    copies
}

/// Replaces block parameters by copies on the edges.
pub fn destruct(function: &mut Function) {
    if function.blocks.values().all(|block| block.params.is_empty()) {
        return;
    }
    isolate_arguments(function);
    for id in function.blocks.keys() {
        let [jump] = function.blocks[id].terminator.jumps_mut() else { continue };
        let jump = std::mem::replace(jump, jump.block.into());
        let copies =
            argument_copies(&function.blocks[jump.block].params, &jump, |like| function.vars.push(function.vars[like]));
        let block = &mut function.blocks[id];
        block
            .insts
            .extend(copies.into_iter().map(|(target, source)| Inst::new(target, Op::Copy(source)).at(block.position)));
    }
    function.blocks.values_mut().for_each(|block| block.params.clear());
}

/// Checks that a function which passes the verifier is in SSA form. Unreachable blocks are exempt from dominance.
pub fn verify(declarations: &Declarations, function: &Function) -> Result<(), Error> {
    let fail = |var: Var, block: Block, problem: &str| {
        let names = crate::UniqueNames::new(function);
        let name = declarations.name(function.symbol);
        let var = names.var(var);
        let at = names.block(block);
        declarations
            .error(function.blocks[block].position, format!("in function `{name}`, block `{at}`: `%{var}` {problem}"))
    };
    let mut homes = SecondaryMap::<Var, PackedOption<Block>>::new();
    let params = function.params.iter().map(|param| (param.var, Block::ENTRY));
    let defs = function.blocks.iter().flat_map(|(id, block)| block.defs().map(move |var| (var, id)));
    for (var, block) in params.chain(defs) {
        if std::mem::replace(&mut homes[var], block.into()).is_some() {
            return Err(fail(var, block, "is assigned more than once, which SSA form forbids"));
        }
    }
    let flow = Flow::new(function);
    let mut seen = BitSet::default();
    function.params.iter().for_each(|param| _ = seen.insert(param.var));
    for &id in flow.cfg.reverse_postorder() {
        let block = &function.blocks[id];
        let mut undominated = None;
        let mut check = |operand: Operand, seen: &BitSet<Var>| {
            let dominates =
                |var| seen.contains(var) && homes[var].expand().is_some_and(|home| flow.dominators.dominates(home, id));
            undominated = undominated.or(operand.as_var().filter(|&var| !dominates(var)));
        };
        block.params.iter().for_each(|&param| _ = seen.insert(param));
        for inst in &block.insts {
            inst.op.operands(|operand| check(operand, &seen));
            inst.dest.map(|dest| seen.insert(dest));
        }
        block.terminator.operands(|operand| check(operand, &seen));
        if let Some(var) = undominated {
            return Err(fail(var, id, "is used where its definition does not dominate"));
        }
    }
    Ok(())
}
