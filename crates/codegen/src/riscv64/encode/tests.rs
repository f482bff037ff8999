//! Every form of every instruction must have the bytes that GNU's assembler gives its text, compressed or not.

use crate::Platform;
use crate::binary::Referent;
use crate::emit::Item;
use crate::risc::testing::{WIDTHS, accesses, assert_alike, both_ways, each};
use crate::risc::{Register, Transfer};
use crate::riscv64::inst::*;
use crate::riscv64::registers::{A0, SP, T6, ZERO};
use kempe_ir::Declarations;
use std::collections::HashSet;

const ASSEMBLER: &[&str] = &["riscv64-linux-gnu-as", "-march=rv64gc", "-mno-relax"];
/// Around each limit and each multiple of the compressed forms.
const IMMEDIATES: [i32; 28] = [
    0, 1, -1, 2, 4, 8, 12, 16, -16, 31, 32, -32, -33, 48, 124, 128, 248, 252, 256, 496, 504, 512, -512, -528, 1020,
    1024, 2047, -2048,
];

/// Both ends of the registers that all compressed forms can name, and those with a meaning to some.
fn some(make: fn(u8) -> Register) -> [Register; 8] {
    [0, 1, 2, 7, 8, 15, 16, 31].map(make)
}

fn instructions(declarations: &mut Declarations) -> Vec<Inst> {
    let (integers, floats) = (some(Register::int), some(Register::float));
    let mut all = vec![Inst::Return, Inst::Trap];
    all.extend(Fence::ALL.iter().map(|&fence| Inst::Fence(fence)));
    each!(to in integers[1..], a in integers => {
        each!(op in Binary::ALL, b in integers => all.push(Inst::Binary(op, to, a, b)));
        each!(op in Immediate::ALL, value in IMMEDIATES => {
            let counts = if op.name().ends_with('w') { 0..32 } else { 0..64 };
            let is_shift = op.name().starts_with("sr") || op.name().starts_with("sll");
            all.extend((!is_shift || counts.contains(&value)).then_some(Inst::Immediate(op, to, a, value)));
        });
        each!(op in Atomic::ALL, width in WIDTHS => all.push(Inst::Atomic(op, width, a, if op == Atomic::Reserve { ZERO } else { A0 }, to)));
        all.extend([1, 31, 32, -1, -32, -33, 0x7_ffff, -0x8_0000].map(|value| Inst::Upper(to, value)));
        all.extend([Transfer::Call, Transfer::Jump].map(|how| Inst::Transfer(how, Err(to))));
    });
    each!(access in accesses(), base in integers[1..], offset in IMMEDIATES => {
        each!(data in if access.scalar.is_float() { floats } else { integers } => all.push(Inst::Access(access, data, base, Offset::Fixed(offset))));
    });
    for number in 0..32 {
        let ([to, a, b], integer) =
            ([0, 11, 21].map(|step| Register::float((number + step) % 32)), Register::int(number));
        all.push(Inst::Binary(Binary::Mul, integer, A0, integer));
        each!(op in Float::ALL, width in WIDTHS, b in [a, b] => {
            let is_comparison = matches!(op, Float::Less | Float::LessOrEqual | Float::Equal);
            all.push(Inst::Float(op, width, if is_comparison { integer } else { to }, a, b));
        });
        each!(op in Unary::ALL => all.push(match op.bits() >> 28 {
            0xc | 0xe => Inst::Unary(op, integer, a),
            0xd | 0xf => Inst::Unary(op, to, integer),
            _ => Inst::Unary(op, to, a),
        }));
    }
    let [data, thread] = ["data", "thread"].map(|name| declarations.symbol(name));
    let direct = Reference::Direct(Referent::Symbol(data), 0);
    each!(reference in [direct, Reference::Got(data), Reference::ThreadIndex(thread), Reference::ThreadOffset(thread)] => {
        all.extend([Inst::High(A0, reference), Inst::AddLow(A0)]);
    });
    each!(access in accesses() => {
        let data = if access.scalar.is_float() { floats[4] } else { A0 };
        all.extend([Inst::High(T6, direct), Inst::Access(access, data, T6, Offset::Low)]);
    });
    all.extend([
        Inst::Transfer(Transfer::Call, Ok(data)),
        Inst::Transfer(Transfer::Jump, Ok(data)),
        Inst::FindThreadLocal,
    ]);
    all
}

/// Branches over gaps around the reach of each form. A filler takes two bytes.
fn branches() -> Vec<Item<'static, Inst>> {
    let mut items = Vec::new();
    each!(test in Test::ALL, (a, b) in [(A0, ZERO), (T6, ZERO), (ZERO, SP), (A0, T6)], gap in [0, 3, 120, 130, 2040, 2050] => {
        items.extend(both_ways(|to| Inst::JumpIf(test, a, b, to), gap, Inst::Return));
    });
    each!(gap in [0, 85, 682, 1020, 1026, 300_000] => items.extend(both_ways(Inst::Jump, gap, Inst::Return)));
    items
}

#[test]
#[ignore = "needs .ci/platforms"]
fn riscv64_is_among_the_platforms_whose_assembler_agrees() {
    let mut declarations = Declarations::default();
    let all = instructions(&mut declarations);
    // All but the three branches. The assembler leaves a far jump to the linker, so the tests that run one check it.
    assert_eq!(all.iter().map(std::mem::discriminant).collect::<HashSet<_>>().len(), 14);
    assert_alike(Platform::RiscV64, ASSEMBLER, declarations, &Vec::from_iter(all.into_iter().map(Item::Inst)));
    assert_alike(Platform::RiscV64, ASSEMBLER, Declarations::default(), &branches());
}
