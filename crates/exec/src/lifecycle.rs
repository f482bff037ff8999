//! A program's life as the GNU linker and glibc arrange it: constructors, the entry function, the handlers given to
//! `atexit`, and destructors.
//!
//! Constructors and destructors are tables of function addresses in data with a special section.

use crate::host::State;
use crate::link::{Image, Start, Unit};
use crate::outcome::Cause;
use crate::{Entry, Stop};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::lifecycle::{Schedule, Table};
use kempe_ir::{Error, Scalar, Symbol};

/// The addresses of the words that point to constructors and destructors.
pub(crate) type Tables = Schedule<u64>;

pub(crate) fn tables(units: &[Unit], addresses: &[SecondaryMap<Symbol, u64>]) -> Result<Tables, Error> {
    const ONLY_NATIVE: &str = "can only be run natively";
    let mut tables: Vec<(Table, Vec<u64>)> = Vec::new();
    for (unit, addresses) in units.iter().zip(addresses) {
        let mut by_name = HashMap::new();
        let data = unit.data.iter().map(|data| (data.symbol, data.position, Some(data.size())));
        let functions = unit.functions.iter().map(|&(symbol, position)| (symbol, position, None));
        for (symbol, position, size) in data.chain(functions) {
            let Some(section) = &unit.declarations.symbols[symbol].section else { continue };
            let problem = match (Table::of(&section.name), size) {
                (None, _) if matches!(&*section.name, ".init" | ".fini") => ONLY_NATIVE,
                (None, _) => continue,
                (Some(table), _) if !table.has_known_place => ONLY_NATIVE,
                (Some(table), Some(size)) if size.is_multiple_of(8) => {
                    let index = *by_name.entry(&section.name).or_insert(tables.len());
                    if index == tables.len() {
                        tables.push((table, Vec::new()));
                    }
                    tables[index].1.extend((addresses[symbol]..).step_by(8).take(size as usize / 8));
                    continue;
                }
                (Some(_), _) => "must hold only the addresses of functions",
            };
            let name = unit.declarations.name(symbol);
            let message = format!("`{name}` is in the section `{}`, which {problem}", section.name);
            return Err(unit.declarations.error(position, message));
        }
    }
    Ok(Schedule::new(tables))
}

/// The interpreter or the simulator.
pub(crate) trait Machine {
    fn image(&mut self) -> &mut Image;

    fn library(&mut self) -> &mut State;

    /// Runs the function at `address` until it returns. Calls that `exit` has left unfinished stay beneath it, since
    /// their memory may still be in use.
    fn run_function(&mut self, address: u64, arguments: &[u64]) -> Result<u64, Stop>;
}

/// Returns the entry function's result, or the argument of the last `exit`.
pub(crate) fn run(machine: &mut impl Machine, start: &Start, entry: &Entry) -> Result<u64, Stop> {
    let value = begin(machine, start, entry).or_else(exit_status)?;
    end(machine, &start.tables.destructors, value)
}

/// Runs the handlers given to `atexit`, and then `destructors`. Returns `value`, unless one of them calls `exit`.
pub(crate) fn end(machine: &mut impl Machine, destructors: &[u64], mut value: u64) -> Result<u64, Stop> {
    let mut destructors = Some(destructors);
    while !machine.library().is_halted {
        // The destructors together are one last handler, so an `exit` in one skips the others.
        let ended = match machine.library().exit_handlers.pop() {
            Some(handler) => machine.run_function(handler, &[]).map(drop),
            None if let Some(words) = destructors.take() => run_table(machine, words, &[]),
            None => break,
        };
        value = ended.map(|()| value).or_else(exit_status)?;
    }
    Ok(value)
}

fn begin(machine: &mut impl Machine, start: &Start, entry: &Entry) -> Result<u64, Stop> {
    let command_line = entry.command_line(&mut machine.image().memory)?;
    run_table(machine, &start.tables.constructors, &command_line)?;
    machine.run_function(start.address, &entry.values().unwrap_or_else(|| command_line.into()))
}

pub(crate) fn run_table(machine: &mut impl Machine, words: &[u64], arguments: &[u64]) -> Result<(), Stop> {
    for &word in words {
        let address = machine.image().memory.load(Scalar::I64, word)?;
        machine.run_function(address, arguments)?;
    }
    Ok(())
}

fn exit_status(stop: Stop) -> Result<u64, Stop> {
    if let Cause::Exit(status) = *stop.0 { Ok(status) } else { Err(stop) }
}
