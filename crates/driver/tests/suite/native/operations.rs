//! [Every operation](crate::every_operation) on each platform, and those that trap.

use crate::every_operation::{arithmetic, atomics, check};
use crate::outside_allocator::FirstAllocator;
use crate::support::*;
use crate::tools::{Tools, test_on};
use kempe::ir::BinaryOp;
use kempe::regalloc::{self, Allocation, Allocator, Block, Edit, Inst, Location, MachineCode, Origin, Place, Reg};
use kempe::regalloc::{RegisterFile, Role};
use kempe::{Cpu, OptLevel, Type, X86_64};

test_on! {
    all:
        each_operation_gives_what_the_interpreter_gives,
        traps_and_divisions_by_zero_stop_the_program;
    x86_64:
        so_do_the_instructions_that_only_some_processors_have,
        a_zero_between_arithmetic_and_its_branch_keeps_the_flags;
}

fn natively(tools: &Tools) -> impl Fn(kempe::Module) -> String {
    move |module| tools.run_with_c(checked(OptLevel::O0), module, "").success()
}

fn each_operation_gives_what_the_interpreter_gives(tools: &Tools) {
    for &ty in Type::ALL {
        check(ty, &arithmetic(ty), natively(tools));
    }
    for ty in [Type::I32, Type::I64] {
        check(ty, &atomics(ty), natively(tools));
    }
}

fn so_do_the_instructions_that_only_some_processors_have(tools: &Tools) {
    for &ty in Type::ALL {
        let mut cases = arithmetic(ty);
        cases.retain(|case| !case.code.contains(','));
        check(ty, &cases, natively(&tools.with_cpu(Cpu::Native)));
    }
}

/// Only x86-64 traps on a division by zero without being asked to, and it also traps on one that overflows.
fn traps_and_divisions_by_zero_stop_the_program(tools: &Tools) {
    let mut cases = vec![("trap".to_owned(), "trapped"), ("trap \"a reason\"".to_owned(), "trapped")];
    for (ty, least) in [(Type::I32, i32::MIN.into()), (Type::I64, i64::MIN)] {
        for op in BinaryOp::ALL.iter().filter(|op| op.is_division()) {
            let divide = |a: i64, b: &str, result: &str| {
                let operands = format!(
                    "%a: {ty} = copy {a}\n%zero: {ty} = load.{ty} volatile [$zero]\n%ones: {ty} = sub %zero, 1"
                );
                format!("{operands}\n%r: {ty} = {op} %a, {b}\n{result}")
            };
            let used = format!("store.{ty} [$sink], %r\nreturn 1");
            cases.extend([(7, "%zero"), (0, "%zero"), (7, "0")].map(|(a, b)| (divide(a, b, &used), "trapped")));
            cases.push((divide(7, "%zero", "return 1"), "trapped"));
            cases.push((divide(least, "%ones", &used), "returned 1"));
        }
    }
    let (mut text, mut calls) = ("data $zero { i64 0 }\nexport data $sink { i64 0 }\n".to_owned(), String::new());
    for (index, (code, _)) in cases.iter().enumerate() {
        text += &format!("export function $case{index}() -> i32 {{\n@e:\n{code}\n}}\n");
        calls += &format!("int case{index}(void); attempt(case{index});\n");
    }
    for level in LEVELS {
        let printed = tools.run_with_c(checked(level), kir(&text), &format!("int main(void) {{ {calls} }}")).success();
        assert_eq!(printed.lines().count(), cases.len());
        for (got, (code, wanted)) in printed.lines().zip(&cases) {
            assert_eq!(got, *wanted, "at {level:?}:\n{code}");
        }
    }
}

#[test]
fn the_chosen_processor_decides_the_instructions() {
    let text = "export function $f(%x: i64, %y: f64) -> i64 {\n@e:\n%x = clz %x\n%x = ctz %x\n%x = popcount %x
        %y = floor %y\n%z: i64 = ftoi %y\n%x = add %x, %z\nreturn %x\n}";
    for (cpu, wanted) in [
        (Cpu::Baseline, ["bsr", "bsf"].as_slice()),
        (Cpu::X86_64V2, &["bsr", "bsf", "popcnt", "roundsd"]),
        (Cpu::X86_64V3, &["lzcnt", "tzcnt", "popcnt", "roundsd"]),
    ] {
        let code = checked(OptLevel::O2).target(X86_64::new(cpu)).compile(kir(text)).unwrap().text;
        let found =
            ["bsr", "bsf", "lzcnt", "tzcnt", "popcnt", "roundsd"].into_iter().filter(|name| code.contains(name));
        assert_eq!(found.collect::<Vec<_>>(), wanted, "{cpu:?}");
    }
    let folder = Folder::new().with("f.kir", text);
    assert_contains(
        &folder.kempe(&["compile", "f.kir", "--target", "x86_64", "--cpu", "x86-64-v3"]).success(),
        "lzcnt",
    );
    folder.kempe(&["compile", "f.kir", "--cpu", "x86-64-v3"]).assert_fails(2, "`--target x86_64`");
}

/// Needlessly makes the function's first constant again before each instruction without operands, such as a branch on flags.
#[derive(Default)]
struct Meddler;

impl Allocator for Meddler {
    fn allocate(&mut self, code: &dyn MachineCode, file: &RegisterFile) -> Result<Allocation, regalloc::Error> {
        let mut out = FirstAllocator.allocate(code, file)?.into_builder();
        let count: usize = Block::up_to(code.block_count()).map(|block| code.inst_count(block)).sum();
        let insts = (0..count as u32).map(Inst::from_u32);
        let constant = insts.clone().find(|&inst| code.role(inst) == Role::Constant).unwrap();
        let again = Edit::new(code.operands(constant)[0].var, Origin::Constant(constant), Location::Reg(Reg::new(8)));
        for inst in insts.filter(|&inst| inst > constant && code.operands(inst).is_empty()) {
            out.push_edit(Place::Before(inst), again);
        }
        Ok(out.finish())
    }
}

fn a_zero_between_arithmetic_and_its_branch_keeps_the_flags(tools: &Tools) {
    let module = kir("export function $main() -> i32 {
        @e:
          %zero: i32 = copy 0
          %least: i32 = or %zero, -2147483648
          %over: i32 = sub_overflows %zero, %least
          branch %over, @yes, @no
        @yes:
          return 7
        @no:
          return 1
        }");
    let ended = tools.run_with_c(checked(OptLevel::O0).allocator(Meddler::default), module, "");
    assert_eq!(ended.status, Some(7));
}
