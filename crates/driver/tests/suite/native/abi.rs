//! Random C signatures, called from the platform's C compiler's code into ours, and from ours into its.
//!
//! Each argument and result has a global that holds its value. Callers pass those globals, callees store what they
//! get in a second set, and C compares the two, field by field. An integer is also stored at full width, which shows
//! whether it was extended as the receiver assumes. `KEMPE_CASES` sets how many programs to try.

use crate::support::*;
use crate::tools::{Tools, test_on};
use fastrand::Rng;
use kempe::regalloc::Irc;
use kempe::{Format, Platform};

test_on! {
    all: random_signatures_agree_with_c_in_both_directions;
}

const SIGNATURES_PER_PROGRAM: usize = 60;

/// A C scalar, and how QBE IL spells it in a signature, in memory, and in the extension that widens it.
const SCALARS: [[&str; 4]; 9] = [
    ["int", "w", "w", "sw"],
    ["i64", "l", "l", ""],
    ["double", "d", "d", ""],
    ["float", "s", "s", ""],
    ["unsigned", "w", "w", "uw"],
    ["signed char", "sb", "b", "sb"],
    ["unsigned char", "ub", "b", "ub"],
    ["short", "sh", "h", "sh"],
    ["unsigned short", "uh", "h", "uh"],
];
/// C promotes the others before `...`.
const VARIADIC_SCALARS: usize = 3;
const LONG: usize = 1;
const DOUBLE: usize = 2;
const FLOAT: usize = 3;

#[derive(Clone)]
struct CType {
    in_c: String,
    in_signature: String,
    in_memory: String,
    /// For an integer of under 64 bits.
    extension: Option<&'static str>,
    is_scalar: bool,
    has_integers: bool,
    align: usize,
    /// The paths to its scalars.
    fields: Vec<String>,
}

fn scalar(index: usize) -> CType {
    let [in_c, in_signature, in_memory, extension] = SCALARS[index];
    let align = ["b", "h", "ws", "ld"].iter().position(|letters| letters.contains(in_memory)).map_or(0, |log| 1 << log);
    let [in_c, in_signature, in_memory] = [in_c, in_signature, in_memory].map(String::from);
    let extension = Some(extension).filter(|name| !name.is_empty());
    CType {
        in_c,
        in_signature,
        in_memory,
        extension,
        is_scalar: true,
        has_integers: !matches!(index, DOUBLE | FLOAT),
        align,
        fields: vec![String::new()],
    }
}

/// Which scalars to draw from. Conventions treat an aggregate of one kind of float apart, and run out of each class apart.
#[derive(Clone, Copy)]
enum Mix {
    Any,
    Floats,
    Only(usize),
}

impl Mix {
    fn random(rng: &mut Rng) -> Self {
        let mixes = [Self::Floats, Self::Only(FLOAT), Self::Only(DOUBLE), Self::Only(rng.usize(..SCALARS.len()))];
        mixes.get(rng.usize(..10)).copied().unwrap_or(Self::Any)
    }

    fn scalar(self, rng: &mut Rng) -> CType {
        scalar(match self {
            Self::Any if rng.bool() => rng.usize(..=FLOAT),
            Self::Any => rng.usize(..SCALARS.len()),
            Self::Floats => rng.usize(DOUBLE..=FLOAT),
            Self::Only(index) => index,
        })
    }
}

impl CType {
    fn can_be_variadic(&self, platform: Platform) -> bool {
        match platform {
            // `va_arg` expects the caller to have aligned the stack pointer further, which kempe does not do.
            Platform::X86_64 => self.align <= 16,
            // Clang's callers align an aggregate of floats to 8, as kempe's do, and its `va_arg` to 16.
            Platform::AArch64Apple => self.align <= 8 || self.has_integers,
            _ => true,
        }
    }

