//! The time that each stage takes on all the toy fixtures together: `cargo bench -p kempe-benches --bench stages`.

use divan::Bencher;
use divan::counter::ItemsCount;
use kempe::regalloc::Irc;
use kempe::{Compiler, Entry, Format, Module, OptLevel, Pipeline, Runner, Source, X86_64};

fn main() {
    divan::main();
}

fn sources() -> Vec<Source> {
    let entries = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures/toy")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path()).filter(|path| Format::of_path(path).is_some());
    paths.map(|path| Source::new(path.to_string_lossy(), std::fs::read(&path).unwrap())).collect()
}

fn modules(level: OptLevel) -> Vec<Module> {
    let mut modules: Vec<_> = sources().iter().map(|source| Format::Kir.read(source).unwrap()).collect();
    modules.iter_mut().for_each(|module| Pipeline::new(level).run(module).unwrap());
    modules
}

/// Times `stage` on fresh copies of the modules, per IR instruction.
fn on_modules<R>(bencher: Bencher, level: OptLevel, mut stage: impl FnMut(Module) -> R) {
    let modules = modules(level);
    let size: usize = modules.iter().flat_map(|module| &module.functions).map(|function| function.size()).sum();
    let bencher = bencher.counter(ItemsCount::new(size)).with_inputs(|| modules.clone());
    bencher.bench_local_values(|modules| modules.into_iter().map(&mut stage).collect::<Vec<_>>());
}

#[divan::bench]
fn read(bencher: Bencher) {
    let sources = sources();
    bencher.bench_local(|| sources.iter().map(|source| Format::Kir.read(source).unwrap()).collect::<Vec<_>>());
}

#[divan::bench]
fn verify(bencher: Bencher) {
    on_modules(bencher, OptLevel::O0, |module| kempe::ir::verify(&module).map(|()| module).unwrap());
}

#[divan::bench(args = [OptLevel::O1, OptLevel::O2])]
fn optimize(bencher: Bencher, level: OptLevel) {
    let mut compiler = Compiler::new().opt_level(level);
    on_modules(bencher, OptLevel::O0, |mut module| compiler.optimize(&mut module).map(|()| module).unwrap());
}

/// Selection, allocation and printing. `kempe compile --time-passes` tells them apart.
#[divan::bench(args = ["pseudo", "pseudo with irc", "x86_64"])]
fn generate(bencher: Bencher, setup: &str) {
    let compiler = Compiler::new().opt_level(OptLevel::O0);
    let mut compiler = match setup {
        "x86_64" => compiler.target(X86_64::default()),
        "pseudo with irc" => compiler.allocator(Irc::default),
        _ => compiler,
    };
    on_modules(bencher, OptLevel::O2, |module| compiler.compile(module).unwrap());
}

#[divan::bench(sample_count = 20)]
fn simulate(bencher: Bencher) {
    let programs: Vec<_> = modules(OptLevel::O0)
        .into_iter()
        .map(|module| [Compiler::new().compile(module).unwrap().load().unwrap()])
        .collect();
    let run = |units| {
        Runner::new().simulate(units, &Entry::main([""; 0]), &mut std::io::sink()).unwrap().executed.instructions
    };
    let run_all = || programs.iter().map(|units| run(units)).sum::<u64>();
    bencher.counter(ItemsCount::new(run_all())).bench_local(run_all);
}
