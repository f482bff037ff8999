//! All units' code in one, with symbols resolved. Appending a unit costs only its size, and moves no earlier code.

use crate::link::{self, FunctionId};
use crate::pasm::{Code, Function, Instruction, Place};
use crate::{Assembly, Outcome, RunError, Stop};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::{Error, Symbol};

#[derive(Default)]
pub(super) struct Program {
    pub all: Assembly,
    /// Each unit's first function in `all`.
    pub first_functions: Vec<usize>,
    /// A number for each list of the places of arguments.
    layouts: HashMap<Vec<Place>, u32>,
}

/// The instruction that ran last, and the latest branch or switch.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub at: usize,
    pub came_from: usize,
}

fn describe(unit: &Assembly) -> link::Unit<'_> {
    let references = unit.relocations.iter().map(|&(at, symbol)| (symbol, unit.positions[at])).collect();
    link::Unit {
        declarations: &unit.declarations,
        data: &unit.data,
        functions: unit.functions.iter().map(|function| (function.symbol, function.position)).collect(),
        references,
    }
}

impl Program {
    /// What the linker needs of `units`, if they are for the same machine as each other and the code so far.
    pub fn admit<'a>(&self, units: &'a [Assembly]) -> Result<Vec<link::Unit<'a>>, Error> {
        let differs = |unit: &Assembly| {
            let model = if self.first_functions.is_empty() { &units[0] } else { &self.all };
            (&unit.registers, unit.caller_saved) != (&model.registers, model.caller_saved)
        };
        if units.iter().any(differs) {
            return Err(Error::new("the units declare different registers"));
        }
        Ok(units.iter().map(describe).collect())
    }

    /// Appends the next units, given the addresses of the symbols of every unit.
    pub fn extend(&mut self, units: &[Assembly], addresses: &[SecondaryMap<Symbol, u64>]) {
        assert_eq!(self.first_functions.len() + units.len(), addresses.len());
        for (unit, addresses) in units.iter().zip(&addresses[self.first_functions.len()..]) {
            self.append(unit, addresses);
        }
    }

    fn append(&mut self, unit: &Assembly, addresses: &SecondaryMap<Symbol, u64>) {
        let all = &mut self.all;
        let start = all.code.len();
        let first_table = all.tables.len();
        let first_signature = all.signatures.len();
        let first_function = all.functions.len();
        self.first_functions.push(first_function);
        all.functions.extend(unit.functions.iter().map(|function| Function {
            code: start + function.code.start..start + function.code.end,
            ..function.clone()
        }));
        all.code.extend(unit.code.iter().map(|&instruction| match instruction.code {
            Code::Switch(_) => Instruction { extra: instruction.extra + first_table as u32, ..instruction },
            Code::Call | Code::TailCall | Code::TailCallThrough => {
                Instruction { extra: instruction.extra + first_signature as u32, ..instruction }
            }
            Code::TrapBecause => {
                Instruction { extra: instruction.extra + all.trap_reasons.len() as u32, ..instruction }
            }
            _ => instruction,
        }));
        for &(at, symbol) in &unit.relocations {
            all.code[start + at].immediate = all.code[start + at].immediate.wrapping_add(addresses[symbol]);
        }
        all.positions.extend(&unit.positions);
        all.trap_reasons.extend_from_slice(&unit.trap_reasons);
        all.tables.extend_from_slice(&unit.tables);
        all.signatures.extend_from_slice(&unit.signatures);
        all.retarget(start, first_table, |target| target + start as u32);
        all.registers.clone_from(&unit.registers);
        all.caller_saved = unit.caller_saved;
        let of_functions = all.functions[first_function..].iter_mut().map(|function| &mut function.signature);
        for signature in of_functions.chain(&mut all.signatures[first_signature..]) {
            let next = self.layouts.len() as u32;
            signature.layout = *self.layouts.entry_ref(&signature.arguments[..]).or_insert(next);
        }
    }

    /// The first instruction of a function.
    pub fn start_of(&self, id: FunctionId) -> usize {
        self.all.functions[self.first_functions[id.unit] + id.index].code.start
    }

    /// How a run ended that was stopped at this site. `units` are all that have been appended.
    pub fn conclude(&self, units: &[Assembly], stop: Stop, Site { at, came_from }: Site) -> Result<Outcome, RunError> {
        let all = &self.all;
        let number = all.function_at(at);
        // A table of constructors can be at fault where there is no code at all.
        let Some(function) = all.functions.get(number) else { return stop.conclude("main", Error::new) };
        let is_shared = all.positions[at].file().is_none() && all.function_at(came_from) == number;
        let declarations = &units[self.first_functions.partition_point(|&first| first <= number) - 1].declarations;
        stop.conclude(declarations.name(function.symbol), |message| {
            declarations.error(all.positions[if is_shared { came_from } else { at }], message)
        })
    }
}