    /// QBE IL that reads the global `from`, and the operand that then holds its value. An integer's other bits are junk.
    fn load(&self, from: &str) -> (String, String) {
        let letter = &self.in_memory;
        let code = match self.extension {
            Some(_) => {
                let junk = 0x5a5a_5a5a_5a5a_5a5a_i64 << (8 * self.align);
                format!("%{from} =l loadu{letter} ${from}\n%{from} =l xor %{from}, {junk}\n")
            }
            None if self.is_scalar => format!("%{from} ={letter} load{letter} ${from}\n"),
            None => return (String::new(), format!("${from}")),
        };
        (code, format!("%{from}"))
    }

    /// QBE IL that writes `%value` to the global `to`. Only C knows the size of an aggregate.
    fn store(&self, value: &str, to: &str) -> String {
        let store = format!("store{} %{value}, ${to}\n", self.in_memory);
        match self.extension {
            Some(extension) => format!("{store}%wide =l ext{extension} %{value}\nstorel %wide, ${to}_wide\n"),
            None if self.is_scalar => store,
            None => format!("%size =l loadl ${to}_size\ncall $memcpy(l ${to}, l %{value}, l %size)\n"),
        }
    }

    /// The same in C.
    fn assign(&self, value: &str, to: &str) -> String {
        let wide = if self.extension.is_some() { format!("{to}_wide = ") } else { String::new() };
        format!("{wide}{to} = {value};\n")
    }
}

struct Program {
    c: String,
    il: String,
    main: String,
    aggregates: usize,
    platform: Platform,
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

impl Program {
    fn random_type(&mut self, rng: &mut Rng, mix: Mix, depth: usize) -> CType {
        if depth == 2 || rng.usize(..5) < 3 + depth { mix.scalar(rng) } else { self.aggregate(rng, mix, depth) }
    }

    fn aggregate(&mut self, rng: &mut Rng, mix: Mix, depth: usize) -> CType {
        let mix = if depth == 0 { Mix::random(rng) } else { mix };
        let is_union = rng.u8(..5) == 0;
        let members: Vec<_> = (0..rng.usize(1..=3)).map(|_| self.random_type(rng, mix, depth + 1)).collect();
        let natural = members.iter().map(|member| member.align).max().unwrap();
        let align = natural.max([16, 16, 32, 8].get(rng.usize(..32)).copied().unwrap_or(1));
        // To AAPCS64, padding among floats counts even if another member of a union fills it. The IR's fields cannot show that.
        let has_integers = members.iter().any(|member| member.has_integers);
        let align = if depth > 0 && !has_integers { natural } else { align };
        // It goes on a member, since AAPCS64 passes over an alignment that is given to the whole.
        let (mut declarations, mut items, mut fields) = (format!("_Alignas({align}) "), Vec::new(), Vec::new());
        for (index, member) in members.iter().enumerate() {
            let count = if rng.u8(..4) == 0 { rng.usize(2..6) } else { 1 };
            let bound = if count == 1 && rng.bool() { String::new() } else { format!("[{count}]") };
            declarations += &format!("{} m{index}{bound}; ", member.in_c);
            items.push(format!("{} {count}", member.in_memory));
            for at in 0..count {
                let subscript = if bound.is_empty() { String::new() } else { format!("[{at}]") };
                fields.extend(member.fields.iter().map(|path| format!(".m{index}{subscript}{path}")));
            }
        }
        self.aggregates += 1;
        let (in_c, in_il) = (format!("t{}", self.aggregates), format!(":t{}", self.aggregates));
        let (keyword, body) =
            if is_union { ("union", format!("{{ {} }}", items.join(" } { "))) } else { ("struct", items.join(", ")) };
        self.c += &format!("typedef {keyword} {{ {declarations}}} {in_c};\n");
        self.il += &format!("type {in_il} = align {align} {{ {body} }}\n");
        CType {
            in_c,
            in_signature: in_il.clone(),
            in_memory: in_il,
            extension: None,
            is_scalar: false,
            has_integers,
            align,
            fields,
        }
    }

