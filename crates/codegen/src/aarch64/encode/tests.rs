//! Every form of every instruction must have the bytes that GNU's and LLVM's assemblers give its text.

use crate::Platform;
use crate::aarch64::immediates::{pattern, small_float, small_float_value};
use crate::aarch64::inst::*;
use crate::aarch64::registers::{SP, ZERO};
use crate::binary::Referent;
use crate::emit::Item;
use crate::risc::Width::{Narrow, Wide};
use crate::risc::testing::{WIDTHS, accesses, assert_alike, both_ways, each};
use crate::risc::{Access, Register, Transfer, Width};
use kempe_ir::{Declarations, Scalar};
use std::collections::{BTreeSet, HashSet};

const BOTH: [bool; 2] = [false, true];

/// Four different registers, so that each number is seen in each field.
fn quartets(make: fn(u8) -> Register, count: u8) -> Vec<[Register; 4]> {
    (0..count).map(|first| [0, 7, 13, 22].map(|step| make((first + step) % count))).collect()
}

/// Every logical immediate, by its definition.
fn patterns(width: Width) -> BTreeSet<u64> {
    let mut all = BTreeSet::new();
    for size in [2, 4, 8, 16, 32, 64].into_iter().filter(|&size| size <= width.bits()) {
        for (ones, rotation) in (1..size).flat_map(|ones| (0..size).map(move |rotation| (ones, rotation))) {
            all.insert((0..width.bits()).map(|bit| u64::from((bit + rotation) % size < ones) << bit).sum());
        }
    }
    all
}

fn integer_instructions(all: &mut Vec<Inst>) {
    let (registers, [d, n, m, _]) = (quartets(Register::int, 31), quartets(Register::int, 31)[3]);
    each!(width in WIDTHS, [d, n, m, a] in registers => {
        each!(op in Alu::ALL => all.push(Inst::Alu(op, width, d, n, Second::Register(m))));
        each!(op in Unary::ALL => all.push(Inst::Unary(op, width, d, n)));
        each!(op in Binary::ALL => all.push(Inst::Binary(op, if op.bits() >> 31 == 1 { Wide } else { width }, d, n, m)));
        each!(op in Multiply::ALL, sum in [a, ZERO] => all.push(Inst::Multiply(op, if op.is_long() { Wide } else { width }, d, n, m, sum)));
        each!(op in Ordered::ALL, base in [n, SP] => all.push(Inst::Ordered(op, width, d, base)));
        all.extend([Inst::StoreExclusive(width, d, n, m), Inst::StoreExclusive(width, d, ZERO, SP), Inst::ThreadPointer(d)]);
        all.extend([Transfer::Call, Transfer::Jump].map(|how| Inst::Transfer(how, Err(d))));
    });
    each!(width in WIDTHS => {
        let bits = width.bits();
        each!(op in Alu::ALL => {
            let (to, last) = (if op.sets_flags() { ZERO } else { d }, bits - 1);
            each!(shift in Shift::ALL, count in [1, 6, last], first in [n, ZERO] => if op.is_logic() || shift != Shift::Rotate {
                all.push(Inst::Alu(op, width, to, first, Second::Shifted(m, shift, count)));
            });
            all.extend([(ZERO, m), (n, ZERO)].map(|(a, b)| Inst::Alu(op, width, to, a, Second::Register(b))));
            if !op.is_logic() {
                each!(value in [0, 1, 0xfff, 0x1000, 0xff_f000] => all.push(Inst::Alu(op, width, to, n, Second::Immediate(value))));
                each!(how in Extension::ALL, count in [0, 1, 4] => all.push(Inst::Alu(op, width, to, n, Second::Extended(m, how, count))));
            }
        });
        for (value, op) in patterns(width).into_iter().zip([Alu::And, Alu::Or, Alu::Xor, Alu::Ands].into_iter().cycle()) {
            all.push(Inst::Alu(op, width, d, if op == Alu::Or { ZERO } else { n }, Second::Immediate(value)));
        }
        for shift in (0..bits).step_by(16) {
            each!(op in Move::ALL, value in [1, 0x8000, 0x1234] => all.push(Inst::Move(op, width, d, value, shift)));
        }
        all.extend([Move::Zero, Move::Not].map(|op| Inst::Move(op, width, d, 0, 0)));
        for (low, count) in (0..bits).flat_map(|low| (1..=bits - low).map(move |count| (low, count))) {
            each!(fill in Fill::ALL => {
                all.push(Inst::Extract(fill, width, d, n, low, count));
                all.extend((low > 0).then_some(Inst::Insert(fill, width, d, n, low, count)));
            });
        }
        all.extend((0..bits).flat_map(|count| [n, m].map(|low| Inst::Funnel(width, d, n, low, count))));
        each!(op in Select::ALL[..4], code in Code::ALL, (a, b) in [(n, m), (n, n), (ZERO, ZERO), (n, ZERO)] => {
            all.push(Inst::Select(op, width, d, a, b, code));
        });
    });
    each!(op in [Alu::Add, Alu::Sub], (to, from) in [(SP, SP), (d, SP), (SP, n)] => {
        all.extend([Second::Immediate(0), Second::Immediate(16), Second::Register(m)].map(|b| Inst::Alu(op, Wide, to, from, b)));
    });
}

