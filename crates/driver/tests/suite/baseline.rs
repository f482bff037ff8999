//! What the fixtures execute, against a committed table.
//!
//! The snapshots of the code change with every choice of register, so a worse allocation can hide among them. This table
//! changes only when the cost does. `INSTA_UPDATE=always` accepts an improvement. A loss fails even then, and has to be
//! written into the table by hand.

use crate::fixtures::programs;
use crate::support::*;
use kempe::bench::{Benchmark, Machine, Row};
use kempe::regalloc::Split;

const HEADER: &str = "program     registers  instructions   overhead  spills+reloads\n";

/// Instructions and overhead may not rise. How the overhead divides is only shown.
const GUARDED: [(usize, &str); 2] = [(2, "instructions"), (3, "overhead")];

fn line(row: &Row) -> String {
    let (Machine::Pseudo(registers), Some(counts)) = (row.machine, row.executed) else {
        panic!("it was not simulated")
    };
    let (instructions, overhead, memory) = (counts.instructions, counts.overhead(), counts.spills + counts.reloads);
    format!("{:12}{registers:9}{instructions:14}{overhead:11}{memory:16}\n", row.program)
}

fn regressions(baseline: &str, measured: &str) -> Vec<String> {
    let rows = |table| str::lines(table).skip(1).map(|line| line.split_whitespace().collect::<Vec<_>>());
    let mut found = Vec::new();
    for new in rows(measured) {
        let Some(old) = rows(baseline).find(|old| old[..2] == new[..2]) else { continue };
        for (column, name) in GUARDED {
            let [before, after] = [&old, &new].map(|row| row[column].parse::<u64>().unwrap());
            if after > before {
                found.push(format!("{} at {} registers: {name} rose from {before} to {after}", new[0], new[1]));
            }
        }
    }
    found
}

#[test]
fn the_fixtures_cost_what_the_baseline_says() {
    let programs: Vec<_> = programs().into_iter().map(|(program, ..)| program).collect();
    let benchmark = Benchmark::new([4, 8, 16].map(Machine::Pseudo)).allocator("split", Split::default);
    let rows = benchmark.run(&programs, |_| {}).unwrap().rows;
    let measured = HEADER.to_string() + &rows.iter().map(line).collect::<String>();

    let path = fixture("baseline.txt");
    let baseline = text_of(&path).replace("\r\n", "\n");
    let regressions = regressions(&baseline, &measured);
    assert!(regressions.is_empty(), "{}\n\nThe whole table is now:\n{measured}", regressions.join("\n"));
    if std::env::var("INSTA_UPDATE").is_ok_and(|choice| choice == "always") {
        std::fs::write(path, measured).unwrap();
    } else {
        assert!(baseline == measured, "nothing is worse, and INSTA_UPDATE=always records this:\n{measured}");
    }
}

#[test]
fn one_more_instruction_is_a_regression_and_one_fewer_is_not() {
    let table = |instructions: u64, overhead: u64| format!("{HEADER}gcd 4 {instructions} {overhead} 0\n");
    assert_eq!(regressions(&table(10, 5), &table(9, 5)), [""; 0]);
    assert_eq!(regressions(&table(10, 5), &table(11, 4)), ["gcd at 4 registers: instructions rose from 10 to 11"]);
    assert_eq!(regressions(&table(10, 5), &table(10, 6)), ["gcd at 4 registers: overhead rose from 5 to 6"]);
}
