//! Random C signatures, called from `cc`'s code into ours and from ours into `cc`'s.
//!
//! Each argument and result has a global that holds its value. Callers pass those globals, callees store what they
//! get in a second set, and C compares the two, field by field. `KEMPE_CASES` sets how many programs to try.

use super::programs::run_with_c;
use crate::support::*;
use fastrand::Rng;
use kempe::Format;
use kempe::regalloc::Irc;

const SIGNATURES_PER_PROGRAM: usize = 60;

/// A C scalar, and how QBE IL spells it in a signature, in memory, in a load and in a register.
const SCALARS: [[&str; 5]; 8] = [
    ["int", "w", "w", "w", "w"],
    ["long", "l", "l", "l", "l"],
    ["double", "d", "d", "d", "d"],
    ["float", "s", "s", "s", "s"],
    ["signed char", "sb", "b", "sb", "w"],
    ["unsigned char", "ub", "b", "ub", "w"],
    ["short", "sh", "h", "sh", "w"],
    ["unsigned short", "uh", "h", "uh", "w"],
];
/// C promotes the others before `...`.
const VARIADIC_SCALARS: usize = 3;

#[derive(Clone)]
struct CType {
    in_c: String,
    in_signature: String,
    in_memory: String,
    /// For a scalar: the suffix of its load, and its register's type.
    scalar: Option<[&'static str; 2]>,
    /// The paths to its scalars.
    fields: Vec<String>,
}

fn scalar(index: usize) -> CType {
    let [in_c, in_signature, in_memory, load, register] = SCALARS[index];
    let [in_c, in_signature, in_memory] = [in_c, in_signature, in_memory].map(String::from);
    CType { in_c, in_signature, in_memory, scalar: Some([load, register]), fields: vec![String::new()] }
}

impl CType {
    /// QBE IL that reads the global `from`, and the operand that then holds its value.
    fn load(&self, from: &str) -> (String, String) {
        match self.scalar {
            Some([load, register]) => (format!("%{from} ={register} load{load} ${from}\n"), format!("%{from}")),
            None => (String::new(), format!("${from}")),
        }
    }

    /// QBE IL that writes `%value` to the global `to`. Only C knows the size of an aggregate.
    fn store(&self, value: &str, to: &str) -> String {
        match self.scalar {
            Some(_) => format!("store{} %{value}, ${to}\n", self.in_memory),
            None => format!("%size =l loadl ${to}_size\ncall $memcpy(l ${to}, l %{value}, l %size)\n"),
        }
    }
}

#[derive(Default)]
struct Program {
    c: String,
    il: String,
    main: String,
    aggregates: usize,
}

impl Program {
    fn random_type(&mut self, rng: &mut Rng, depth: usize) -> CType {
        if depth == 2 || rng.usize(..5) < 3 + depth {
            let bound = if rng.bool() { 4 } else { SCALARS.len() };
            return scalar(rng.usize(..bound));
        }
        let is_union = rng.u8(..4) == 0;
        let (mut members, mut items, mut fields) = (String::new(), Vec::new(), Vec::new());
        for index in 0..rng.usize(1..=3) {
            let (member, count) =
                (self.random_type(rng, depth + 1), if rng.u8(..4) == 0 { rng.usize(2..6) } else { 1 });
            members += &format!("{} m{index}[{count}]; ", member.in_c);
            items.push(format!("{} {count}", member.in_memory));
            fields.extend(
                (0..count).flat_map(|at| member.fields.iter().map(move |path| format!(".m{index}[{at}]{path}"))),
            );
        }
        self.aggregates += 1;
        let (in_c, in_il) = (format!("t{}", self.aggregates), format!(":t{}", self.aggregates));
        let (keyword, body) =
            if is_union { ("union", format!("{{ {} }}", items.join(" } { "))) } else { ("struct", items.join(", ")) };
        self.c += &format!("typedef {keyword} {{ {members}}} {in_c};\n");
        self.il += &format!("type {in_il} = {{ {body} }}\n");
        CType { in_c, in_signature: in_il.clone(), in_memory: in_il, scalar: None, fields }
    }