fn float_instructions(all: &mut Vec<Inst>) {
    let integer = Register::int(21);
    each!(width in WIDTHS, [d, n, m, _] in quartets(Register::float, 32) => {
        each!(op in FloatUnary::ALL => all.push(Inst::FloatUnary(op, width, d, n)));
        each!(op in FloatBinary::ALL => all.push(Inst::FloatBinary(op, width, d, n, m)));
        each!(op in Bytes::ALL => all.push(Inst::Bytes(op, d, n)));
        each!(code in Code::ALL => all.push(Inst::Select(Select::Float, width, d, n, m, code)));
        all.extend([Inst::FloatCompare(width, n, Some(m)), Inst::FloatCompare(width, n, None), Inst::FloatZero(d)]);
        each!(op in Conversion::ALL, other in WIDTHS => all.extend(match op {
            Conversion::Precision => (width != other).then_some(Inst::Convert(op, width, d, other, n)),
            Conversion::FromBits | Conversion::ToBits if width != other => None,
            Conversion::FromBits | Conversion::FromSigned | Conversion::FromUnsigned => Some(Inst::Convert(op, width, d, other, integer)),
            _ => Some(Inst::Convert(op, width, integer, other, n)),
        }));
    });
    each!(width in WIDTHS => all.extend((0..=u8::MAX).map(|code| Inst::FloatConstant(width, Register::float(9), code))));
}

fn memory_instructions(all: &mut Vec<Inst>, declarations: &mut Declarations) {
    let [data, thread] = ["data", "thread"].map(|name| declarations.symbol(name));
    let [_, _, base, index] = quartets(Register::int, 31)[4];
    each!(access in accesses(), base in [base, SP] => {
        let pair = [5, 30].map(if access.scalar.is_float() { Register::float } else { Register::int });
        let size = access.scalar.size() as i32;
        let mut offsets = [0, size, 4095 * size, 1, 255, -1, -256].map(|offset| Offset::Fixed(offset, Step::None)).to_vec();
        each!(step in [Step::Before, Step::After], offset in [1, 255, -256] => offsets.push(Offset::Fixed(offset, step)));
        each!(how in [None, Some(Extension::U32), Some(Extension::I32)], is_scaled in BOTH => offsets.push(Offset::Index(index, how, is_scaled)));
        offsets.push(Offset::Low(Reference::Direct(Referent::Symbol(data), 24)));
        all.extend(offsets.into_iter().map(|offset| Inst::Access(access, pair[0], base, offset)));
        each!(step in [Step::None, Step::Before, Step::After], offset in [0, size, 63 * size, -64 * size] => {
            all.extend((size >= 4).then_some(Inst::Pair(access, pair, base, offset, step)));
        });
    });
    all.push(Inst::Access(Access::store(Scalar::I32), ZERO, base, Offset::Fixed(4, Step::None)));
    each!(reference in [Reference::Direct(Referent::Symbol(data), 8), Reference::Got(data), Reference::Descriptor(thread)] => {
        all.extend([Inst::Page(base, reference), Inst::Access(Access::load(Scalar::I64, Wide), index, base, Offset::Low(reference))]);
        all.extend((reference != Reference::Got(data)).then_some(Inst::AddLow(index, base, reference)));
    });
    all.extend([Transfer::Call, Transfer::Jump].map(|how| Inst::Transfer(how, Ok(data))));
    all.extend(["x30", "s1", "lr"].map(|name| Inst::Transfer(Transfer::Call, Ok(declarations.symbol(name)))));
    all.push(Inst::CallDescriptor(thread, index));
}

