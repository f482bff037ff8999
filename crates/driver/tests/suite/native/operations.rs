//! [Every operation](crate::every_operation) on x86-64.

use super::programs::run_on;
use crate::every_operation::{arithmetic, atomics, check};
use crate::outside_allocator::FirstAllocator;
use crate::support::*;
use kempe::regalloc::{self, Allocation, Allocator, Block, Edit, Inst, Location, MachineCode, Origin, Place, Reg};
use kempe::regalloc::{RegisterFile, Role};
use kempe::{Cpu, OptLevel, Type, X86_64};

fn natively(cpu: Cpu) -> impl Fn(kempe::Module) -> String {
    move |module| run_on(cpu, checked(OptLevel::O0), module, "", &[]).success()
}

#[test]
fn each_operation_gives_what_the_interpreter_gives() {
    for &ty in Type::ALL {
        check(ty, &arithmetic(ty), natively(Cpu::Baseline));
    }
    for ty in [Type::I32, Type::I64] {
        check(ty, &atomics(ty), natively(Cpu::Baseline));
    }
}

#[test]
fn so_do_the_instructions_that_only_some_processors_have() {
    for &ty in Type::ALL {
        let mut cases = arithmetic(ty);
        cases.retain(|case| !case.code.contains(','));
        check(ty, &cases, natively(Cpu::Native));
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

#[test]
fn a_zero_between_arithmetic_and_its_branch_keeps_the_flags() {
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
    let ended = run_on(Cpu::Baseline, checked(OptLevel::O0).allocator(Meddler::default), module, "", &[]);
    assert_eq!(ended.status, Some(7));
}