    fn add_signature(&mut self, name: &str, rng: &mut Rng) {
        let mut types: Vec<_> = (0..rng.usize(2..16)).map(|_| self.random_type(rng, 0)).collect();
        // The result comes first. `va_start` needs a last named parameter that is not promoted.
        let is_variadic = rng.u8(..3) == 0;
        types.extend(is_variadic.then(|| scalar(1)));
        let named = types.len();
        types.extend((0..if is_variadic { rng.usize(..20) } else { 0 }).map(|_| scalar(rng.usize(..VARIADIC_SCALARS))));
        let (sent, got) = (|index| format!("{name}_sent{index}"), |index| format!("{name}_got{index}"));
        let (mut fill, mut compare) = (String::new(), String::new());
        for (index, ty) in types.iter().enumerate() {
            let (sent, got) = (sent(index), got(index));
            self.c += &format!("{} {sent}, {got}; long {got}_size = sizeof {got};\n", ty.in_c);
            fill += &format!("fill(&{sent}, sizeof {sent});\n");
            compare.extend(ty.fields.iter().map(|path| format!("SAME({sent}{path}, {got}{path});\n")));
        }
        let list = |items: &mut dyn Iterator<Item = String>| items.collect::<Vec<_>>().join(", ");
        let (result, dots) = (&types[0], if is_variadic { ", ..." } else { "" });

        let params = list(&mut (1..named).map(|index| format!("{} p{index}", types[index].in_c))) + dots;
        self.c += &format!("{0} {name}_ours({params});\n{0} {name}_theirs({params}) {{\n", result.in_c);
        self.c += &if is_variadic { format!("va_list rest; va_start(rest, p{});\n", named - 1) } else { String::new() };
        for (index, ty) in types.iter().enumerate().skip(1) {
            let value = if index < named { format!("p{index}") } else { format!("va_arg(rest, {})", ty.in_c) };
            self.c += &format!("{} = {value};\n", got(index));
        }
        self.c += &format!("ALIGNED; return {};\n}}\nvoid {name}_call(void);\n", sent(0));
        let arguments = list(&mut (1..types.len()).map(sent));
        self.main += &format!("{fill}{} = {name}_ours({arguments});\n{compare}{fill}{name}_call();\n{compare}", got(0));

        let params = list(&mut (1..named).map(|index| format!("{} %p{index}", types[index].in_signature))) + dots;
        self.il += &format!("export function {} ${name}_ours({params}) {{\n@start\n", result.in_signature);
        self.il += if is_variadic { "%rest =l alloc8 24\nvastart %rest\n" } else { "" };
        for (index, ty) in types.iter().enumerate().skip(1) {
            self.il.extend((index >= named).then(|| format!("%p{index} ={} vaarg %rest\n", ty.in_signature)));
            self.il += &ty.store(&format!("p{index}"), &got(index));
        }
        let (load, value) = result.load(&sent(0));
        self.il += &format!("{load}ret {value}\n}}\nexport function ${name}_call() {{\n@start\n");
        let mut arguments = Vec::new();
        for (index, ty) in types.iter().enumerate().skip(1) {
            let (load, value) = ty.load(&sent(index));
            self.il += &load;
            arguments.push(format!("{} {value}{}", ty.in_signature, if index + 1 == named { dots } else { "" }));
        }
        self.il += &format!("%r ={} call ${name}_theirs({})\n", result.in_signature, arguments.join(", "));
        self.il += &format!("{}ret\n}}\n", result.store("r", &got(0)));
    }
}

/// Bit 6 of each byte is clear, so that no float is a NaN.
const PRELUDE: &str = "#include <stdarg.h>\n#include <stdio.h>\n#include <stdlib.h>
#define SAME(a, b) if (a != b) printf(\"line %d: %s\\n\", __LINE__, #b)
#define ALIGNED if ((long)__builtin_frame_address(0) % 16) printf(\"%s: misaligned\\n\", __func__)
static void fill(void *to, long size) { while (size--) ((char *)to)[size] = rand() & 0xbf; }\n";

#[test]
fn random_signatures_agree_with_cc_in_both_directions() {
    for seed in 0..std::env::var("KEMPE_CASES").map_or(6, |text| text.parse().unwrap()) {
        let (mut rng, mut program) = (Rng::with_seed(seed), Program::default());
        (0..SIGNATURES_PER_PROGRAM).for_each(|index| program.add_signature(&format!("f{index}"), &mut rng));
        let driver = format!("{PRELUDE}{}int main(void) {{\n{}puts(\"done\");\n}}", program.c, program.main);
        let compiler = checked(LEVELS[seed as usize % 3]);
        let compiler = if seed % 2 == 0 { compiler } else { compiler.allocator(Irc::default) };
        assert_eq!(
            run_with_c(compiler, read(Format::Qbe, &program.il), &driver, &[]).success(),
            "done\n",
            "seed {seed}"
        );
    }
}
