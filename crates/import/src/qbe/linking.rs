//! What can be said of symbols and calls only once every definition has been read.

use kempe_ir::{Binding, Definition, Linkage, Module, Op};

pub fn settle(module: &mut Module) {
    bind_directly(module);
    mark_mismatched_calls(module);
}

/// Without `extern`, QBE reaches a symbol directly. That is recorded where it makes a difference: for an undefined symbol
/// that is more than called, and for a name with a version.
fn bind_directly(module: &mut Module) {
    let definitions = module.definitions();
    let symbols = &mut module.declarations.symbols;
    let bind = |binding: &mut Binding| {
        if *binding == Binding::Automatic {
            *binding = Binding::Direct;
        }
    };
    for function in &module.functions {
        function.taken_symbols(|symbol| {
            if definitions[symbol] == Definition::External && !symbols[symbol].is_thread_local {
                bind(&mut symbols[symbol].binding);
            }
        });
    }
    for (symbol, data) in symbols.iter_mut() {
        if definitions[symbol] != Definition::External && data.linkage == Linkage::Private {
            data.binding = Binding::Automatic;
        } else if data.name().contains('@') {
            bind(&mut data.binding);
        }
    }
}

/// QBE does not compare calls with definitions, so one that differs becomes a call through a pointer.
fn mark_mismatched_calls(module: &mut Module) {
    let definitions = module.definitions();
    let mut mismatched = Vec::new();
    for (number, function) in module.functions.iter().enumerate() {
        for (block, data) in &function.blocks {
            for (index, inst) in data.insts.iter().enumerate() {
                let Op::Call(call) = &inst.op else { continue };
                match call.target().map_or(Definition::External, |target| definitions[target]) {
                    Definition::Function(callee) if call.matches(&module.functions[callee]) => {}
                    Definition::External => {}
                    _ => mismatched.push((number, block, index)),
                }
            }
        }
    }
    for (number, block, index) in mismatched {
        if let Op::Call(call) = &mut module.functions[number].blocks[block].insts[index].op {
            call.is_indirect = true;
        }
    }
}
