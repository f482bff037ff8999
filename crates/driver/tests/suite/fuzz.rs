//! Damages good files, and compiles and runs whatever the readers still accept. Nothing may panic, and every refusal
//! must have a place. `KEMPE_CASES` sets how many to try of each format, and `KEMPE_FIRST` the number of the first.

#[path = "../../../toy/tests/toy/mutate.rs"]
mod mutate;

use crate::support::*;
use kempe::exec::Assembly;
use kempe::regalloc::{InterferenceGraph, Irc, color};
use kempe::{Entry, Format, OptLevel, Runner, X86_64};
use mutate::fuzz;

fn runner() -> Runner<'static> {
    Runner::new().fuel(20_000).memory_limit(1 << 24)
}

fn fuzz_modules(format: Format, samples: &[String]) {
    fuzz(samples, |source, rng| {
        let (module, entry) = (format.read(source)?, Entry::main(["100"]));
        let text = module.to_string();
        assert_eq!(kir(&text).to_string(), text);
        _ = runner().interpret(std::slice::from_ref(&module), &entry, &mut Vec::new());
        let level = LEVELS[rng.usize(..3)];
        checked(level).target(X86_64::default()).compile(module.clone()).unwrap();
        let compiler = on_pseudo(level, rng.usize(3..9));
        let compiled = if rng.bool() { compiler } else { compiler.allocator(Irc::default) }.compile(module).unwrap();
        _ = runner().simulate(&[compiled.load().unwrap()], &entry, &mut Vec::new());
        Ok(())
    });
}

fn samples(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| text_of(fixture(name))).collect()
}

#[test]
fn kempe_ir() {
    let names = ["ir/calls.kir", "ir/parameters.kir", "ir/irreducible.kir", "toy/mandelbrot.kir", "version1/all.kir"];
    fuzz_modules(Format::Kir, &samples(&names));
}

#[test]
fn bril_text() {
    fuzz_modules(Format::Bril, &samples(&["import/primes.bril"]));
}

#[test]
fn bril_json() {
    fuzz_modules(Format::BrilJson, &samples(&["import/square.json"]));
}

#[test]
fn qbe_il() {
    fuzz_modules(Format::Qbe, &samples(&["import/vowels.ssa", "import/grammar.ssa"]));
}

#[test]
fn pseudo_assembly() {
    let compile = |name| on_pseudo(OptLevel::O0, 4).compile(load(name)).unwrap().text;
    fuzz(&["ir/calls.kir", "ir/irreducible.kir", "version1/all.kir"].map(compile), |source, _| {
        _ = runner().simulate(&[Assembly::parse(source)?], &no_arguments(), &mut Vec::new());
        Ok(())
    });
}

#[test]
fn dimacs() {
    fuzz(&samples(&["graphs/wheel.col"]), |source, rng| {
        let dimacs = kempe::import::read_dimacs(source)?;
        let mut graph = InterferenceGraph::new(dimacs.node_count);
        for &(a, b) in &dimacs.edges {
            graph.add_edge(a, b);
        }
        let colors = color(&graph, rng.bool().then(|| rng.usize(..4)));
        let ends = dimacs.edges.iter().map(|&(a, b)| (colors[a as usize], colors[b as usize]));
        assert!(ends.into_iter().all(|(a, b)| a.is_none() || a != b));
        Ok(())
    });
}
