//! Thread-locals for a host whose own code for them works only in what its loader has loaded. That is Windows.
//!
//! The compiler is told that each is ordinary data, in a thread-local section. Each use becomes a call of [`FINDER`] on a
//! constant word that refers to it. The linker, which is told the truth again, puts a descriptor's address in that word.

use cranelift_entity::SecondaryMap;
use kempe_ir::{
    Arg, BinaryOp, Call, Data, DataItem, Declarations, Inst, Module, Op, Operand, Position, Section, Symbol, Type,
};

pub const FINDER: &str = "kempe.thread_local";

/// Returns the symbols that were thread-local.
pub fn rewrite(Module { declarations, functions, data, .. }: &mut Module) -> Vec<Symbol> {
    let symbols = declarations.symbols.iter().filter(|(_, data)| data.is_thread_local);
    let thread_locals: Vec<_> = symbols.map(|(symbol, _)| symbol).collect();
    if thread_locals.is_empty() {
        return thread_locals;
    }
    for data in &*data {
        let symbol = &mut declarations.symbols[data.symbol];
        if symbol.is_thread_local {
            let name = if data.items.iter().all(DataItem::is_zero) { ".tbss" } else { ".tdata" };
            symbol.section.get_or_insert_with(|| Section { name: name.into(), flags: None });
        }
    }
    let finder = Operand::Symbol(declarations.symbol(FINDER), 0);
    let mut words = SecondaryMap::<Symbol, Option<Operand>>::new();
    for function in functions {
        for block in function.blocks.keys() {
            let mut code = std::mem::take(&mut function.blocks[block]);
            let mut insts = Vec::with_capacity(code.insts.len());
            let mut replace = |operand: &mut Operand, position, insts: &mut Vec<Inst>| {
                let Operand::Symbol(symbol, offset) = *operand else { return };
                if !declarations.symbols[symbol].is_thread_local {
                    return;
                }
                let value = *words[symbol].get_or_insert_with(|| add_word(declarations, data, symbol, position));
                let call = Call::new(finder, vec![Arg { value, abi: Type::I64.into() }], Some(Type::I64.into()));
                let [start, address] = [(); 2].map(|()| function.add_var(Type::I64, None));
                let sum = Op::Binary(BinaryOp::Add, start.into(), Operand::int(Type::I64, offset.into()));
                insts.extend([
                    Inst::new(start, Op::Call(call.into())).at(position),
                    Inst::new(address, sum).at(position),
                ]);
                *operand = address.into();
            };
            for mut inst in code.insts.drain(..) {
                inst.op.operands_mut(|operand| replace(operand, inst.position, &mut insts));
                insts.push(inst);
            }
            code.terminator.operands_mut(|operand| replace(operand, code.position, &mut insts));
            code.insts = insts;
            function.blocks[block] = code;
        }
    }
    for &symbol in &thread_locals {
        declarations.symbols[symbol].is_thread_local = false;
    }
    thread_locals
}

/// An error in linking it is placed at `position`.
fn add_word(declarations: &mut Declarations, data: &mut Vec<Data>, symbol: Symbol, position: Position) -> Operand {
    let name = format!("{FINDER}.{}", declarations.name(symbol));
    let mut word = Data::new(declarations.symbol(&name), vec![DataItem::Address(symbol, 0)]);
    (word.is_read_only, word.position) = (true, position);
    let address = Operand::Symbol(word.symbol, 0);
    data.push(word);
    address
}
