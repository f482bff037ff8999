//! What someone is told who writes `.kir` as they would another language, or prints a module that is wrong.

use crate::support::*;
use kempe::ir::{Block, DataItem, Inst, Op, Operand, Terminator};
use kempe::{Format, Module, Source};

#[test]
fn a_slip_is_answered_with_the_spelling_that_works() {
    let slips = [
        "ret 1",
        "br %a, @e, @e",
        "jmp @e",
        "goto @e",
        "unreachable",
        "%x: i32 = 5",
        "%x: i64 = %a",
        "%x: i64 = %a + 1",
        "%x: i64 = $g(%a)",
        "%x: int = copy 1",
        "%x: u64 = copy 1",
        "%x = copy 1",
        "%x: i64 = const 1",
        "%x: i64 = sdiv %a, 2",
        "%x: i64 = load [%a]",
        "%x: i64 = add a, 1",
        "%x: i64 = add i64 %a, 1",
        "x: i64 = copy 1",
        "g(%a)",
        "// hello",
    ];
    let mut answers = String::new();
    for slip in slips {
        let text = format!("function $f(%a: i64) {{\n@e:\n{slip}\nreturn\n}}");
        let error = Format::Kir.read(&Source::new("f.kir", text)).unwrap_err();
        assert_eq!(error.location().unwrap().line, 3);
        answers += &format!("{slip:25}{}\n", error.help().unwrap_or("NO HELP"));
    }
    insta::assert_snapshot!(answers, @r"
    ret 1                    did you mean `return`?
    br %a, @e, @e            write `branch %condition, @yes, @no`, or `jump @block`
    jmp @e                   did you mean `jump`?
    goto @e                  did you mean `jump`?
    unreachable              did you mean `trap`?
    %x: i32 = 5              use `copy`, as in `copy 5`
    %x: i64 = %a             use `copy`, as in `copy %a`
    %x: i64 = %a + 1         the operation comes first, as in `add %a, %b`; for one value, use `copy`
    %x: i64 = $g(%a)         use `call`, as in `call $g(%a)`
    %x: int = copy 1         the types are i32, i64, f32 and f64; an address is an i64, and a condition any integer
    %x: u64 = copy 1         the types are i32, i64, f32 and f64; an address is an i64, and a condition any integer
    %x = copy 1              the types are i32, i64, f32 and f64; an address is an i64, and a condition any integer
    %x: i64 = const 1        did you mean `copy`?
    %x: i64 = sdiv %a, 2     did you mean `div`?
    %x: i64 = load [%a]      a load names what is in memory: `load.i64 [%address]`
    %x: i64 = add a, 1       a variable is written `%a`, and a function or data `$a`
    %x: i64 = add i64 %a, 1  an operand has no type before it
    x: i64 = copy 1          a variable is written `%x`, and a label `@x`
    g(%a)                    write `call $g(…)`
    // hello                 a comment starts with `#`
    ");
}

#[test]
fn a_module_that_holds_parts_of_another_still_prints() {
    let other = kir("type ^t size 8 align 8 { }\nfunction $a(%p: i64, %q: i64) {\nslot &s size 8 align 8\n@e:\njump @n
        @n:\n%r: i64 = add %q, &s\ncall $b(%r as ^t)\njump @n\n}");
    let foreign = other.declarations.find("b").unwrap();
    let mut module = kir("function $f() {\n@e:\nreturn\n}");
    let block = &mut module.functions[0].blocks[Block::ENTRY];
    block.insts.extend(other.functions[0].insts().cloned());
    block.insts.push(Inst::new(None, Op::VaStart(Operand::Symbol(foreign, 4))));
    block.terminator = Terminator::jump(Block::from_u32(1));
    assert!(kempe::ir::verify(&module).is_err());
    insta::assert_snapshot!(module, @r"
    version 1

    function $f() {
      var %<foreign>: <foreign>
    @e:
      %<foreign>: <foreign> = add %<foreign>, &<foreign>
      call $<foreign>(%<foreign> as ^<foreign>)
      vastart $<foreign>+4
      jump @<foreign>
    }
    ");

    let mut module = Module::new();
    module.add_data("d", vec![DataItem::Address(foreign, 0)]);
    assert_contains(&module.to_string(), "{ $<foreign> }");
    module.functions = other.functions;
    module.functions[0].symbol = foreign;
    assert_contains(&module.to_string(), "function $<foreign>(");
}
