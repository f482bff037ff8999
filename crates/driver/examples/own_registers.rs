//! A register file and a calling convention of your own for the pseudo machine, with names in the style of MIPS.

use kempe::codegen::Convention;
use kempe::regalloc::{Reg, RegSet, RegisterClass};
use kempe::{Compiler, Entry, Error, Format, Pseudo, Runner, Source};

const PROGRAM: &str = "export function $factorial(%n: i64) -> i64 {
@entry:
  branch %n, @recurse, @base
@base:
  return 1
@recurse:
  %less: i64 = sub %n, 1
  %rest: i64 = call $factorial(%less)
  %product: i64 = mul %n, %rest
  return %product
}";

fn main() -> Result<(), Error> {
    let [v0, a0, a1, s0, s1] = [0, 1, 2, 3, 4].map(Reg::new);
    let int = RegisterClass::new("int", ["v0", "a0", "a1", "s0", "s1"]).with_callee_saved(RegSet::from_iter([s0, s1]));
    let float = RegisterClass::new("float", ["f0", "f12", "f14"]);
    let convention = Convention::new(vec![a0, a1], vec![Reg::new(1), Reg::new(2)], v0, Reg::new(0));

    let module = Format::Kir.read(&Source::new("factorial.kir", PROGRAM))?;
    let compiled = Compiler::new().target(Pseudo::custom(int, float, convention)?).compile(module)?;
    print!("{}", compiled.text);
    assert!(compiled.text.contains("function $factorial(a0) -> v0"));

    // The assembly declares its registers, so the simulator needs no setting.
    let outcome =
        Runner::new().simulate(&[compiled.load()?], &Entry::function("factorial", [10i64]), &mut std::io::stdout())?;
    assert_eq!(outcome.value, 3_628_800);
    Ok(())
}
