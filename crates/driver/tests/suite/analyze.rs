//! `kempe analyze`.

use crate::support::*;
use serde_json::json;

fn liveness(options: &[&str]) -> Ended {
    kempe(&[&["analyze", "liveness", &fixture("ir/liveness.kir"), "--function", "loop"], options].concat())
}

#[test]
fn liveness_per_statement_as_a_table() {
    insta::assert_snapshot!(liveness(&["--per", "statement"]).success(), @r"
    function loop

      block  statement                   gen     kill    in            out
      entry  %a: i64 = copy 0            {}      {a}     {c}           {a, c}
             jump @body                  {}      {}      {a, c}        {a, c}
      body   %b: i64 = add %a, 1         {a}     {b}     {a, c}        {b, c}
             %c: i64 = add %c, %b        {b, c}  {c}     {b, c}        {b, c}
             %a: i64 = mul %b, 2         {b}     {a}     {b, c}        {a, c}
             %more: i32 = lt %a, 1000    {a}     {more}  {a, c}        {a, c, more}
             branch %more, @body, @exit  {more}  {}      {a, c, more}  {a, c}
      exit   return %c                   {c}     {}      {c}           {}

      sweeps: 2, visits: 10
    ");
}

#[test]
fn liveness_per_block_as_json() {
    let blocks = &liveness(&["--json"]).json()["functions"][0]["blocks"];
    let body = json!({"name": "body", "gen": ["a", "c"], "kill": ["a", "b", "c", "more"], "in": ["a", "c"], "out": ["a", "c"]});
    assert_eq!(blocks[1], body);
    let blocks = &liveness(&["--json", "--live-out", "b"]).json()["functions"][0]["blocks"];
    assert_eq!([&blocks[2]["in"], &blocks[2]["out"]], [&json!(["b", "c"]), &json!(["b"])]);
}

#[test]
fn the_trace_has_a_table_for_each_sweep() {
    let sweeps = |order, first| {
        let options =
            ["--per", "statement", "--strategy", "round-robin", "--order", order, "--first", first, "--trace"];
        liveness(&options).success().matches("after sweep").count()
    };
    assert!(sweeps("program", "in") >= 7);
    assert_eq!(sweeps("reverse", "out"), 3);
}

#[test]
fn reaching_definitions_as_bits() {
    let arguments = ["analyze", "reaching", &fixture("ir/reaching.kir"), "--function", "add", "--format", "bits"];
    insta::assert_snapshot!(kempe(&arguments).success(), @r"
    function add
      d1:s     entry#1  %s: i64 = copy 0
      d2:a     entry#2  %a: i64 = copy 4
      d3:i     entry#3  %i: i64 = copy 0
      d4:b     one#1  %b: i64 = copy 1
      d5:b     two#1  %b: i64 = copy 2
      d6:more  test#1  %more: i32 = lt %i, %n
      d7:term  body#1  %term: i64 = mul %a, %b
      d8:s     body#2  %s: i64 = add %s, %term
      d9:i     body#3  %i: i64 = add %i, 1

      block  gen        kill       in         out
      entry  111000000  111000011  000000000  111000000
      one    000100000  000110000  111000000  111100000
      two    000010000  000110000  111000000  111010000
      test   000001000  000001000  111111111  111111111
      body   000000111  101000111  111111111  010111111
      exit   000000000  000000000  111111111  111111111

      sweeps: 2, visits: 8
    ");
}

#[test]
fn chains_link_each_use_to_its_definitions() {
    let result = kempe(&["analyze", "chains", &fixture("ir/reaching.kir"), "--json"]).json();
    let uses = result["functions"][0]["uses"].as_array().unwrap();
    let count =
        |name: &str| uses.iter().find(|read| read["name"] == name).unwrap()["definitions"].as_array().unwrap().len();
    assert_eq!(["a", "b", "n"].map(count), [1, 2, 1]);
}

#[test]
fn bril_is_shown_in_its_own_names() {
    let text = "@main(x: int, y: int) { a: int = add x y; jmp .next; .next: x: int = const 1; print a; }";
    let result = Folder::new().with("p.bril", text).kempe(&["analyze", "available", "p.bril", "--json"]).json();
    let next = &result["functions"][0]["blocks"][1];
    assert_eq!([&next["name"], &next["in"], &next["out"]], [&json!("next"), &json!(["add x, y"]), &json!([])]);
}

#[test]
fn names_stay_text_in_graphviz() {
    let text = "function $\"a\\\"];x[\"() {\n@\"b\\\\\":\njump @\"b\\\\\"\n}";
    let dot = Folder::new().with("p.kir", text).kempe(&["analyze", "liveness", "p.kir", "--format", "dot"]).success();
    assert_contains(&dot, r#"label="a\"];x[";"#);
    assert_contains(&dot, r#"[label="b\\:\l"#);
    assert_contains(&dot, "f0b0 -> f0b0;");
}

#[test]
fn an_unknown_name_is_bad_usage() {
    liveness(&["--live-out", "mor"]).assert_fails(2, "did you mean `more`?");
}
