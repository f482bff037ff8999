//! The command's exit statuses, streams and files.

use crate::support::*;
use std::io::Read;

const EXITS_WITH_3: &str = "export function $main() -> i32 {\n@e:\n  return 3\n}\n";
const ILL_TYPED: &str = "export function $main() -> i32 {\n@e:\n  %x: i32 = add 1, 2.5\n  return %x\n}\n";
const PRINTS_FOR_EVER: &str = "export function $main() {\n@e:\n  call $putchar(10:i32)\n  jump @e\n}\n";

#[test]
fn exit_statuses() {
    let folder = Folder::new().with("3.kir", EXITS_WITH_3).with("bad.kir", ILL_TYPED).with("loop.kir", PRINTS_FOR_EVER);
    assert_eq!(folder.kempe(&["run", "3.kir"]).status, Some(3));
    assert_eq!(folder.kempe(&["check", "3.kir"]).success(), "");
    folder.kempe(&["check", "3.kir", "bad.kir"]).assert_fails(1, "bad.kir:3:3");
    folder.kempe(&["compile", "missing.kir"]).assert_fails(1, "cannot read `missing.kir`");
    folder.kempe(&["compile", "3.kir", "--regs", "2"]).assert_fails(2, "3 to 64");
    folder.kempe(&["compile", "3.kir", "--passes", "lvn,dec"]).assert_fails(2, "did you mean `dce`?");
    folder.kempe(&["compile", "3.txt"]).assert_fails(2, "--from");
    folder.kempe(&["run", "loop.kir", "--fuel", "100"]).assert_fails(70, "trap");
}

#[test]
fn an_error_quotes_its_line() {
    let ended = Folder::new().with("bad.kir", ILL_TYPED).kempe(&["compile", "bad.kir"]);
    assert_eq!(ended.out, "");
    insta::assert_snapshot!(ended.errors, @r"
    error: in function `main`, block `e`, instruction 1: operand 2 is f64, but must be i32
     --> bad.kir:3:3
      |
    3 |   %x: i32 = add 1, 2.5
      |   ^^
    ");
}

#[test]
fn what_compile_writes_can_be_run() {
    let (folder, expected) = (Folder::new(), text_of(fixture("import/primes.out")));
    folder.kempe(&["compile", &fixture("import/primes.bril"), "--emit", "ir", "-o", "p.kir"]).success();
    folder.kempe(&["compile", "p.kir", "--regs", "5", "-o", "p.pasm"]).success();
    assert_eq!(folder.kempe(&["run", "p.pasm", "--", "100"]).success(), expected);
    let mut piped = folder.command(KEMPE, &["run", "-", "--from", "pasm", "--", "100"]);
    assert_eq!(finish(&mut piped, &text_of(folder.path("p.pasm"))).success(), expected);
    assert_eq!(folder.names(), ["p.kir", "p.pasm"]);
}

#[test]
fn the_last_of_a_repeated_option_counts() {
    let compile = |options: &[&str]| kempe(&[&["compile", &fixture("ir/gcd.kir")], options].concat()).success();
    assert_eq!(compile(&["-O2", "--regs", "9", "-O0", "--regs", "3"]), compile(&["-O0", "--regs", "3"]));
}

#[test]
fn statistics_and_timings_stay_off_standard_output() {
    let folder = Folder::new();
    let ended = folder.kempe(&["run", &fixture("toy/queens.kir"), "--regs", "3", "--stats", "s.json", "--time-passes"]);
    assert_contains(&ended.errors, "allocate");
    assert_eq!(ended.success(), text_of(fixture("toy/queens.out")));
    let stats: serde_json::Value = serde_json::from_str(&text_of(folder.path("s.json"))).unwrap();
    for kind in ["instructions", "spills", "reloads", "saves", "restores"] {
        assert!(stats["executed"][kind].as_u64().unwrap() > stats["static"][kind].as_u64().unwrap());
    }
}

#[test]
fn a_failure_leaves_existing_files_as_they_were() {
    let folder = Folder::new().with("3.kir", EXITS_WITH_3).with("bad.kir", ILL_TYPED).with("out", "precious");
    for command in ["compile", "build", "report"] {
        folder.kempe(&[command, "bad.kir", "-o", "out"]).assert_fails(1, "bad.kir");
        folder.kempe(&[command, "3.kir", "-o", "./3.kir"]).assert_fails(2, "would replace the input");
    }
    folder.kempe(&["compile", "3.kir", "-o", "missing/out"]).assert_fails(1, "cannot write `missing/out`");
    assert_eq!([text_of(folder.path("out")), text_of(folder.path("3.kir"))], ["precious", EXITS_WITH_3]);
    assert_eq!(folder.names(), ["3.kir", "bad.kir", "out"]);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new().with("loop.kir", PRINTS_FOR_EVER);
    let mut child = folder.command(KEMPE, &["run", "loop.kir"]).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let ended = child.wait_with_output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty(), "{ended:?}");
}

