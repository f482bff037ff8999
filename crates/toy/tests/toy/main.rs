//! The toy compiler: its fixtures, its language and its errors.

mod checks;
mod mutate;
mod repl;
mod results;
mod tail_calls;

use kempe::{Compiler, Entry, OptLevel, Runner, Source, X86_64};
use std::path::PathBuf;
use std::process::Command;

fn fixtures() -> Vec<PathBuf> {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../fixtures/toy")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toy"));
    paths.sort();
    assert!(paths.len() >= 10);
    paths
}

fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn toy() -> Command {
    Command::new(env!("CARGO_BIN_EXE_toy"))
}

#[test]
fn each_fixture_prints_its_output_and_has_its_current_kir_beside_it() {
    for path in fixtures() {
        let beside = |extension| std::fs::read_to_string(path.with_extension(extension)).unwrap();
        assert_eq!(stdout(toy().arg("run").arg(&path)), beside("out"));
        assert!(stdout(toy().arg("kir").arg(&path)) == beside("kir"), "rewrite it with `toy kir {}`", path.display());
    }
}

#[test]
fn it_prints_each_platform_s_assembly() {
    let assembly = |target: &[&str]| stdout(toy().arg("native").arg(&fixtures()[0]).args(target));
    assert_eq!(assembly(&[]), assembly(&[kempe::Platform::host().unwrap().name()]));
    assert_eq!(assembly(&["x86_64"]), stdout(toy().arg("x86").arg(&fixtures()[0])));
    assert!(assembly(&["aarch64-apple"]).contains("\n_main:"));
}

#[test]
#[cfg_attr(windows, ignore = "compares line endings")]
fn a_native_executable_prints_the_same() {
    let (folder, path) = (tempfile::tempdir().unwrap(), &fixtures()[0]);
    let executable = folder.path().join("program");
    stdout(toy().arg("build").arg(path).arg(&executable));
    assert_eq!(stdout(&mut Command::new(executable)), std::fs::read_to_string(path.with_extension("out")).unwrap());
}

fn run(text: &str) -> Result<String, kempe::Error> {
    let (module, mut output) = (kempe_toy::compile(&Source::new("p.toy", text))?, Vec::new());
    Runner::new().simulate(
        &[Compiler::new().verify(true).compile(module)?.load()?],
        &Entry::main([""; 0]),
        &mut output,
    )?;
    Ok(String::from_utf8(output).unwrap())
}

/// Each case is a program, the place of its error, and a part of the message.
fn assert_refused(cases: &[(&str, &str, &str)]) {
    for (text, place, cause) in cases {
        let message = kempe_toy::compile(&Source::new("p.toy", *text)).unwrap_err().to_string();
        assert!(message.starts_with(place) && message.contains(cause), "{message}");
    }
}

/// The x86-64 instructions of the function `name` at `-O2`, when nothing is known of its callers.
fn instructions(text: &str, name: &str) -> Vec<String> {
    let mut module = kempe_toy::compile(&Source::new("p.toy", text)).unwrap();
    let symbol = module.declarations.symbol(name);
    module.declarations.symbols[symbol].linkage = kempe::ir::Linkage::Export;
    let assembly = Compiler::new().opt_level(OptLevel::O2).target(X86_64::default()).compile(module).unwrap().text;
    let (_, rest) = assembly.split_once(&format!("\n{name}:\n")).unwrap();
    let lines = rest.lines().map(str::trim).take_while(|&line| line != ".cfi_endproc");
    lines.filter(|line| !line.starts_with(['.', '#'])).map(String::from).collect()
}

#[test]
fn logic_short_circuits() {
    let text = "int say(int n) { print(n); return n; } int main() { print(say(0) && say(1), say(2) || say(3)); }";
    assert_eq!(run(text).unwrap(), "0\n2\n0 1\n");
}

#[test]
fn an_operand_keeps_its_value_while_later_ones_are_evaluated() {
    let text = "int g = 1; int bump() { g += 10; return 0; } int main() { print(g + bump(), g); }";
    assert_eq!(run(text).unwrap(), "1 11\n");
}

#[test]
fn inner_names_hide_outer_ones_and_locals_start_at_zero_each_time() {
    let text = "int main() { int x = 1; for (int i = 0; i < 2; i++) { int x, a[2]; x++; a[1] += 5; print(x, a[1]); } print(x); }";
    assert_eq!(run(text).unwrap(), "1 5\n1 5\n1\n");
}

#[test]
fn a_long_sum_takes_no_stack() {
    assert_eq!(run(&format!("int main() {{ print(1{}); }}", "+1".repeat(100_000))).unwrap(), "100001\n");
}

#[test]
fn errors_have_a_place() {
    let nested = format!("int main() {{ return {}1; }}", "(".repeat(100_000));
    let cases = [
        ("int main() {\n  int count;\n  return cuont;\n}", "p.toy:3:10", "did you mean `count`?"),
        ("int main() {\n  int x = 1\n}", "p.toy:3:1", "`;`"),
        ("int main() {\n  int x = \"text\";\n}", "p.toy:2:11", "string"),
        ("int main() {\n  break;\n}", "p.toy:2:3", "loop"),
        ("int f(int x) { return x; }\nint main() { f(); }", "p.toy:2:14", "argument"),
        ("int main() { print(“hi”); }", "p.toy:1:20", "quot"),
        (&nested, "p.toy:1:", "deep"),
    ];
    assert_refused(&cases);
}

#[test]
fn damaged_programs_are_refused_or_compiled() {
    let samples: Vec<_> = fixtures().iter().map(|path| std::fs::read_to_string(path).unwrap()).collect();
    mutate::fuzz(&samples, |source, _| {
        let module = kempe_toy::compile(source)?;
        mutate::assert_well_formed(&module);
        let compiled = Compiler::new().verify(true).compile(module).unwrap();
        assert_eq!(compiled.load().unwrap().counts(), compiled.counts());
        Ok(())
    });
}
