//! What users stored and wrote against version 1 still works. Add to this file and to `fixtures/version1`, but change
//! nothing in either.

use crate::support::*;
use kempe::bench::{Benchmark, Machine, Program, Results};
use kempe::dataflow::{Cfg, Liveness, Solver};
use kempe::exec::{Assembly, RunError, Stop};
use kempe::ir::{Block, Condition, Function, Linkage, Scalar};
use kempe::opt::{Context, Form, Pass};
use kempe::regalloc::{Allocator, Class, Irc, Listing, Operand, RegisterClass, RegisterFile, Split, check};
use kempe::{Compiler, Entry, Error, Format, Module, OptLevel, Pipeline, Pseudo, Runner, Source, Stage, Type, X86_64};
use serde_json::Value;

fn stored(name: &str) -> String {
    fixture(&format!("version1/{name}"))
}

#[test]
fn stored_programs_run() {
    for name in ["all.kir", "all.pasm"] {
        assert_eq!(kempe(&["run", &stored(name)]).success(), text_of(stored("all.out")));
    }
}

/// Whether `now` has every field of `then`, with the same kind of value.
fn has_shape(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| has_shape(now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| has_shape(now, then))
        }
        _ => std::mem::discriminant(now) == std::mem::discriminant(then),
    }
}

#[test]
fn json_keeps_its_fields() {
    let (folder, program) = (Folder::new(), stored("all.kir"));
    folder.kempe(&["run", &program, "--stats", "stats.json"]).success();
    let outputs = [
        ("stats", serde_json::from_str(&text_of(folder.path("stats.json"))).unwrap()),
        ("analyze", kempe(&["analyze", "chains", &program, "--function", "first", "--json"]).json()),
        ("color", kempe(&["color", &fixture("graphs/wheel.col"), "--json"]).json()),
        ("bench", kempe(&["bench", &program, "--regs", "4", "--json"]).json()),
    ];
    for (name, now) in outputs {
        let then = serde_json::from_str(&text_of(stored(&format!("{name}.json")))).unwrap();
        assert!(has_shape(&now, &then), "{name}: {now:#}");
    }
}

#[test]
fn a_stored_baseline_is_read() {
    let results = Results::from_json(&Source::new("bench.json", text_of(stored("bench.json")))).unwrap();
    let keys: Vec<_> = results.rows.iter().map(|row| (&*row.program, row.machine, &*row.allocator)).collect();
    assert_eq!(keys, [("all", Machine::Pseudo(4), "split"), ("all", Machine::Pseudo(4), "irc")]);
}

struct Idle;

impl Pass for Idle {
    fn name(&self) -> &str {
        "idle"
    }

    fn form(&self) -> Form {
        Form::Ssa
    }

    fn run(&self, _: &mut Function, _: &mut Context) -> Result<(), Error> {
        Ok(())
    }
}

fn triangle() -> Result<Module, Error> {
    let mut module = Module::new();
    let mut f = module.build_function("triangle", &[("n", Type::I64)], Some(Type::I64));
    f.set_linkage(Linkage::Export);
    let (n, total, body, done) = (f.param(0), f.slot("total", 8, 8), f.block("body"), f.block("done"));
    f.store(Scalar::I64, total, 0, 0);
    f.jump(body);
    f.switch_to(body);
    let (before, term) = (f.load(Type::I64, total, 0), f.call("host", &[n.into()], Type::I64));
    let (sum, fewer) = (f.add(before, term), f.sub(n, 1));
    f.store(Type::I64, total, 0, sum);
    f.assign(n, fewer);
    let more = f.compare(Condition::Gt, n, 0);
    f.branch(more, body, done);
    f.switch_to(done);
    f.ret(sum);
    f.finish()?;
    Ok(module)
}

#[test]
fn a_client_of_the_compiler_works() -> Result<(), RunError> {
    let module = Format::Kir.read(&Source::new("triangle.kir", triangle()?.to_string()))?;
    let function = module.function("triangle").unwrap();
    let live = Solver::new().solve(&Cfg::new(function), &Liveness::new(function));
    assert!(live.at_entry(Block::ENTRY).contains(function.params[0].var));

    let pipeline = Pipeline::new(OptLevel::O1).without("cse").with(Idle);
    let mut compiler =
        Compiler::new().target(Pseudo::new(4)?).pipeline(pipeline).allocator(Irc::default).verify(true).jobs(2);
    let mut is_seen = false;
    let compiled = compiler.compile_observed(module.clone(), |seen| is_seen |= seen.stage == Stage::Pass("idle"))?;
    assert!(is_seen && compiled.functions[0].name == "triangle" && compiled.counts().instructions > 0);
    assert_contains(&compiler.target(X86_64::default()).compile(module.clone())?.text, "triangle:");

    let mut runner =
        Runner::new().fuel(1000).memory_limit(1 << 24).host_function("host", |call| match call.take()? {
            [0] => Err(Stop::trap("zero")),
            [n] => Ok(n),
        });
    let (entry, assembly) =
        (Entry::function("triangle", [10i64]), Assembly::parse(&Source::new("t.pasm", compiled.text))?);
    assert_eq!(runner.simulate(&[assembly], &entry, &mut Vec::new())?.value, 55);
    assert_eq!(runner.interpret(&[module], &entry, &mut Vec::new())?.value, 55);

    let benchmark = Benchmark::new([Machine::Pseudo(8)]).allocator("mine", Split::default);
    assert_eq!(benchmark.run(&Program::find(stored("all.kir"), |_, _| {})?, |_| {})?.rows.len(), 1);
    Ok(())
}

#[test]
fn a_client_of_the_allocator_works() -> Result<(), kempe::regalloc::Error> {
    let (file, mut code) = (RegisterFile::new([RegisterClass::new("int", ["r0"])]), Listing::default());
    let [a, b] = [(); 2].map(|()| code.add_var(Class::new(0)));
    for operand in [Operand::write(a), Operand::write(b), Operand::read(b), Operand::read(a)] {
        code.push(&[operand]);
    }
    code.end_block(&[]);
    let allocation = Split::default().allocate(&code, &file)?;
    assert_eq!(allocation.edits().count(), 2);
    check(&code, &file, &allocation)
}
