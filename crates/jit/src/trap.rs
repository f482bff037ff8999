//! What a caught fault was, in the program's terms.

use crate::host::{Fault, FaultKind};
use crate::link::Unit;
use kempe_ir::Error;

/// Why a call did not return. Memory holds what the program had stored by then.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trap {
    /// The words of `trap "…"` as the program has them, or else the machine's own, such as `division by zero`.
    pub reason: String,
    /// The same with its function and place.
    pub error: Error,
}

impl std::fmt::Display for Trap {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for Trap {}

impl From<Trap> for Error {
    fn from(trap: Trap) -> Self {
        trap.error
    }
}

pub(crate) fn explain<'a>(Fault { kind, instruction }: Fault, units: impl Iterator<Item = &'a Unit>) -> Trap {
    let mut functions = units.flat_map(|unit| unit.image.functions.iter().map(move |function| (unit, function)));
    let site = functions.find_map(|(unit, function)| {
        let offset = instruction.checked_sub(unit.addresses[function.section] + function.start as usize)?;
        (offset < function.size as usize).then_some((&unit.image.declarations, function, offset as u32))
    });
    let own = site.and_then(|(_, function, offset)| function.traps.iter().find(|&&(at, _)| at == offset));
    let reason = match (kind, own) {
        (FaultKind::Instruction, Some((_, Some(reason)))) => reason.to_string(),
        (FaultKind::Instruction, Some((_, None))) => "a `trap` instruction was reached".into(),
        (FaultKind::Instruction, None) => "this processor does not have the instruction".into(),
        (FaultKind::Division, _) => "division by zero".into(),
        (FaultKind::StackOverflow, _) => "stack overflow".into(),
        (FaultKind::Access(None), _) => "a bad access".into(),
        (FaultKind::Access(Some(address)), _) => format!("a bad access to the address {address:#x}"),
    };
    let error = match site {
        Some((declarations, function, offset)) => {
            let message = format!("trap in function `{}`: {reason}", declarations.name(function.symbol));
            declarations.error(function.position_at(offset), message)
        }
        None => Error::new(format!("trap: {reason}")),
    };
    Trap { reason, error }
}
