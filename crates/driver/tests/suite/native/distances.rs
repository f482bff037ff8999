//! Offsets that no instruction can hold, and branches that go further than one can.

use crate::support::*;
use crate::tools::{Tools, test_on};
use kempe::{OptLevel, Platform};
use std::fmt::Write;

test_on! {
    all: every_offset_finds_its_place, every_branch_gets_past_a_long_block;
}

/// Each is stored through an offset, and loaded through an address that C has worked out.
fn every_offset_finds_its_place(tools: &Tools) {
    let limits = [256, 512, 2048, 4096, 8192, 16384, 32768, 1 << 20, 1 << 23, 1 << 24, 0x7fff_f800, 0x7fff_fff7];
    let sizes = limits.into_iter().flat_map(|limit: i64| [limit - 8, limit - 1, limit, limit + 8]);
    let (mut text, mut checks) = (String::from("export data $near align 8 { zeros 17000000 }\n"), String::new());
    for (index, offset) in sizes.flat_map(|size| [size, -size]).enumerate() {
        let (scalar, c) = [("u8", "unsigned char"), ("i32", "int"), ("i64", "i64")][index % 3];
        let at_symbol = if (0..16_999_000).contains(&offset) { offset } else { 0 };
        writeln!(
            text,
            "export function $f{index}(%p: i64) -> i64 {{\n@e:\n%old: i64 = load.{scalar} [%p{offset:+}]
            store.{scalar} [%p{offset:+}], 77\nstore.{scalar} [$near+{at_symbol}], %old\n%q: i64 = add %p, {offset}\nreturn %q\n}}"
        )
        .unwrap();
        writeln!(
            checks,
            "{{ i64 f{index}(i64); {c} cell = {index}, copy; i64 at = (i64)&cell;
            if (f{index}(at - ({offset}LL)) != at || *(volatile {c} *)at != 77) return {index} + 1;
            memcpy(&copy, near + {at_symbol}, sizeof copy); if (copy != {index}) return {index} + 1; }}"
        )
        .unwrap();
    }
    let driver = format!("#include <string.h>\nextern char near[];\nint main(void) {{ {checks} return 0; }}");
    for level in [OptLevel::O0, OptLevel::O1] {
        assert_eq!(tools.run_with_c(checked(level), kir(&text), &driver).status, Some(0), "{level:?}");
    }
}

/// A loop has each kind of branch, over a block of stores that take several instructions each.
fn every_branch_gets_past_a_long_block(tools: &Tools) {
    // The last passes 1 MiB, which matters once for each processor with short instructions.
    let goes_furthest = matches!(tools.platform, Platform::AArch64 | Platform::RiscV64);
    for count in [300u64, 2_000, 70_000].into_iter().filter(|&count| count < 10_000 || goes_furthest) {
        let stores = (0..count)
            .map(|index| format!("store.i64 [%p+{}], {}\n", 70_001 + index % 8, 0x0123_4567_89ab_cdef + index));
        let module = kir(&format!(
            "export function $f(%p: i64, %n: i64) -> i64 {{
            @entry:\n%runs: i64 = copy 0\njump @bit
            @bit:\n%bit: i64 = and %n, 2\nbranch %bit, @next, @less odds 1, 99
            @less:\n%less: i32 = lt %n, 5\nbranch %less, @next, @table odds 1, 99
            @table:\nswitch %n, 5: @long, 8: @long, 9: @next, 12: @long, 13: @next, else @next odds 99, 99, 1, 99, 1, 1
            @long:\n%runs = add %runs, 1\n{}jump @next
            @next:\n%n = sub %n, 1\nbranch %n, @bit, @done
            @done:\nreturn %runs
            }}",
            String::from_iter(stores)
        ));
        let driver = "i64 f(char *, i64); char memory[80000]; int main(void) { return f(memory, 20); }";
        // Both forms are tried, since each has its own way of lengthening a branch.
        for _ in 0..2 {
            assert_eq!(tools.run_with_c(checked(OptLevel::O0), module.clone(), driver).status, Some(3), "{count}");
        }
    }
}

#[test]
fn an_address_that_no_relocation_is_narrow_enough_for_is_refused() {
    for (platform, scalar, bits) in [(Platform::AArch64, "u8", 8), (Platform::RiscV64, "u16", 16)] {
        let module = kir(&format!("export data $d {{ {scalar} $other }}"));
        let error = checked(OptLevel::O0).target(platform).compile_object(module).unwrap_err();
        assert_contains(&error.to_string(), &format!("holds an address in {bits} bits"));
    }
}

#[test]
fn the_copies_that_a_tail_function_pops_count_towards_its_frame() {
    let text = "type ^big size 1073741800 align 16 { 0: i64 }
        export tail function $f(%p: ^big) {\nslot &s size 1073741824 align 16\n@e:\ncall $g(&s)\nreturn\n}";
    for &platform in Platform::ALL {
        let error = checked(OptLevel::O0).target(platform).compile(kir(text)).unwrap_err();
        assert_contains(&error.to_string(), "its frame and arguments take more than");
    }
}
