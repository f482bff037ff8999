//! Runs a program on the simulator, to count what each function executes.
//!
//! The simulator counts lines of assembly, and layout merges, copies and drops blocks. So to count the machine code's
//! own blocks and edges, an allocator puts a *probe* on each: a move from a register to itself, whose reason gives its
//! number.

use super::function::Function;
use crate::contenders::Contender;
use kempe::bench::Program;
use kempe::codegen::Counts;
use kempe::dataflow::EntityRef;
use kempe::regalloc::{self, Allocation, Allocator, Block, Edit, Inst, Location, MachineCode, Origin, Place, Reason};
use kempe::regalloc::{RegisterFile, Split, Var};
use kempe::{Compiled, Compiler, Entry, Error, Pseudo, Runner, Snapshot};
use std::ops::Range;
use std::sync::mpsc::{Sender, channel};

/// Stops a program that an allocator has made loop.
const FUEL: u64 = 50_000_000_000;

/// The executed overhead of each of the program's functions, in order.
pub fn overheads(program: &Program, target: &Pseudo, contender: Contender) -> Result<Vec<Counts>, Error> {
    let mut compiler = Compiler::new().target(target.clone()).verify(true).allocator(move || contender.allocator());
    let units = program.units.iter().map(|unit| compiler.compile(unit.clone())).collect::<Result<Vec<_>, _>>()?;
    let (listings, executed) = simulate(program, &units)?;
    let mut overheads = Vec::new();
    for (unit, listing) in units.iter().zip(&listings) {
        for function in &unit.functions {
            // Each kind is named for its mnemonic, in the plural.
            let is_of = |line: &str, kind: &str| line.trim_start().split([' ', '.']).next() == kind.strip_suffix('s');
            let lines = || listing.lines(function.text.clone());
            overheads.push(Counts::from_named(|kind| {
                lines().filter(|(line, _)| is_of(line, kind)).map(|(_, count)| count).sum()
            }));
        }
    }
    assert_eq!(
        overheads.iter().map(Counts::overhead).sum::<u64>(),
        executed.overhead(),
        "all overhead is in a function"
    );
    Ok(overheads)
}

/// The name, machine code and counts of each of the program's functions, in order.
pub fn functions(program: &Program, target: &Pseudo) -> Result<Vec<(String, Function)>, Error> {
    let (sender, receiver) = channel();
    let prober = move || Prober { inner: Split::default(), seen: sender.clone() };
    let mut compiler = Compiler::new().target(target.clone()).verify(true).allocator(prober);
    // For each function, the number and the bytes of each probe that was printed.
    let mut printed = Vec::<Vec<_>>::new();
    let mut observe = |snapshot: Snapshot| {
        let Some((_, trace)) = snapshot.assembly else { return };
        let probes = trace.lines.iter().filter_map(|line| match line.reason {
            Some(Reason::Fixed(number)) => Some((number.index(), line.text.clone())),
            _ => None,
        });
        printed.push(probes.collect());
    };
    let units = program.units.iter().map(|unit| compiler.compile_observed(unit.clone(), &mut observe));
    let units = units.collect::<Result<Vec<_>, _>>()?;
    let (listings, _) = simulate(program, &units)?;

    let compiled =
        units.iter().zip(&listings).flat_map(|(unit, listing)| unit.functions.iter().map(move |each| (each, listing)));
    let mut functions = Vec::new();
    for (((compiled, listing), printed), mut function) in compiled.zip(printed).zip(receiver.try_iter()) {
        let probes = probes(&function);
        for (number, bytes) in printed {
            let start = compiled.text.start;
            let count: u64 = listing.lines(start + bytes.start..start + bytes.end).map(|(_, count)| count).sum();
            match probes[number] {
                Probe::Start(block) => function.runs[block].started += count,
                Probe::Finish(block) => function.runs[block].finished += count,
                Probe::Edge(block, index) => function.runs[block].taken[index] += count,
            }
        }
        functions.push((compiled.name.clone(), function));
    }
    assert_eq!(functions.len(), units.iter().map(|unit| unit.functions.len()).sum::<usize>());
    Ok(functions)
}

/// A unit's assembly: each line with its first byte, and how often it ran.
struct CountedText<'a>(Vec<(usize, &'a str, u64)>);

impl CountedText<'_> {
    fn lines(&self, bytes: Range<usize>) -> impl Iterator<Item = (&str, u64)> {
        let [start, end] = [bytes.start, bytes.end].map(|byte| self.0.partition_point(|line| line.0 < byte));
        self.0[start..end].iter().map(|&(_, line, count)| (line, count))
    }
}

fn simulate<'a>(program: &Program, units: &'a [Compiled]) -> Result<(Vec<CountedText<'a>>, Counts), Error> {
    let loaded = units.iter().map(Compiled::load).collect::<Result<Vec<_>, _>>()?;
    let mut output = Vec::new();
    let outcome = Runner::new().fuel(FUEL).simulate(&loaded, &Entry::main(&program.arguments), &mut output)?;
    if program.expected.as_ref().is_some_and(|expected| *expected != output) {
        return Err(Error::new("it printed the wrong output"));
    }
    let count_lines = |(unit, counts): (&'a Compiled, &Vec<u64>)| {
        let (mut lines, mut start) = (Vec::new(), 0);
        for (number, line) in (1..).zip(unit.text.split_inclusive('\n')) {
            lines.push((start, line, counts.get(number).copied().unwrap_or(0)));
            start += line.len();
        }
        CountedText(lines)
    };
    Ok((units.iter().zip(&outcome.line_counts).map(count_lines).collect(), outcome.executed))
}

#[derive(Clone, Copy)]
enum Probe {
    Start(Block),
    Finish(Block),
    Edge(Block, usize),
}

/// An edit must name a variable, so a function with none gets no probes. It has no overhead either.
fn probes(function: &Function) -> Vec<Probe> {
    let of_block = |block| {
        let edges = (0..function.code.successors(block).len()).map(move |index| Probe::Edge(block, index));
        [Probe::Start(block), Probe::Finish(block)].into_iter().chain(edges)
    };
    function.blocks().filter(|_| function.code.var_count() > 0).flat_map(of_block).collect()
}

/// Adds probes to an allocation, and sends on a copy of each function.
struct Prober {
    inner: Split,
    seen: Sender<Function>,
}

impl Allocator for Prober {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, regalloc::Error> {
        let function = Function::new(code, registers);
        let mut out = self.inner.allocate(code, registers)?.into_builder();
        out.retain_edits(|_, edit| {
            edit.reason = Reason::Unknown;
            true
        });
        for (number, probe) in probes(&function).into_iter().enumerate() {
            let place = match probe {
                Probe::Start(block) => function.code.insts(block).next().map(Place::Before),
                Probe::Finish(block) => function.code.insts(block).next_back().map(Place::Before),
                Probe::Edge(block, index) => Some(Place::Edge(block, index as u32)),
            };
            let var = Var::new(0);
            let at =
                Location::Reg(registers[code.class(var)].caller_saved().lowest().expect("arguments need a register"));
            let edit = Edit::new(var, Origin::Location(at), at).because(Reason::Fixed(Inst::new(number)));
            out.push_edit(place.expect("a block has an instruction"), edit);
        }
        self.seen.send(function).expect("the receiver outlives the compiler's work");
        Ok(out.finish())
    }
}
