//! Changes that enable each other take a number of analyses that does not grow with the chain.

use crate::support::*;
use kempe::opt::driving::{Settings, Workspace};
use kempe::{OptLevel, Pipeline};

/// Puts each statement in a block of its own, with branches that keep the blocks from merging.
fn across_blocks(statements: impl Iterator<Item = String>, result: &str) -> String {
    let mut text = String::from("export function $f(%x: i64, %v0: i64, %w0: i64) -> i64 {\n@entry:\njump @b0\n@b0:\n");
    for (number, statement) in (1..).zip(statements) {
        text += &format!(
            "{statement}\nbranch %x, @s{number}, @b{number}\n@s{number}:\ncall $g()\njump @b{number}\n@b{number}:\n"
        );
    }
    text + &format!("{result}\n}}")
}

/// Checks how many multiplications `-O1` leaves, with a short chain and a long one.
fn check(program: impl Fn(usize) -> String, left: impl Fn(usize) -> usize) {
    let analyses = [10, 300].map(|length| {
        let (mut module, mut workspace) = (kir(&program(length)), Workspace::default());
        let driven = Pipeline::new(OptLevel::O1).drive(&mut module, Settings::default(), |batch, job| {
            batch.iter_mut().try_for_each(|function| job(function, &mut workspace, &mut |_| {}))
        });
        driven.unwrap();
        assert_eq!(module.to_string().matches("= mul").count(), left(length), "{module}");
        workspace.analyses
    });
    assert!(analyses[0] == analyses[1] && analyses[0] <= 4, "{analyses:?}");
}

fn chain(name: char, factor: &str, length: usize) -> impl Iterator<Item = String> {
    (0..length).map(move |link| format!("%{name}{}: i64 = mul %{name}{link}, {factor}", link + 1))
}

#[test]
fn a_dead_chain() {
    check(|length| across_blocks(chain('v', "%x", length), "return 0"), |_| 0);
}

#[test]
fn a_dead_cycle() {
    let close = |length| format!("%v0 = copy %v{length}\nbranch %w0, @b0, @end\n@end:\nreturn 0");
    check(|length| across_blocks(chain('v', "%x", length), &close(length)), |_| 0);
}

#[test]
fn a_chain_of_constants() {
    let statements = |length| ["%k0: i64 = copy 1".into()].into_iter().chain(chain('k', "3", length));
    check(|length| across_blocks(statements(length), &format!("return %k{length}")), |_| 0);
}

#[test]
fn a_long_expression_computed_twice() {
    let program = |length| {
        let second = chain('w', "%x", length).map(|statement| statement.replace("%w0", "%v0"));
        across_blocks(chain('v', "%x", length).chain(second), &format!("call $use(%v{length})\nreturn %w{length}"))
    };
    check(program, |length| length);
}

#[test]
fn a_long_expression_computed_twice_from_variables_that_are_assigned_often() {
    // Each chain also keeps its running value in one variable.
    let program = |length| {
        let links = |name| (0..length).map(move |_| format!("%{name} = mul %{name}, %x"));
        let start = |name| format!("%{name}: i64 = add %v0, %w0");
        let merge = "branch %v0, @left, @both\n@left:\n%x = call $g()\n%w0 = copy %x\njump @both\n@both:".to_string();
        let statements = [merge, start('a')].into_iter().chain(links('a')).chain([start('b')]).chain(links('b'));
        across_blocks(statements, "call $use(%a)\nreturn %b")
    };
    check(program, |length| length);
}