    fn random_signature(&mut self, name: String, rng: &mut Rng) -> Signature {
        let (mix, most) = (Mix::random(rng), if rng.u8(..4) == 0 { 28 } else { 14 });
        let mut types: Vec<_> = (0..rng.usize(2..most)).map(|_| self.random_type(rng, mix, 0)).collect();
        let is_variadic = rng.u8(..3) == 0;
        if is_variadic {
            // Few named parameters leave registers for the rest. `va_start` needs a last one that is not promoted.
            types.truncate(if rng.bool() { rng.usize(1..4) } else { most });
            types.push(scalar(rng.usize(LONG..=DOUBLE)));
        }
        let named = types.len();
        types.extend((0..if is_variadic { rng.usize(..20) } else { 0 }).map(|_| scalar(rng.usize(..VARIADIC_SCALARS))));
        let readable = types.len();
        for _ in 0..if is_variadic { rng.usize(..4) } else { 0 } {
            let aggregate = Some(self.aggregate(rng, mix, 0)).filter(|ty| ty.can_be_variadic(self.platform));
            types.extend(aggregate.into_iter().chain([scalar(rng.usize(..VARIADIC_SCALARS))]));
        }
        Signature { name, types, is_variadic, named, readable }
    }

    /// The globals, the callee `NAME_theirs`, and calls of `NAME_ours` and `NAME_call`.
    fn add_c(&mut self, signature: &Signature) {
        let Signature { name, types, named, .. } = signature;
        let mut rows = String::new();
        for (index, ty) in types.iter().enumerate() {
            let (sent, got) = (signature.sent(index), signature.got(index));
            self.c += &format!("{} {sent}, {got}; i64 {got}_size = sizeof {got}, {got}_wide;\n", ty.in_c);
            rows.extend(ty.fields.iter().map(|path| format!("FIELD({index}, {sent}{path}, {got}{path}),\n")));
            rows.extend(ty.extension.map(|_| format!("WIDE({index}, {sent}, {got}_wide),\n")));
        }
        let params = list((1..*named).map(|index| format!("{} p{index}", types[index].in_c))) + signature.dots();
        self.c += &format!("{0} {name}_ours({params});\n{0} {name}_theirs({params}) {{\n", types[0].in_c);
        self.c.extend(signature.is_variadic.then(|| format!("va_list rest; va_start(rest, p{});\n", named - 1)));
        for (index, ty) in types.iter().enumerate().skip(1) {
            let value = if index < *named { format!("p{index}") } else { format!("va_arg(rest, {})", ty.in_c) };
            self.c += &ty.assign(&value, &signature.got(index));
        }
        let call = format!("{name}_ours({})", list((1..types.len()).map(|index| signature.sent(index))));
        self.c += &format!("ALIGNED; return {};\n}}\n", signature.sent(0));
        self.c += &format!(
            "void {name}_call(void);\nvoid {name}_enter(void) {{ {} }}\n",
            types[0].assign(&call, &signature.got(0))
        );
        self.c += &format!("Field {name}_fields[] = {{\n{rows}{{ 0 }} }};\n");
        let shown = format!("{} {name}({})", types[0].in_c, list(types[1..].iter().map(|ty| ty.in_c.clone())));
        let shown = format!("{shown} with {} named", named - 1);
        self.main += &format!("check({name}_enter, {name}_fields, {}, \"C calls {shown}\");\n", signature.readable);
        self.main += &format!("check({name}_call, {name}_fields, {}, \"kempe calls {shown}\");\n", types.len());
    }

