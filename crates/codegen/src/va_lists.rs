//! Finds a `vastart` or `vaarg` whose list is provably smaller than the platform's.
//!
//! One pass over a copy of the function in SSA form gives each address the most room that it can have: to the end of its
//! slot, data object or `alloca`. Whatever comes from memory, a parameter or round a loop may have any.

use crate::Platform;
use crate::target::fail_in;
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{Flow, Renaming};
use kempe_ir::{BinaryOp, Error, Function, Inst, Linkage, Module, Op, Operand, Symbol, Type, Var, ssa};

#[derive(Clone, Copy, Default, PartialEq)]
enum Known {
    #[default]
    Nothing,
    Number(i64),
    /// An address with no more than this many bytes after it.
    Room(i64),
}

impl Known {
    fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Room(a), Self::Room(b)) => Self::Room(a.max(b)),
            _ if self == other => self,
            _ => Self::Nothing,
        }
    }
}

struct Values<'a> {
    function: &'a Function,
    data_sizes: &'a SecondaryMap<Symbol, Option<u64>>,
    vars: SecondaryMap<Var, Known>,
}

impl Values<'_> {
    fn of(&self, operand: Operand) -> Known {
        let room = |size: u64, offset: i32| Known::Room(size as i64 - i64::from(offset));
        match operand {
            Operand::Var(var) => self.vars[var],
            Operand::Const(value) if value.ty() == Type::I64 => Known::Number(value.signed()),
            Operand::Const(_) => Known::Nothing,
            Operand::Slot(slot, offset) => room(self.function.slots[slot].size.into(), offset),
            Operand::Symbol(symbol, offset) => {
                self.data_sizes[symbol].map_or(Known::Nothing, |size| room(size, offset))
            }
        }
    }

    fn result(&self, op: &Op) -> Known {
        use Known::{Nothing, Number, Room};
        match *op {
            Op::Copy(value) => self.of(value),
            Op::Select(_, a, b) => self.of(a).or(self.of(b)),
            Op::Alloca(size) if let Number(size @ 0..) = self.of(size) => Room(size),
            Op::Binary(op, a, b) => match (op, self.of(a), self.of(b)) {
                (BinaryOp::Add, Room(room), Number(step)) | (BinaryOp::Add, Number(step), Room(room)) => {
                    room.checked_sub(step).map_or(Nothing, Room)
                }
                (BinaryOp::Sub, Room(room), Number(step)) => room.checked_add(step).map_or(Nothing, Room),
                _ => Nothing,
            },
            _ => Nothing,
        }
    }
}

fn list_of(inst: &Inst) -> Option<Operand> {
    if let Op::VaStart(list) | Op::VaArg(list) = inst.op { Some(list) } else { None }
}

/// Fails at the first such instruction of a verified module.
pub(crate) fn check(platform: Platform, module: &Module) -> Result<(), Error> {
    let mut data_sizes = SecondaryMap::new();
    for data in &module.data {
        // The linker may choose another unit's definition, which may be larger.
        let symbol = &module.declarations.symbols[data.symbol];
        data_sizes[data.symbol] = (symbol.linkage != Linkage::Common && !symbol.is_replaceable()).then(|| data.size());
    }
    let (mut flow, mut renaming) = (Flow::default(), Renaming::default());
    let needed = platform.va_list_size();
    for function in module.functions.iter().filter(|function| function.insts().any(|inst| list_of(inst).is_some())) {
        let mut function = function.clone();
        ssa::construct(&mut function, &mut flow, &mut renaming);
        let values = Values { function: &function, data_sizes: &data_sizes, vars: SecondaryMap::new() };
        if let Some((inst, room)) = first_too_small(values, &mut flow, needed.into()) {
            let (name, room) = (inst.op.name(), room.max(0));
            let problem = format!("a `va_list` takes {needed} bytes on {platform}, and this `{name}` has only {room}");
            let error = fail_in(&module.declarations, &function, inst.position, &problem);
            return Err(error.with_help("32 bytes are enough for every target"));
        }
    }
    Ok(())
}

fn first_too_small<'a>(mut values: Values<'a>, flow: &mut Flow, needed: i64) -> Option<(&'a Inst, i64)> {
    let function = values.function;
    // For each block parameter: how many jumps are still to give it a value, and what the others have given.
    let mut awaited = SecondaryMap::<Var, (usize, Option<Known>)>::new();
    for jump in function.blocks.values().flat_map(|block| block.terminator.jumps()) {
        for &param in &function.blocks[jump.block].params {
            awaited[param].0 += 1;
        }
    }
    for &block in flow.update(function).loops.order() {
        let block = &function.blocks[block];
        for &param in &block.params {
            if let (0, Some(known)) = awaited[param] {
                values.vars[param] = known;
            }
        }
        for inst in &block.insts {
            if let Some(Known::Room(room)) = list_of(inst).map(|list| values.of(list))
                && room < needed
            {
                return Some((inst, room));
            } else if let Some(dest) = inst.dest {
                values.vars[dest] = values.result(&inst.op);
            }
        }
        for jump in block.terminator.jumps() {
            for (&param, &arg) in function.blocks[jump.block].params.iter().zip(&jump.args) {
                let ((left, before), given) = (awaited[param], values.of(arg));
                awaited[param] = (left - 1, Some(before.map_or(given, |before| before.or(given))));
            }
        }
    }
    None
}
