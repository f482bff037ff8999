//! Frames of every shape keep the caller's registers, can be unwound, and grow the stack a page at a time.

use super::{FORMS, build, compile, tools};
use crate::folder::Folder;
use crate::tools::Form;
use object::{Object, ObjectSection};
use std::fmt::Write;

#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Return,
    /// A tail call to the function of this name, or through a pointer to it.
    To(&'static str, usize),
    Through(&'static str, usize),
}

/// `narrow` is ordinary. `wide` pops its arguments, and goes on to it.
const EXITS: [Exit; 5] =
    [Exit::Return, Exit::To("narrow", 1), Exit::Through("narrow", 1), Exit::To("wide", 7), Exit::Through("wide", 7)];

/// In bytes. The tables allow 255.
const LONGEST_PROLOGUE: u8 = 253;

const CALLEES: &str = "data $one { i64 1, f64 1.0 }
    function $narrow(%a: i64) -> i64 {\n@a:\n call $inspect()\n return %a\n}
    tail function $wide(%a: i64, %b: i64, %c: i64, %d: i64, %e: i64, %f: i64, %g: i64) -> i64 {\n@a:
        call $inspect()\n %a = add %a, %g\n %a = sub %a, %e\n tailcall $narrow(%a)\n}
    data $narrow_at { $narrow }\n data $wide_at { $wide }\n";

#[derive(Clone, Copy)]
struct Shape {
    /// A `tail` function if there are more than 4.
    params: usize,
    /// The values that live through the body.
    integers: usize,
    floats: usize,
    slot: u32,
    alloca: Option<u32>,
    calls: bool,
    exit: Exit,
}

const LEAF: Shape =
    Shape { params: 1, integers: 0, floats: 0, slot: 0, alloca: None, calls: false, exit: Exit::Return };

impl Shape {
    /// Adds a function that sums all that it holds, and returns the sum.
    fn write(self, name: &str, out: &mut String) -> usize {
        let mut line = |text: String| writeln!(out, "{text}").unwrap();
        let params = Vec::from_iter((0..self.params).map(|index| format!("%p{index}: i64"))).join(", ");
        line(format!("export {}function ${name}({params}) -> i64 {{", if self.params > 4 { "tail " } else { "" }));
        line(if self.slot > 0 { format!("slot &s size {} align 8\n@a:", self.slot) } else { "@a:".into() });
        let mut places = Vec::from_iter((self.slot > 0).then(|| format!("&s+{}", self.slot - 8)));
        if let Some(size) = self.alloca {
            line(format!("%n: i64 = load.i64 volatile [$one]\n%n = mul %n, {size}\n%m: i64 = alloca %n"));
            places.push(format!("%m+{}", size - 8));
        }
        for place in &places {
            line(format!("store.i64 volatile [{place}], 1"));
        }
        for index in 0..self.integers {
            line(format!("%i{index}: i64 = load.i64 volatile [$one]"));
        }
        for index in 0..self.floats {
            line(format!("%f{index}: f64 = load.f64 volatile [$one+8]"));
        }
        // The loop runs once. Its odds make the callee-saved registers worth saving.
        line("jump @loop\n@loop:".into());
        line(if self.calls { "call $inspect()" } else { "fence" }.into());
        // A table's jump must not pass for the end of an epilogue.
        line(
            "%sum: i64 = load.i64 volatile [$one]\nswitch %sum, 0: @b, 1: @d, 2: @c, 3: @b, 4: @c, 5: @b, else @c"
                .into(),
        );
        line("@b:\ntrap \"b\"\n@c:\ntrap \"c\"\n@d:".into());
        for index in 0..self.floats {
            line(format!("%w{index}: i64 = ftoi %f{index}\n%sum = add %sum, %w{index}"));
        }
        for (index, place) in places.iter().enumerate() {
            line(format!("%m{index}: i64 = load.i64 volatile [{place}]\n%sum = add %sum, %m{index}"));
        }
        for (prefix, count) in [("i", self.integers), ("p", self.params)] {
            for index in 0..count {
                line(format!("%sum = add %sum, %{prefix}{index}"));
            }
        }
        line("%again: i32 = eq %sum, 0\nbranch %again, @loop, @done odds 999, 1\n@done:".into());
        let arguments = |count| format!("%sum{}", ", 5".repeat(count - 1));
        line(match self.exit {
            Exit::Return => "return %sum\n}".into(),
            Exit::To(callee, count) => format!("tailcall ${callee}({})\n}}", arguments(count)),
            Exit::Through(callee, count) => {
                format!("%to: i64 = load.i64 volatile [${callee}_at]\ntailcall *%to({})\n}}", arguments(count))
            }
        });
        1 + places.len() + self.integers + self.floats + (1..=self.params).sum::<usize>()
    }

    fn inspections(self) -> usize {
        usize::from(self.calls) + usize::from(self.exit != Exit::Return) + usize::from(self.hands_over())
    }

    /// Whether it jumps to a function that pops, during which the tables are wrong for a few instructions.
    fn hands_over(self) -> bool {
        matches!(self.exit, Exit::To("wide", _) | Exit::Through("wide", _))
    }
}

fn program(shapes: &[Shape]) -> String {
    let (mut text, mut table) = (String::from(CALLEES), String::new());
    for (index, shape) in shapes.iter().enumerate() {
        let result = shape.write(&format!("f{index}"), &mut text);
        write!(table, "$f{index}, i64 {result} {}, ", u8::from(!shape.hands_over())).unwrap();
    }
    format!("{text}export data $cases align 8 {{ {table}i64 0 }}\n")
}

fn every_shape() -> Vec<Shape> {
    let mut shapes = Vec::new();
    let mut slots = [0, 8, 0, 24, 64, 200, 4096].into_iter().cycle();
    for params in [1, 5, 24] {
        for (integers, floats) in [(0, 0), (2, 0), (1, 2), (16, 17)] {
            for (alloca, calls) in [(None, false), (None, true), (Some(40), false), (Some(5000), true)] {
                let shape = |exit| Shape { params, integers, floats, slot: slots.next().unwrap(), alloca, calls, exit };
                // In an ordinary function, a pointer is taken to be to another.
                shapes.extend(EXITS[..if params > 4 { 5 } else { 4 }].iter().copied().map(shape));
            }
        }
    }
    // Each side of where the encoding of an allocation changes, and then everything at once.
    let sizes = (80..112).step_by(8).chain((0x7_ffc0..0x7_fff0).step_by(8));
    shapes.extend(sizes.map(|slot| Shape { slot, calls: true, ..LEAF }));
    shapes.push(Shape { params: 24, integers: 40, floats: 17, slot: 1 << 20, alloca: Some(8), calls: true, ..LEAF });
    shapes
}

/// Returns the numbers that `frames.c` prints.
fn run(shapes: &[Shape], form: Form, arguments: &[&str]) -> Vec<usize> {
    let folder = Folder::new().with("frames.c", include_str!("frames.c"));
    let folder = build(folder, &program(shapes), form, &["-O1", "frames.c", "-Wl,--stack,8388608"]);
    let ended = tools().run(&folder, "program.exe", arguments);
    assert_eq!(ended.status, Some(0), "{}{}", ended.out, ended.errors);
    ended.out.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

#[test]
#[ignore = "needs .ci/platforms"]
fn the_unwinder_finds_the_callers_registers_from_every_instruction() {
    let shapes = every_shape();
    let assembly = String::from_utf8(compile(&program(&shapes), Form::Assembly).contents).unwrap();
    for directive in ["pushreg %rdi", "pushreg %r15", "setframe", "savexmm %xmm6", "savexmm %xmm15"] {
        assert!(assembly.contains(directive), "no function has `{directive}`");
    }
    let inspections = shapes.iter().map(|shape| shape.inspections());
    let expected = [shapes.len(), inspections.clone().sum(), inspections.filter(|&count| count > 0).count()];
    for form in FORMS {
        let counts = run(&shapes, form, &[]);
        assert_eq!(counts[..3], expected);
        assert!(counts[3] > 20 * shapes.len(), "only {} steps were taken", counts[3]);
    }
}

#[test]
#[ignore = "needs .ci/platforms"]
fn no_frame_jumps_over_the_guard_page() {
    let mut shapes = Vec::new();
    let calling = Shape { calls: true, ..LEAF };
    for size in (4096 - 64..=4096).step_by(16).chain([8192 - 48, 8192 - 32, 8192, 20000]) {
        shapes.extend([Shape { slot: size, ..calling }, Shape { slot: size, integers: 1, params: 5, ..calling }]);
        shapes.push(Shape { alloca: Some(size), ..calling });
        shapes.push(Shape { slot: size, exit: Exit::To("wide", 7), ..LEAF });
    }
    assert_eq!(run(&shapes, Form::Assembly, &["by the guard"])[0], shapes.len());
}

#[test]
#[ignore = "needs .ci/platforms"]
fn the_tables_are_the_assemblers() {
    // So many arguments take a probe of their own, which makes the longest prologue.
    let many = Shape { params: 600, integers: 40, floats: 17, slot: 5000, alloca: Some(8), calls: true, ..LEAF };
    let mut text = program(&[every_shape(), vec![many]].concat());
    text += "export section \".text.apart\" function $apart() {\n@a:\ncall $inspect()\nreturn\n}\n";
    let folder = Folder::new().with("unit.s", compile(&text, Form::Assembly).contents);
    tools().cc(&folder, &["-c", "unit.s"]);
    let [ours, theirs] = [compile(&text, Form::Object).contents, std::fs::read(folder.path("unit.o")).unwrap()];
    let [ours, theirs] = [&ours, &theirs].map(|bytes| object::File::parse(&**bytes).unwrap());
    let infos = theirs.section_by_name(".xdata").unwrap().data().unwrap();
    let entries = theirs.section_by_name(".pdata").unwrap().data().unwrap().chunks(12);
    let sizes = entries.map(|entry| infos[u32::from_le_bytes(*entry.last_chunk().unwrap()) as usize + 1]);
    assert_eq!(sizes.max(), Some(LONGEST_PROLOGUE));
    for name in [".xdata", ".pdata", ".xdata$apart", ".pdata$apart"] {
        let [ours, theirs] = [&ours, &theirs].map(|file| {
            let section = file.section_by_name(name).unwrap();
            let fields = section.relocations().map(|(offset, relocation)| (offset, relocation.flags()));
            (section.data().unwrap(), Vec::from_iter(fields))
        });
        assert!(ours == theirs, "{name} differs");
    }
}