    /// The callee `NAME_ours`, and `NAME_call`, which calls `NAME_theirs`.
    fn add_il(&mut self, signature: &Signature) {
        let Signature { name, types, named, .. } = signature;
        let (result, dots) = (&types[0], signature.dots());
        let params = list((1..*named).map(|index| format!("{} %p{index}", types[index].in_signature))) + dots;
        self.il += &format!("export function {} ${name}_ours({params}) {{\n@start\n", result.in_signature);
        self.il += if signature.is_variadic { "%rest =l alloc8 32\nvastart %rest\n" } else { "" };
        for (index, ty) in types.iter().enumerate().take(signature.readable).skip(1) {
            self.il.extend((index >= *named).then(|| format!("%p{index} ={} vaarg %rest\n", ty.in_signature)));
            self.il += &ty.store(&format!("p{index}"), &signature.got(index));
        }
        let (load, value) = result.load(&signature.sent(0));
        self.il += &format!("{load}ret {value}\n}}\nexport function ${name}_call() {{\n@start\n");
        let mut arguments = Vec::new();
        for (index, ty) in types.iter().enumerate().skip(1) {
            let (load, value) = ty.load(&signature.sent(index));
            self.il += &load;
            arguments.push(format!("{} {value}{}", ty.in_signature, if index + 1 == *named { dots } else { "" }));
        }
        self.il += &format!("%r ={} call ${name}_theirs({})\n", result.in_signature, arguments.join(", "));
        self.il += &format!("{}ret\n}}\n", result.store("r", &signature.got(0)));
    }
}

struct Signature {
    name: String,
    /// The result, and then the arguments.
    types: Vec<CType>,
    is_variadic: bool,
    /// How many of the types come before any `...`.
    named: usize,
    /// How many come before the first aggregate after `...`, which `vaarg` cannot read.
    readable: usize,
}

impl Signature {
    fn sent(&self, index: usize) -> String {
        format!("{}_sent{index}", self.name)
    }

    fn got(&self, index: usize) -> String {
        format!("{}_got{index}", self.name)
    }

    fn dots(&self) -> &'static str {
        if self.is_variadic { ", ..." } else { "" }
    }
}

/// Bit 6 of each byte is clear, so that no float is a NaN.
const PRELUDE: &str = r#"
typedef struct { char *sent, *got; int index, size, is_wide, is_signed; char *name; } Field;
#define FIELD(index, sent, got) { (char *)&sent, (char *)&got, index, sizeof sent, 0, 0, #got }
#define WIDE(index, sent, got) { (char *)&sent, (char *)&got, index, sizeof sent, 1, (__typeof__(sent))-1 < 0, #got }
#define ALIGNED _Alignas(16) char local; char *volatile at = &local; if ((i64)at % 16) printf("%s: misaligned\n", __func__)
__attribute__((noinline)) static void check(void (*call)(void), Field *fields, int count, char *what) {
    for (Field *f = fields; f->sent; f++) for (int i = 0; i < f->size; i++) f->sent[i] = rand() & 0xbf;
    call();
    for (Field *f = fields; f->sent && f->index < count; f++) {
        i64 wanted = f->is_signed && f->sent[f->size - 1] & 0x80 ? -1 : 0;
        memcpy(&wanted, f->sent, f->size);
        if (memcmp(&wanted, f->got, f->is_wide ? 8 : f->size)) {
            printf("%s is wrong when %s\n", f->name, what);
            fflush(stdout);
            return;
        }
    }
}
"#;

fn random_signatures_agree_with_c_in_both_directions(tools: &Tools) {
    for seed in 0..std::env::var("KEMPE_CASES").map_or(6, |text| text.parse().unwrap()) {
        let (mut rng, (c, il, main)) = (Rng::with_seed(seed), Default::default());
        let mut program = Program { c, il, main, aggregates: 0, platform: tools.platform };
        for index in 0..SIGNATURES_PER_PROGRAM {
            let signature = program.random_signature(format!("f{index}"), &mut rng);
            program.add_c(&signature);
            program.add_il(&signature);
        }
        let driver = format!("{PRELUDE}{}int main(void) {{\n{}puts(\"done\");\n}}", program.c, program.main);
        let compiler = checked(LEVELS[2 - seed as usize % 3]);
        let compiler = if seed % 4 < 2 { compiler } else { compiler.allocator(Irc::default) };
        let printed = tools.run_with_c(compiler, read(Format::Qbe, &program.il), &driver).success();
        assert!(printed == "done\n", "with seed {seed}:\n{printed}");
    }
}