#[test]
fn a_graph_gets_the_fewest_colours_or_spills() {
    let edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (5, 0), (5, 1), (5, 2), (5, 3), (5, 4)];
    for (options, colors, spilled) in [(&[][..], 4, 0), (&["--regs", "3"], 3, 1)] {
        let result = kempe(&[&["color", &fixture("graphs/wheel.col"), "--json"], options].concat()).json();
        let assignment = result["assignment"].as_array().unwrap();
        assert_eq!(result["colors"], colors);
        assert_eq!(assignment.iter().filter(|color| color.is_null()).count(), spilled);
        assert!(edges.iter().all(|&(a, b)| assignment[a] != assignment[b]));
    }
}

#[test]
fn a_published_graph_may_have_loops_weights_and_other_lines() {
    let published =
        "p band 3 8\nd 2 L2\nv 0.5 1\nx MINLENGTH 2\nn 1 7\ne 1 2 5\ne 2 2 1\ne 2 1 -0.5\ne 3 3\ne 2 3\ns col 2\n";
    let folder = Folder::new().with("g.col", published).with("plain.col", "p edge 3 2\ne 1 2\ne 2 3\n");
    let ended = folder.kempe(&["color", "g.col", "--json"]);
    assert_eq!(ended.errors, "warning: g.col:7:1: ignoring the edge from node 2 to itself, and 1 more like it\n");
    assert_eq!(ended.json(), folder.kempe(&["color", "plain.col", "--json"]).json());
    folder.with("bad.col", "p edge 3 2\ne 1 2 e 2 3\n").kempe(&["color", "bad.col"]).assert_fails(1, "bad.col:2:7");
}

#[test]
fn every_command_has_examples_and_completions() {
    let script = kempe(&["completions", "bash"]).success();
    for command in ["compile", "run", "build", "check", "analyze", "color", "bench", "report", "qbe"] {
        assert_contains(&kempe(&[command, "--help"]).success(), &format!("\n  kempe {command} "));
        assert_contains(&script, &format!("kempe,{command})"));
    }
}

#[test]
fn help_offers_only_what_a_command_takes() {
    for command in ["compile", "run", "build", "check", "analyze", "report"] {
        let help = kempe(&[command, "--help"]).success();
        assert_eq!(help.contains("pasm"), matches!(command, "run" | "check"), "{help}");
    }
    let help = kempe(&["build", "--help"]).success();
    assert!(!help.contains("--regs") && !help.contains("pseudo"), "{help}");
    let build = |flags: &[&str]| kempe(&[&["build", &fixture("ir/gcd.kir"), "-o", "gcd"], flags].concat());
    build(&["--regs", "4"]).assert_fails(2, "has its own registers");
    build(&["--target", "pseudo"]).assert_fails(2, "use `kempe run`");
    build(&["--from", "pasm"]).assert_fails(2, "can only be checked or simulated");
    let aliased = kempe(&["compile", &fixture("import/square.json"), "--from", "bril-json"]);
    assert_contains(&aliased.success(), "$main");
}
