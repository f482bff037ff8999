//! What each pass does to a small example, written out.

use crate::support::*;
use kempe::{Entry, Module, OptLevel, Runner};

/// A function of `x`, `y`, `z` and a pointer `p`, with `;` for line ends.
fn function(body: &str) -> Module {
    let body = body.replace(';', "\n").replace(": @", ":\n@");
    kir(&format!("export function $f(%x: i64, %y: i64, %z: i64, %p: i64) -> i64 {{\n{body}\n}}"))
}

/// The body after `passes`, on one line and without the types of variables.
fn result(passes: &str, body: &str) -> String {
    let text = after(passes, function(body)).to_string().replace(": i64", "").replace(": i32", "");
    let lines = text.lines().skip_while(|line| !line.contains("function")).skip(1).take_while(|&line| line != "}");
    lines.map(str::trim).collect::<Vec<_>>().join("; ").replace(":;", ":")
}

#[test]
fn value_numbering_survives_an_overwritten_variable() {
    let body = "@e:; %a: i64 = add %x, %y; %b: i64 = add %a, %z; %b = add %b, %y; %c: i64 = add %a, %z;
        call $use(%b, %c); return 0";
    insta::assert_snapshot!(result("lvn dce", body), @"@e: %a = add %x, %y; %b = add %a, %z; %b.1 = add %y, %b; call $use(%b.1, %b); return 0");
}

#[test]
fn value_numbering_sees_through_copies_and_the_order_of_operands() {
    let body = "@e:; %a: i64 = copy %x; %b: i64 = mul %x, %y; %c: i64 = mul %y, %a; call $use(%b, %c); return 0";
    insta::assert_snapshot!(result("lvn dce", body), @"@e: %b = mul %x, %y; call $use(%b, %b); return 0");
}

#[test]
fn copies_and_dead_code_go_after_common_subexpressions() {
    let body = "@e:; %a: i64 = add %x, %y; %t1: i64 = copy %a; %b: i64 = add %a, %z; %t2: i64 = copy %b;
        %c: i64 = copy %t1; %a = copy %b; call $use(%a, %b, %c); return 0";
    insta::assert_snapshot!(result("local-copy-prop local-dce", body), @"@e: %a = add %x, %y; %b = add %a, %z; %c = copy %a; call $use(%b, %b, %c); return 0");
}

#[test]
fn a_constant_is_propagated_only_where_it_alone_reaches() {
    assert_contains(&after("const-prop", load("ir/reaching.kir")).to_string(), "%term: i64 = mul 4, %b");
}

#[test]
fn constant_propagation_folds_branches() {
    let body =
        "@e:; %k: i64 = copy 3; jump @t; @t:; %c: i32 = lt %k, 5; branch %c, @a, @b; @a:; return %x; @b:; return %y";
    assert_eq!(result("const-prop simplify-cfg dce", body), "@e: return %x");
}

#[test]
fn an_expression_is_reused_only_if_every_path_has_it() {
    let both = "@e:; branch %z, @l, @r; @l:; %a: i64 = mul %x, %y; jump @j; @r:; %a = mul %x, %y; jump @j;
        @j:; %b: i64 = mul %x, %y; call $use(%a, %b); return 0";
    let joined = |body: &str| result("cse", body).split_once("@j:").unwrap().1.contains("mul");
    assert!(!joined(both));
    assert!(joined(&both.replace("%a = mul %x, %y", "%a = mul %x, %y; %x = copy 1")));
}

#[test]
fn a_load_is_reused_until_a_store_or_call_may_change_it() {
    for passes in ["cse", "gvn"] {
        let loads = |between: &str| {
            let body = format!(
                "slot &s size 8 align 8; @e:; %a: i64 = load.i64 [%p]; {between}; jump @n;
                @n:; %b: i64 = load.i64 [%p]; call $use(%a, %b); return 0"
            );
            result(passes, &body).matches("load").count()
        };
        assert_eq!(["store.i64 [&s], 1", "store.i64 [%x], 1", "call $g()"].map(loads), [1, 2, 2], "{passes}");
    }
}

#[test]
fn a_copy_is_propagated_until_its_source_changes() {
    let body = "@e:; %a: i64 = copy %x; jump @n; @n:; call $use(%a); %x = copy 0; jump @m; @m:; return %a";
    insta::assert_snapshot!(result("copy-prop", body), @"@e: %a = copy %x; jump @n; @n: call $use(%x); %x = copy 0; jump @m; @m: return %a");
}

#[test]
fn a_division_that_may_trap_is_neither_removed_nor_hoisted() {
    let unused = "@e:; %a: i64 = div %x, %y; %b: i64 = div %x, 7; return 0";
    assert_eq!(result("dce", unused), "@e: %a = div %x, %y; return 0");
    let guarded = function(
        "@e:; %s: i64 = copy 0; jump @t; @t:; branch %z, @b, @x;
        @b:; %q: i64 = div %x, %y; %s = add %s, %q; %z = sub %z, 1; jump @t; @x:; return %s",
    );
    for passes in ["licm", "rotate licm", "if-convert", "gvn sink"] {
        let module = after(passes, guarded.clone());
        assert!(interpret(&module, &Entry::function("f", [1i64, 0, 0])).is_ok(), "{passes}");
        assert!(interpret(&module, &Entry::function("f", [1i64, 0, 1])).is_err(), "{passes}");
    }
}

#[test]
fn a_slot_becomes_a_variable_unless_its_address_escapes() {
    let body = "slot &a size 8 align 8; slot &b size 8 align 8; @e:; store.i64 [&a], %x; store.i64 [&b], %y;
        call $g(&b); %u: i64 = load.i64 [&a]; %v: i64 = load.i64 [&b]; %w: i64 = add %u, %v; return %w";
    insta::assert_snapshot!(result("promote lvn dce", body), @"slot &b size 8 align 8; @e: store.i64 [&b], %y; call $g(&b); %v = load.i64 [&b]; %w = add %x, %v; return %w");
}

