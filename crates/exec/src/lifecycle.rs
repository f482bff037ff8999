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
use kempe_ir::{Error, Scalar, Symbol};

/// The priority in the name of a `.ctors` or `.dtors` section counts down from this.
const LAST_PRIORITY: u32 = 65535;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Preinit,
    Init,
    Fini,
}

/// Each special section, with whether it is of the old kind that lists its functions backwards.
const SECTIONS: [(&str, Phase, bool); 5] = [
    (".preinit_array", Phase::Preinit, false),
    (".init_array", Phase::Init, false),
    (".ctors", Phase::Init, true),
    (".fini_array", Phase::Fini, false),
    (".dtors", Phase::Fini, true),
];

/// Where the linker puts a section. Those that compare equal stay in the order of their units.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank<'a> {
    phase: Phase,
    is_unnumbered: bool,
    priority_and_name: Option<(u32, &'a str)>,
}

enum Role<'a> {
    Ordinary,
    Table {
        rank: Rank<'a>,
        is_backwards: bool,
    },
    /// A native program might run it, but not as a table in a known order.
    Unsupported,
}

fn role(section: &str) -> Role<'_> {
    for (name, phase, is_backwards) in SECTIONS {
        let priority = match section.strip_prefix(name).map(|suffix| (suffix, suffix.strip_prefix('.'))) {
            Some(("", _)) => None,
            Some((_, Some(digits))) => match digits.parse::<u16>().map(u32::from) {
                Ok(number) if phase != Phase::Preinit => {
                    Some(if is_backwards { LAST_PRIORITY - number } else { number })
                }
                _ => return Role::Unsupported,
            },
            _ => continue,
        };
        let priority_and_name = priority.map(|priority| (priority, section));
        return Role::Table {
            rank: Rank { phase, is_unnumbered: priority.is_none(), priority_and_name },
            is_backwards,
        };
    }
    if matches!(section, ".init" | ".fini") { Role::Unsupported } else { Role::Ordinary }
}

/// The addresses of the words that point to constructors and destructors, in the order that they run.
#[derive(Default)]
pub(crate) struct Tables {
    pub constructors: Vec<u64>,
    pub destructors: Vec<u64>,
}

impl Tables {
    pub fn collect(units: &[Unit], addresses: &[SecondaryMap<Symbol, u64>]) -> Result<Self, Error> {
        let mut sections: Vec<(Rank, bool, Vec<u64>)> = Vec::new();
        for (unit, addresses) in units.iter().zip(addresses) {
            let mut by_name = HashMap::new();
            let data = unit.data.iter().map(|data| (data.symbol, data.position, Some(data.size())));
            let functions = unit.functions.iter().map(|&(symbol, position)| (symbol, position, None));
            for (symbol, position, size) in data.chain(functions) {
                let Some(section) = &unit.declarations.symbols[symbol].section else { continue };
                let problem = match (role(&section.name), size) {
                    (Role::Ordinary, _) => continue,
                    (Role::Table { rank, is_backwards }, Some(size)) if size.is_multiple_of(8) => {
                        let index = *by_name.entry(&section.name).or_insert(sections.len());
                        if index == sections.len() {
                            sections.push((rank, is_backwards, Vec::new()));
                        }
                        sections[index].2.extend((addresses[symbol]..).step_by(8).take(size as usize / 8));
                        continue;
                    }
                    (Role::Table { .. }, _) => "must hold only the addresses of functions",
                    (Role::Unsupported, _) => "can only be run natively",
                };
                let name = unit.declarations.name(symbol);
                let message = format!("`{name}` is in the section `{}`, which {problem}", section.name);
                return Err(unit.declarations.error(position, message));
            }
        }
        sections.sort_by_key(|&(rank, ..)| rank);
        let mut tables = Self::default();
        for (rank, is_backwards, mut words) in sections {
            if is_backwards {
                words.reverse();
            }
            if rank.phase == Phase::Fini { &mut tables.destructors } else { &mut tables.constructors }.extend(words);
        }
        tables.destructors.reverse();
        Ok(tables)
    }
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
