//! Damages good files, and checks, compiles and runs whatever the readers still accept. Nothing may panic, and every
//! refusal must have a place. `KEMPE_CASES` sets how many to try of each format, and `KEMPE_FIRST` the number of
//! the first.

#[path = "../../../toy/tests/toy/mutate.rs"]
mod mutate;

use crate::support::*;
use kempe::codegen::Counts;
use kempe::exec::{Assembly, Outcome, RunError};
use kempe::regalloc::{InterferenceGraph, Irc, color};
use kempe::{Entry, Error, Format, OptLevel, Runner, Source, X86_64};
use mutate::{assert_well_formed, fuzz};

fn runner() -> Runner<'static> {
    Runner::new().fuel(20_000).memory_limit(1 << 24)
}

/// What a run prints and how it ends, without the place of a trap.
fn behaviour(run: impl FnOnce(&mut Vec<u8>) -> Result<Outcome, RunError>) -> (Vec<u8>, Result<u8, String>) {
    let mut output = Vec::new();
    let ending = run(&mut output).map(|outcome| outcome.status());
    (output, ending.map_err(|error| Error::from(error).message().into()))
}

fn fuzz_modules(format: Format, samples: &[String]) {
    fuzz(samples, |source, rng| {
        let (module, entry) = (format.read(source)?, Entry::main(["100"]));
        let reread = assert_well_formed(&module);
        // Text that prints back to itself may still have lost something on the way out.
        let interpret = |module| behaviour(|output| runner().interpret(std::slice::from_ref(module), &entry, output));
        assert_eq!(interpret(&reread), interpret(&module));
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

/// One instruction a line, over two variables, so that most changes to lines leave a program.
fn arithmetic_in_json() -> String {
    let constant = |name, value| format!(r#"{{"op":"const","dest":"{name}","type":"int","value":{value}}},"#);
    let compute = |op| format!(r#"{{"op":"{op}","dest":"a","type":"int","args":["a","b"]}},"#);
    let lines = [constant("a", 7), constant("b", 3)]
        .into_iter()
        .chain(["add", "mul", "sub", "div"].repeat(3).into_iter().map(compute));
    let body: String = lines.map(|line| line + "\n").collect();
    format!("{{\"functions\":[{{\"name\":\"main\",\"instrs\":[\n{body}{{\"op\":\"print\",\"args\":[\"a\"]}}]}}]}}\n")
}

#[test]
fn bril_json() {
    fuzz_modules(Format::BrilJson, &[text_of(fixture("import/square.json")), arithmetic_in_json()]);
}

#[test]
fn qbe_il() {
    fuzz_modules(Format::Qbe, &samples(&["import/vowels.ssa", "import/grammar.ssa"]));
}

/// The lines of pseudo-assembly, without comments, indentation or empty lines. They need not be UTF-8.
fn statements(text: &[u8]) -> Vec<&[u8]> {
    let lines = text.split(|&byte| byte == b'\n').map(|line| {
        let (mut is_quoted, mut is_escaped) = (false, false);
        let starts_comment = |&byte: &u8| {
            is_quoted ^= byte == b'"' && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            byte == b'#' && !is_quoted
        };
        line[..line.iter().position(starts_comment).unwrap_or(line.len())].trim_ascii()
    });
    lines.filter(|line| !line.is_empty()).collect()
}

/// Counts the instructions by their first words, without the reader.
fn count_instructions(statements: &[&[u8]]) -> Counts {
    let (mut counts, mut is_in_function) = (Counts::default(), false);
    for statement in statements {
        let word = statement.split(|byte| !byte.is_ascii_lowercase()).next().unwrap();
        match word {
            // Data may span lines too, but has no parameters.
            _ if !is_in_function => is_in_function = statement.ends_with(b"{") && statement.contains(&b')'),
            b"" => is_in_function = !statement.starts_with(b"}"),
            b"slot" => {}
            _ => {
                counts.instructions += 1;
                counts.spills += u64::from(word == b"spill");
                counts.reloads += u64::from(word == b"reload");
                counts.saves += u64::from(word == b"save");
                counts.restores += u64::from(word == b"restore");
                counts.moves += u64::from(word == b"move");
                counts.remats += u64::from(word == b"remat");
            }
        }
    }
    counts
}

/// An `Assembly` has no printer. So what was read is compared with the text, and with the text laid out anew.
#[test]
fn pseudo_assembly() {
    let compile = |name| on_pseudo(OptLevel::O0, 4).compile(load(name)).unwrap().text;
    fuzz(&["ir/calls.kir", "ir/irreducible.kir", "version1/all.kir"].map(compile), |source, _| {
        let (assembly, statements) = (Assembly::parse(source)?, statements(source.bytes()));
        assert_eq!(assembly.counts(), count_instructions(&statements));
        let reread = Assembly::parse(&Source::new("laid out", statements.join(&b"\n\n\t"[..]))).unwrap();
        let simulate = |assembly| behaviour(|output| runner().simulate(&[assembly], &no_arguments(), output));
        assert_eq!(simulate(reread), simulate(assembly));
        Ok(())
    });
}

#[test]
fn dimacs() {
    fuzz(&samples(&["graphs/wheel.col"]), |source, rng| {
        let dimacs = kempe::import::read_dimacs(source)?;
        assert!(dimacs.edges.iter().all(|&(a, b)| a != b && (a.max(b) as usize) < dimacs.node_count));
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
