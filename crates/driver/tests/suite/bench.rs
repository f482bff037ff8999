//! `kempe bench`.

use crate::support::*;

fn queens() -> Folder {
    Folder::new().with("queens.kir", text_of(fixture("toy/queens.kir")))
}

#[test]
fn there_is_a_row_for_each_allocator_and_register_count() {
    let folder = queens();
    let results = folder.kempe(&["bench", ".", "--regs", "3,16", "--json", "--plot", "plot.svg"]).json();
    let rows = results["rows"].as_array().unwrap();
    let keys: Vec<_> = rows.iter().map(|row| format!("{} {}", row["registers"], row["allocator"])).collect();
    assert_eq!(keys, ["3 \"split\"", "3 \"irc\"", "16 \"split\"", "16 \"irc\""]);
    assert!(rows[0]["executed"]["reloads"].as_u64() > rows[2]["executed"]["reloads"].as_u64());
    assert_eq!(text_of(folder.path("plot.svg")).matches("<polyline").count(), 2);
}

#[test]
fn a_regression_sets_the_exit_status() {
    let folder = queens();
    folder.kempe(&["bench", "queens.kir", "--regs", "4", "--json", "-o", "old.json"]).success();
    folder.kempe(&["bench", "queens.kir", "--regs", "4", "--baseline", "old.json"]).success();
    let mut old: serde_json::Value = serde_json::from_str(&text_of(folder.path("old.json"))).unwrap();
    old["rows"][0]["executed"]["reloads"] = 0.into();
    let folder = folder.with("old.json", old.to_string());
    folder
        .kempe(&["bench", "queens.kir", "--regs", "4", "--baseline", "old.json"])
        .assert_fails(1, "1 of 2 rows regressed");
}

#[test]
fn each_platform_has_its_own_rows() {
    let folder = queens();
    for (index, platform) in kempe::Platform::ALL.iter().enumerate() {
        let bench =
            |more: &[&str]| folder.kempe(&[&["bench", "queens.kir", "--target", platform.name()], more].concat());
        if index > 0 {
            bench(&["--baseline", "old.json"]).assert_fails(1, "the baseline has none of these");
        }
        let ended = bench(&["--json", "-o", "old.json"]);
        assert_eq!(ended.errors.contains("no output is checked"), kempe::Platform::host() != Some(*platform));
        let row = &bench(&["--json", "--baseline", "old.json"]).json()["rows"][0];
        assert!(row["target"] == platform.name() && row["static"]["instructions"].as_u64() > Some(0), "{row}");
    }
}

#[test]
fn wrong_output_is_an_error() {
    queens().with("queens.out", "4 queens: 3\n").kempe(&["bench", "."]).assert_fails(1, "wrong output");
}

#[test]
fn a_name_stays_text_in_csv() {
    let folder = Folder::new().with("=sum(1,2).kir", text_of(fixture("ir/gcd.kir")));
    assert_contains(&folder.kempe(&["bench", ".", "--csv"]).success(), "\n\"'=sum(1,2)\",");
}