fn branches() -> Vec<Item<'static, Inst>> {
    let value = Register::int(27);
    let mut tests: Vec<_> = Code::ALL.iter().map(|&code| Test::Flags(code)).collect();
    each!(wanted in BOTH => {
        tests.extend(WIDTHS.map(|width| Test::IsZero(width, value, wanted)));
        tests.extend([0, 31, 32, 63].map(|bit| Test::IsSet(value, bit, wanted)));
    });
    let mut items = Vec::new();
    each!(test in tests, gap in [0, 5] => items.extend(both_ways(|to| Inst::JumpIf(test, to), gap, Inst::Fence)));
    // These are as far as each can go.
    items.extend(both_ways(|to| Inst::JumpIf(Test::IsSet(value, 1, true), to), (1 << 13) - 3, Inst::Fence));
    items.extend(both_ways(|to| Inst::JumpIf(Test::IsZero(Narrow, value, true), to), (1 << 18) - 3, Inst::Return));
    items.extend(both_ways(Inst::Jump, 1000, Inst::Fence));
    items
}

#[test]
#[ignore = "needs .ci/platforms"]
fn aarch64_is_among_the_platforms_whose_assemblers_agree() {
    let (mut declarations, mut all) = (Declarations::default(), vec![Inst::Fence, Inst::Return, Inst::Trap]);
    integer_instructions(&mut all);
    float_instructions(&mut all);
    memory_instructions(&mut all, &mut declarations);
    // All but the two branches, which come apart.
    assert_eq!(all.iter().map(std::mem::discriminant).collect::<HashSet<_>>().len(), 28);
    let all = Vec::from_iter(all.into_iter().map(Item::Inst));
    for assembler in [&["aarch64-linux-gnu-as"][..], &["llvm-mc-19", "--triple=aarch64-linux-gnu", "--filetype=obj"]] {
        assert_alike(Platform::AArch64, assembler, declarations.clone(), &all);
        assert_alike(Platform::AArch64, assembler, Declarations::default(), &branches());
    }
}

#[test]
fn just_the_rotated_runs_are_logical_immediates() {
    for width in WIDTHS {
        let (valid, mask) = (patterns(width), u64::MAX >> (64 - width.bits()));
        for near in valid.iter().flat_map(|&value| [value, value ^ 1, value ^ 1 << 17, value.wrapping_mul(5) & mask]) {
            assert_eq!(pattern(near, width).is_some(), valid.contains(&near), "{near:#x}");
        }
    }
}

#[test]
fn a_small_float_has_four_bits_of_fraction_and_a_small_exponent() {
    assert_eq!([1.0, -0.125, 31.0].map(small_float), [0x70, 0xc0, 0x3f].map(Some));
    assert_eq!([0.0, 0.1, 32.0, 0.0625, 1.03125, f64::NAN].map(small_float), [None; 6]);
    assert!((0..=u8::MAX).all(|code| small_float(small_float_value(code)) == Some(code)));
}
