//! The corners of QBE IL that its manual leaves out and its front ends use.

use crate::support::*;
use kempe::ir::DataItem;
use kempe::{Entry, Format, Runner, Source};

fn bytes_of(items: &str) -> Vec<u8> {
    let module = read(Format::Qbe, &format!("data $d = {{ {items} }}\n"));
    let bytes = module.data[0].items.iter().flat_map(|item| match item {
        DataItem::Bytes(bytes) => bytes.clone(),
        other => vec![0; other.size() as usize],
    });
    bytes.collect()
}

/// What `$f()` returns, as written and once it has been through the printer.
fn result_of(text: &str) -> u64 {
    let module = read(Format::Qbe, &text.replace(';', "\n"));
    let values = [kir(&module.to_string()), module].map(|module| {
        Runner::new().interpret(&[module], &Entry::function("f", [0i64; 0]), &mut Vec::new()).unwrap().value
    });
    assert_eq!(values[0], values[1]);
    values[0]
}

fn value_of(statements: &str) -> u64 {
    result_of(&format!("data $d = {{ d d_2.5 }}; export function l $f() {{; @s; {statements}; ret %x; }}"))
}

#[test]
fn floats_are_read_as_strtod_reads_them() {
    let doubles = [
        ("0x1.8p-1", 0.75),
        ("0X10", 16.0),
        (".5", 0.5),
        ("+5.", 5.0),
        ("-INFINITY", f64::NEG_INFINITY),
        ("1E999", f64::INFINITY),
    ];
    for (text, value) in doubles {
        assert_eq!(bytes_of(&format!("d d_{text}")), value.to_le_bytes(), "{text}");
    }
    assert_eq!(bytes_of("s s_0x1p-149 s_-nan"), [1, 0, 0, 0, 0, 0, 0xc0, 0xff]);
}

#[test]
fn integers_wrap() {
    assert_eq!(bytes_of("b 257 -1, h 65538, z 1 2"), [1, 255, 2, 0, 0, 0, 0]);
    assert_eq!(value_of("%x =l copy 18446744073709551621"), 5);
    assert_eq!(value_of("%x =l copy -18446744073709551614"), 2);
}

#[test]
fn a_string_keeps_its_line_breaks_and_later_errors_their_line() {
    assert_eq!(bytes_of("b \"a\nb\rc\r\nd\""), b"a\nb\rc\r\nd");
    let saved_on_windows = read(Format::Qbe, "data $d = { b \"a\r\nb\" }\r\n");
    assert_eq!(saved_on_windows.data[0].items, [DataItem::Bytes(b"a\nb".to_vec())]);
    let error =
        Format::Qbe.read(&Source::new("p.ssa", "data $d = { b \"a\nb\" }\nfunction $f() {\n@s\n%x =w cast %x\nret\n}"));
    assert_contains(&error.unwrap_err().to_string(), "p.ssa:5:1");
}

#[test]
fn definitions_may_break_lines_anywhere() {
    let text =
        "type :t = align 12 { w 2 , b } export section \".data\" data $d = align 4 { w 1 2 , l $d + 4 , z 2 2 , }";
    let broken = read(Format::Qbe, &text.replace(' ', "\n"));
    assert_eq!(broken.to_string(), read(Format::Qbe, text).to_string());
    assert_contains(&broken.to_string(), "type ^t size 16 align 8");
    assert_eq!(broken.data[0].size(), 20);
}

#[test]
fn data_is_aligned_to_eight_unless_it_says_otherwise() {
    assert_eq!(read(Format::Qbe, "data $d = { b 1 }").data[0].align, 8);
}

#[test]
fn env_may_come_anywhere_and_a_parameter_s_name_may_repeat() {
    let text = "function l $g(w %_, d %_, env %e, l %_, ...) {; @s; %r =l sub %_, %e; ret %r; };
        export function l $f() {; @s; %r =l call $g(w 1, d 0, l 50, ..., w 3, env 8); ret %r; }";
    assert_eq!(result_of(text), 42);
    let twice = Format::Qbe.read(&Source::new("p.ssa", "function $f(env %a, env %b) {\n@s\nret\n}"));
    assert_contains(&twice.unwrap_err().to_string(), "p.ssa:1:21: there can be only one `env`");
}

#[test]
fn the_result_s_type_says_what_a_plain_load_gives() {
    assert_eq!(value_of("%x =l loads $d"), 2.5f64.to_bits());
    assert_eq!(value_of("%y =d loadl $d; %x =l dtosi %y"), 2);
    assert_eq!(value_of("%p =l add $d, 4; %y =w loadd %p; %x =l extuw %y"), 2.5f64.to_bits() >> 32);
}

#[test]
fn rarer_statements_and_names_are_accepted() {
    assert_eq!(value_of("%p =l alloc1 1; %q =l alloc2 2; storeb 7, %p; storeh 7, %q; %x =l loadub %p"), 7);
    assert_eq!(value_of("%y =d copy $d; %p =l cast %y; %x =l ceql %p, $d"), 1);
    assert_eq!(value_of("dbgloc 3; %$a =l copy 4; jmp @-1; @dead; %y =w phi; @-1; %x =l copy %$a"), 4);
}

#[test]
fn each_file_has_its_own_types() {
    let sources = ["type :t = { w }", "type :t = { l, l }"].map(|text| Source::new("p.ssa", text));
    let module = kempe::import::read_qbe_files(&sources).unwrap();
    assert_eq!(module.declarations.aggregates.values().map(|layout| layout.size).collect::<Vec<_>>(), [4, 16]);
}

#[test]
fn how_a_symbol_is_linked_survives_as_ir() {
    let text = "common data $c = { z 8 }\ndata $n = { w $c + 1 }\nexport function $f() {\n@s
        call extern $f(l $plain, l thread extern $t, l extern thread $u)\ncall $called()\nret\n}";
    let printed = read(Format::Qbe, text).to_string();
    let wanted = [
        "common data $c",
        "u32 $c+1",
        "export dynamic function $f",
        "direct extern $plain",
        "dynamic thread extern $t",
        "dynamic thread extern $u",
    ];
    for part in wanted {
        assert_contains(&printed, part);
    }
    assert!(!printed.contains("extern $called"));
    assert_eq!(kir(&printed).to_string(), printed);
}

#[test]
fn the_simulator_merges_common_data_and_refuses_a_narrow_address() {
    let setter = "common data $c = { z 4 }\nexport function $set() {\n@s\nstorew 6, $c\nret\n}";
    let main = "common data $c = { z 16 }\nexport function w $main() {\n@s\ncall $set()\n%p =l add $c, 12
        %a =w loadw $c\n%b =w loadw %p\n%a =w add %a, %b\nret %a\n}";
    let folder = Folder::new().with("set.ssa", setter).with("main.ssa", main);
    let folder =
        folder.with("real.ssa", "export data $c = { w 1 2 3 4 }").with("narrow.ssa", "export data $n = { w $c }");
    for how in ["--interpret", "--verify"] {
        assert_eq!(folder.kempe(&["run", how, "set.ssa", "main.ssa"]).status, Some(6));
        assert_eq!(folder.kempe(&["run", how, "set.ssa", "main.ssa", "real.ssa"]).status, Some(10));
        folder.kempe(&["run", how, "set.ssa", "main.ssa", "narrow.ssa"]).assert_fails(1, "narrower field");
    }
}