#[test]
fn leaving_ssa_form_loses_no_copy_and_no_swap() {
    let module = after("ssa gvn leave-ssa copy-prop fuse-copies dce", load("ir/parameters.kir"));
    assert!(module.functions.iter().flat_map(|function| function.blocks.values()).all(|block| block.params.is_empty()));
    assert_eq!(interpret(&module, &no_arguments()).unwrap(), "9 21 12\n");
}

#[test]
fn ssa_form_has_no_dead_parameters() {
    let body = "@e:; branch %z, @l, @j; @l:; %x = copy 1; %y = copy 2; call $use(%y); jump @j; @j:; return %x";
    insta::assert_snapshot!(result("ssa", body), @"@e: branch %z, @l, @j(%x); @l: %x.1 = copy 1; %y.1 = copy 2; call $use(%y.1); jump @j(%x.1); @j(%x.2): return %x.2");
}

#[test]
fn conditional_constant_propagation_is_optimistic_in_loops() {
    let body = "@e:; %k: i64 = copy 1; jump @t; @t:; branch %k, @s, @c; @c:; %k = copy 2; jump @s;
        @s:; %x = sub %x, 1; branch %x, @t, @x; @x:; return %k";
    assert_contains(&result("sccp", body), "return 1");
}

#[test]
fn a_partial_redundancy_moves_to_the_path_that_lacks_it() {
    let body = "@e:; branch %z, @l, @r; @l:; %a: i64 = mul %x, %y; call $use(%a); jump @j; @r:; jump @j;
        @j:; %b: i64 = mul %x, %y; return %b";
    insta::assert_snapshot!(result("gvn dce", body), @"@e: branch %z, @l, @r; @l: %a = mul %x, %y; call $use(%a); jump @j(%a); @r: %0 = mul %x, %y; jump @j(%0); @j(%b): return %b");
}

#[test]
fn stores_are_forwarded_and_overwritten_ones_go() {
    let body = "@e:; store.i64 [%p], %x; %a: i64 = load.i64 [%p]; store.i64 [%p+8], %y; store.i64 [%p], %z; return %a";
    assert_eq!(result("gvn dce dse", body), "@e: store.i64 [%p+8], %y; store.i64 [%p], %z; return %x");
}

#[test]
fn a_loop_is_rotated_and_its_invariants_leave_it() {
    let body = "@e:; jump @t; @t:; branch %z, @b, @x;
        @b:; %k: i64 = mul %x, %y; store.i64 [%p], %k; %z = sub %z, 1; jump @t; @x:; return 0";
    insta::assert_snapshot!(result("rotate licm simplify-cfg", body), @"@e: branch %z, @b0(%z), @x; @x: return 0; @b(%z.1): store.i64 [%p], %k; %z.2 = sub %z.1, 1; branch %z.2, @b(%z.2), @x; @b0(%z.3): %k = mul %x, %y; jump @b(%z.3)");
}

#[test]
fn a_short_diamond_becomes_a_select() {
    let body = "@e:; %c: i32 = lt %x, %y; branch %c, @l, @j; @l:; %x = copy %y; jump @j; @j:; return %x";
    insta::assert_snapshot!(result("if-convert simplify-cfg", body), @"@e: %c = lt %x, %y; %x.1 = select %c, %y, %x; return %x.1");
}

#[test]
fn a_branch_that_an_edge_decides_is_skipped() {
    let body = "@e:; branch %z, @l, @r; @l:; call $g(); %c: i64 = copy 1; jump @j; @r:; %c = copy 0; jump @j;
        @j:; branch %c, @a, @b; @a:; return %x; @b:; return %y";
    assert_eq!(result("gvn thread simplify-cfg", body).matches("branch").count(), 1);
}

#[test]
fn a_tree_of_comparisons_becomes_a_switch() {
    let text = after("promote ssa simplify-cfg switch", load("import/vowels.ssa")).to_string();
    let switch = text.split_once("switch").unwrap().1;
    for vowel in "aeiou".bytes() {
        assert_contains(switch, &format!("{vowel}: @vowel"));
    }
}

#[test]
fn a_self_tail_call_takes_no_stack() {
    let mut module = function(
        "@e:; branch %x, @m, @d; @m:; %x = sub %x, 1; %y = add %y, 2; %r: i64 = call $f(%x, %y, %z, %p); return %r;
        @d:; return %y",
    );
    let run = |module: &Module| {
        Runner::new().interpret(std::slice::from_ref(module), &Entry::function("f", [2_000_000i64]), &mut Vec::new())
    };
    assert_contains(&run(&module).unwrap_err().to_string(), "stack overflow");
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    assert_eq!(run(&module).unwrap().value, 4_000_000);
}

#[test]
fn inlining_removes_private_functions_and_leaves_what_needs_its_own_frame() {
    let is_kept = |header: &str, body: &str, call: &str| {
        let text = format!(
            "function $callee({header}) {{\nslot &s size 200 align 8\n@e:\n{body}\nreturn\n}}
            export function $main() {{\n@e:\ncall $callee({call})\njump @e\n}}"
        );
        after("inline", kir(&text)).function("callee").is_some()
    };
    assert!(!is_kept("", "call $g(&s)", ""));
    assert!(is_kept("", "%r: i32 = call $setjmp(&s)", ""));
    assert!(is_kept("", "%r: i64 = alloca 64\ncall $g(%r)", ""));
    assert!(is_kept("...", "vastart &s\ncall $g(&s)", "..., 1"));
}
