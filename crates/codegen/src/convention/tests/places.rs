//! Where each convention puts arguments, against its platform's rules and examples.

use super::models::WINDOWS;
use super::parse;
use crate::aarch64::abi::Aapcs;
use crate::convention::{Assigner, Passing};
use crate::riscv64::abi::Lp64d;
use crate::{ArgumentPlace, Convention, INT, Target, X86_64};
use kempe_regalloc::Reg;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// The places of the arguments and the result of `signature`. The arguments after `...` are variadic.
///
/// A number is an offset in the stack, `+` joins pieces, `*` is by address, and `@` is an aggregate on the stack.
fn places(convention: &Convention, signature: &str) -> String {
    let named = signature.split(", ").position(|word| word == "...").unwrap_or(usize::MAX);
    let (arguments, result) = signature.split_once(" -> ").unwrap_or((signature, "i64"));
    let params = arguments.split(", ").filter(|&word| word != "...").enumerate();
    let params: Vec<String> = params.map(|(index, abi)| format!("%p{index}: {abi}")).collect();
    let types = "type ^either size 4 align 4 { 0: f32, 0: f32 }; type ^opaque size 8 align 8 {}";
    let module = parse(&format!("{types}; function $f({}) -> {result} {{; @e:; trap; }}", params.join(", ")));
    let place = |place| match place {
        ArgumentPlace::Reg(class, reg) => format!("{}{}", if class == INT { 'r' } else { 'f' }, reg.index()),
        ArgumentPlace::Stack(offset) => offset.to_string(),
    };
    let show = |passing| match passing {
        Passing::Scalar(carrier) => place(carrier.place),
        Passing::Pieces(pieces) => pieces.iter().map(|piece| place(piece.place)).collect::<Vec<_>>().join("+"),
        Passing::OnStack(offset) => format!("@{offset}"),
        Passing::ByAddress(address) => format!("*{}", place(address)),
    };
    let (function, mut assigner) = (&module.functions[0], Assigner::new(convention, &module.declarations));
    let result = show(assigner.result(function.result.unwrap()));
    let params = function.params.iter().enumerate();
    let shown: Vec<String> = params.map(|(index, param)| show(assigner.argument(param.abi, index >= named))).collect();
    if signature.contains("->") { format!("{} -> {result}", shown.join(" ")) } else { shown.join(" ") }
}

#[track_caller]
fn check(convention: &Convention, examples: &[(&str, &str)]) {
    for &(signature, expected) in examples {
        assert_eq!(places(convention, signature), expected, "{signature}");
    }
}

#[test]
fn system_v() {
    let target = X86_64::default();
    let convention = target.convention();
    let [rdi, rsi, rdx, rcx, r8, r9] = std::array::from_fn(|index| convention.abi().argument_registers(INT)[index]);
    let names = [rdi, rsi, rdx, rcx, r8, r9].map(|reg| target.registers(false)[INT].register_name(reg));
    assert_eq!(names, ["rdi", "rsi", "rdx", "rcx", "r8", "r9"]);
    let [rdi, rsi, rdx, rcx, r8, r9] = [rdi, rsi, rdx, rcx, r8, r9].map(|reg| format!("r{}", reg.index()));
    check(
        convention,
        &[
            ("i32, i32, ^mixed, i32, f64, ^longs3", &format!("{rdi} {rsi} {rdx}+f0 {rcx} f1 @0")),
            // An aggregate that does not fit leaves the last register to what follows.
            ("^longs2, ^longs2, i64, ^longs2, i8, i8", &format!("{rdi}+{rsi} {rdx}+{rcx} {r8} @0 {r9} 16")),
            ("^packed, ^floats3, i64 -> ^longs3", &format!("@0 f0+f1 {rsi} -> *{rdi}")),
        ],
    );
}

#[test]
fn aapcs64() {
    check(
        &Convention::of(Aapcs::Standard),
        &[
            ("f32, ^doubles4, ^floats3 -> ^doubles4", "f0 f1+f2+f3+f4 f5+f6+f7 -> f0+f1+f2+f3"),
            ("^doubles4, ^floats3, ^doubles2, f32, i8", "f0+f1+f2+f3 f4+f5+f6 @0 16 r0"),
            ("^longs3, ^mixed -> ^longs3", "*r0 r1+r2 -> *r8"),
            ("i32, ^aligned, i32", "r0 r2+r3 r4"),
            ("^longs2, ^longs2, ^longs2, i64, ^longs2, i8, i8", "r0+r1 r2+r3 r4+r5 r6 @0 16 24"),
            ("i64, ..., f64, i32", "r0 f0 r1"),
            ("^either, ^opaque", "f0 *r0"),
        ],
    );
}

#[test]
fn apple() {
    check(
        &Convention::of(Aapcs::Apple),
        &[
            ("i8, i8, i8, i8, i8, i8, i8, i8, i8, i8, i32, i16", "r0 r1 r2 r3 r4 r5 r6 r7 0 1 4 8"),
            ("i32, ^aligned", "r0 r1+r2"),
            ("i64, ..., i32, f64, ^floats3, ^longs3", "r0 0 8 @16 *32"),
        ],
    );
}

#[test]
fn lp64d() {
    check(
        &Convention::of(Lp64d),
        &[
            ("^mixed, ^small, ^packed, ^floats3 -> ^mixed", "r0+f0 f1+r1 r2+f2 r3+r4 -> r0+f0"),
            ("^doubles2, ^doubles2, ^doubles2, f64, ^doubles2, f32, f32", "f0+f1 f2+f3 f4+f5 f6 r0+r1 f7 r2"),
            ("^longs2, ^longs2, ^longs2, i64, ^longs2, i32", "r0+r1 r2+r3 r4+r5 r6 r7+0 8"),
            ("i64, ..., ^aligned, f64, ^mixed, ^aligned, i64", "r0 r2+r3 r4 r5+r6 @0 16"),
            ("^doubles4 -> ^longs3", "*r1 -> *r0"),
            ("^float, ^either, ^opaque", "f0 r0 *r1"),
        ],
    );
}

/// The first four are `func3` of the examples of arguments, and `func1`, `func3` and `func4` of those of results.
#[test]
fn windows_x64() {
    check(
        &Convention::of(WINDOWS),
        &[
            ("i32, f64, i32, f32, i32, f32", "r0 f1 r2 f3 32 40"),
            ("i32, f32, i32, i32, i32 -> i64", "r0 f1 r2 r3 32 -> r0"),
            ("i32, f64, i32, f32 -> ^ints3", "r1 f2 r3 32 -> *r0"),
            ("i32, f64, i32, f32 -> ^ints2", "r0 f1 r2 f3 -> r0"),
            ("^byte, ^three, ^float, ^doubles2, ^short, ^packed", "r0 *r1 r2 *r3 32 *40"),
        ],
    );
}

#[test]
fn a_convention_is_a_plain_value() {
    fn simple(
        result: u8,
    ) -> impl Clone + std::fmt::Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {
        Convention::new(vec![Reg::new(0)], Vec::new(), Reg::new(result), Reg::new(0))
    }
    assert_eq!(simple(0), simple(0));
    assert_ne!(simple(0), simple(1));
    assert_eq!(X86_64::default().convention(), X86_64::default().convention());
    assert_ne!(Convention::of(Lp64d), Convention::of(WINDOWS));
}
