//! The patterns that selection folds into one instruction, and the accesses that are merged after allocation. Whole random
//! programs seldom have them, so these tests make little else.

use crate::support::*;
use crate::tools::{Tools, test_on};
use fastrand::Rng;
use kempe::{OptLevel, Platform};
use std::fmt::Write;

test_on! {
    all: nested_shifts_masks_and_extensions_give_what_the_interpreter_gives, so_do_runs_of_accesses_and_steps,
        the_last_half_word_of_a_structure_has_anything_above_it;
}

const INPUTS: [i64; 7] = [0, -1, 5, 0x7fff_ffff, 0x1_8000_0000, i64::MIN + 0x80f0, 0x1234_5678_9abc_def1];

/// Runs a program that prints a hash for each of `bodies`, over each pair of inputs. A body takes `%a` and `%b`, and has
/// `$memory` to work on.
fn assert_as_interpreted(tools: &Tools, bodies: &[String]) {
    let inputs = Vec::from_iter(INPUTS.map(|input| input.to_string())).join(" ");
    let functions = Vec::from_iter((0..bodies.len()).map(|index| format!("$f{index}"))).join(", ");
    let (count, pairs) = (INPUTS.len(), INPUTS.len().pow(2));
    let mut text = format!(
        "data $inputs align 8 {{ i64 {inputs} }}\ndata $memory align 8 {{ zeros 1024 }}\nconstant $format {{ \"%llx\\n\\0\" }}
        data $functions align 8 {{ {functions}, i64 0 }}
        export function $main() -> i32 {{
        @entry:\n%next: i64 = copy $functions\njump @function
        @function:\n%f: i64 = load.i64 [%next]\n%next = add %next, 8\n%hash: i64 = copy 0\n%pair: i64 = copy {pairs}
          branch %f, @pair, @done
        @pair:\n%pair = sub %pair, 1
          %a: i64 = udiv %pair, {count}\n%a = shl %a, 3\n%a = add %a, $inputs\n%a = load.i64 [%a]
          %b: i64 = urem %pair, {count}\n%b = shl %b, 3\n%b = add %b, $inputs\n%b = load.i64 [%b]
          %result: i64 = call *%f(%a, %b)\n%hash = mul %hash, 1000003\n%hash = xor %hash, %result\n%hash = rotl %hash, 9
          branch %pair, @pair, @print
        @print:\ncall $printf($format, ..., %hash)\njump @function
        @done:\nreturn 0
        }}\n"
    );
    for (index, body) in bodies.iter().enumerate() {
        writeln!(text, "function $f{index}(%a: i64, %b: i64) -> i64 {{\n@entry:\n{body}}}").unwrap();
    }
    let module = kir(&text);
    let expected = interpret(&module, &no_arguments()).unwrap();
    assert_eq!(expected.lines().count(), bodies.len());
    for level in [OptLevel::O0, OptLevel::O2] {
        let printed = tools.run_with_c(checked(level), module.clone(), "").out;
        let mut lines = printed.lines();
        for (body, expected) in bodies.iter().zip(expected.lines()) {
            assert_eq!(lines.next(), Some(expected), "{level:?}\n{body}");
        }
    }
}

/// Generators for as many bodies as `KEMPE_CASES` says.
fn seeds(usual: u64) -> impl Iterator<Item = Rng> {
    (0..std::env::var("KEMPE_CASES").map_or(usual, |count| count.parse().unwrap())).map(Rng::with_seed)
}

struct Tree {
    rng: Rng,
    text: String,
    count: usize,
}

impl Tree {
    fn pick(&mut self, words: &'static str) -> &'static str {
        self.rng.choice(Vec::from_iter(words.split(' '))).unwrap()
    }

    fn assign(&mut self, bits: u32, operation: String) -> String {
        self.count += 1;
        writeln!(self.text, "%v{}: i{bits} = {operation}", self.count).unwrap();
        format!("%v{}", self.count)
    }

    /// A run of ones, a neighbour of a power of two, or something small or ragged.
    fn constant(&mut self, bits: u32) -> String {
        let rng = &mut self.rng;
        let (ones, place) = (u64::MAX >> rng.u32(64 - bits..64), rng.u32(..bits));
        let value = match rng.u32(..8) {
            0 | 1 => ones,
            2 => ones << place,
            3 => (1u64 << place).wrapping_add_signed(rng.i64(-1..=1)),
            4 => rng.choice([0xff, 0xffff, 0xffff_ffff, 2047, 2048, 4095, 4096, 0x12_3456]).unwrap(),
            5 => rng.u64(..) >> place,
            _ => rng.u64(..3),
        };
        let value = if rng.u32(..4) == 0 { value.wrapping_neg() } else { value } as i64;
        format!("{}:i{bits}", if bits == 32 { (value as i32).into() } else { value })
    }

    fn operand(&mut self, bits: u32, depth: u32) -> String {
        if self.rng.u32(..3) == 0 { self.constant(bits) } else { self.value(bits, depth) }
    }

    fn comparison(&mut self, bits: u32, depth: u32) -> String {
        let compared = 32 << self.rng.u32(..2);
        let (a, condition) = (self.value(compared, depth), self.pick("eq ne eq ne lt le gt ge ult ule ugt uge"));
        let b = if self.rng.u32(..3) == 0 { "0".into() } else { self.operand(compared, depth) };
        self.assign(bits, format!("{condition} {a}, {b}"))
    }

    fn value(&mut self, bits: u32, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else {
            let input = self.pick("%a %b");
            return if bits == 64 { input.into() } else { self.assign(bits, format!("truncate {input}")) };
        };
        let operation = match self.rng.u32(..12) {
            0..3 => format!(
                "{} {}, {}",
                self.pick("shl shl shr sar rotl rotr"),
                self.value(bits, depth),
                self.rng.u32(..bits)
            ),
            3 => format!("shl {}, {}", self.value(bits, depth), self.rng.u32(1..5)),
            4 => format!("and {}, {}", self.value(bits, depth), self.constant(bits)),
            5..8 => {
                let name = self.pick("add add sub sub mul mul and or xor xor min umax mulhi umulhi");
                format!("{name} {}, {}", self.operand(bits, depth), self.operand(bits, depth))
            }
            8 if bits == 32 => format!("truncate {}", self.value(64, depth)),
            8 => format!("extend.{} {}", self.pick("i32 u32"), self.value(32, depth)),
            9 => {
                let from = 32 << self.rng.u32(..2);
                format!("extend.{} {}", self.pick("i8 u8 i16 u16"), self.value(from, depth))
            }
            10 if self.rng.bool() => return self.comparison(bits, depth),
            10 => format!(
                "select {}, {}, {}",
                self.comparison(32, depth),
                self.operand(bits, depth),
                self.operand(bits, depth)
            ),
            _ if self.rng.bool() => format!("xor {}, -1", self.value(bits, depth)),
            _ => format!("{} {}", self.pick("neg neg abs"), self.value(bits, depth)),
        };
        self.assign(bits, operation)
    }
}

fn nested_shifts_masks_and_extensions_give_what_the_interpreter_gives(tools: &Tools) {
    let body = |rng| {
        let mut tree = Tree { rng, text: String::new(), count: 0 };
        let (narrow, wide, test) = (tree.value(32, 3), tree.value(64, 3), tree.comparison(32, 2));
        let [extension, scalar] = [tree.pick("i32 u32"), tree.pick("i8 i16 i32")];
        let stored = tree.value(32, 2);
        let extended = tree.assign(64, format!("extend.{extension} {narrow}"));
        tree.text
            + &format!(
                "store.{scalar} volatile [$memory], {stored}\nbranch {test}, @yes, @no
                @yes:\n%old: i64 = load.i64 volatile [$memory]\n%sum: i64 = xor %old, {extended}\nreturn %sum
                @no:\n%other: i64 = udiv {wide}, 1\nreturn %other\n"
            )
    };
    assert_as_interpreted(tools, &Vec::from_iter(seeds(300).map(body)));
}

/// Two pointers, which are equal for some inputs, wander over the middle of the memory.
fn so_do_runs_of_accesses_and_steps(tools: &Tools) {
    let body = |mut rng: Rng| {
        let mut text = String::from(
            "%p: i64 = and %a, 8\n%p = add %p, $memory+512\n%q: i64 = and %b, 12\n%q = add %q, $memory+512
            %x: i64 = copy %a\n%y: i64 = copy %b\n%z: i64 = copy 7\n%f: f64 = copy 1.5\n%g: f64 = copy 2.5
            %turns: i64 = copy 2\njump @loop\n@loop:\n",
        );
        let scalars =
            rng.choice([&["i64"][..], &["i32", "u32"], &["f64", "i64"], &["u8", "i16", "i32", "i64"]]).unwrap();
        for _ in 0..12 {
            let (pointer, scalar) = (["%p", "%p", "%q"][rng.usize(..3)], scalars[rng.usize(..scalars.len())]);
            let value = if scalar == "f64" { ["%f", "%g"][rng.usize(..2)] } else { ["%x", "%y", "%z"][rng.usize(..3)] };
            let offset = rng.i32(-1..3) * if scalar.ends_with("64") { 8 } else { 4 };
            match rng.u32(..8) {
                0..3 => writeln!(text, "{value} = load.{scalar} [{pointer}{offset:+}]"),
                3..6 => writeln!(text, "store.{scalar} [{pointer}{offset:+}], {value}"),
                6 => writeln!(text, "{pointer} = add {pointer}, {offset}"),
                _ => writeln!(text, "%x = add %x, %y\n%y = sub %y, %z"),
            }
            .unwrap();
        }
        text + "%turns = sub %turns, 1\nbranch %turns, @loop, @done\n@done:
            %bits: i64 = bitcast %f\n%x = xor %x, %bits\n%bits = bitcast %g\n%x = add %x, %bits\n%p = sub %p, %q
            %x = xor %x, %y\n%x = add %x, %z\n%x = xor %x, %p\nreturn %x\n"
    };
    assert_as_interpreted(tools, &Vec::from_iter(seeds(200).map(body)));
}

/// The callers pass words, so that what lies past each structure is known to be junk.
fn the_last_half_word_of_a_structure_has_anything_above_it(tools: &Tools) {
    let module = kir("type ^one size 4 align 4 { 0: i32 }\ntype ^three size 12 align 4 { 0: i32, 4: i32, 8: i32 }
        export function $one(%s: ^one) -> i64 {\n@e:\n%x: i32 = load.i32 [%s]\n%r: i64 = extend.i32 %x\nreturn %r\n}
        export function $three(%s: ^three) -> i64 {\n@e:\n%x: i32 = load.i32 [%s+8]\n%r: i64 = lt %x, 0\nreturn %r\n}");
    let driver = "typedef struct { i64 low, high; } Words; i64 one(i64), three(Words);
        int main(void) { return one(0x5fffffffb) != -5 || three((Words){ 0, 0x5fffffffd }) != 1; }";
    assert_eq!(tools.run_with_c(checked(OptLevel::O1), module, driver).status, Some(0));
}

/// The mnemonics of a function of `%p` and `%n`, up to its return.
fn mnemonics(platform: Platform, body: &str) -> String {
    let module =
        kir(&format!("export function $f(%p: i64, %n: i32) -> i32 {{\n@entry:\n{}\n}}", body.replace("; ", "\n")));
    let text = checked(OptLevel::O1).target(platform).compile(module).unwrap().text;
    let names = text
        .lines()
        .filter_map(|line| line.strip_prefix('\t')?.split(' ').next())
        .filter(|name| !name.starts_with('.'));
    Vec::from_iter(names.take_while(|&name| name != "ret")).join(" ")
}

#[test]
fn aarch64_pairs_accesses_unless_they_are_volatile() {
    let sum = |how| {
        format!("%a: i32 = load.i32 {how} [%p]; %b: i32 = load.i32 {how} [%p+4]; %c: i32 = add %a, %b; return %c")
    };
    assert_eq!(mnemonics(Platform::AArch64, &sum("")), "ldp add");
    assert_eq!(mnemonics(Platform::AArch64, &sum("volatile")), "ldr ldr add");
}

#[test]
fn aarch64_folds_operands_into_their_users() {
    for (body, expected) in [
        (
            "%i: i64 = extend.i32 %n; %j: i64 = shl %i, 2; %q: i64 = add %p, %j; %r: i32 = load.i32 [%q]; return %r",
            "ldr",
        ),
        ("%m: i32 = truncate %p; %a: i32 = mul %m, %n; %r: i32 = add %a, %n; return %r", "madd"),
        ("%a: i32 = shr %n, 3; %r: i32 = and %a, 31; return %r", "ubfx"),
        ("%c: i32 = lt %p, 9; %a: i32 = add %n, 1; %r: i32 = select %c, %a, %n; return %r", "cmp cinc"),
    ] {
        assert_eq!(mnemonics(Platform::AArch64, body), expected, "{body}");
    }
}

#[test]
fn riscv64_extends_only_what_may_need_it() {
    for (body, expected) in [
        ("%a: i32 = load.i32 [%p]; %b: i32 = xor %a, %n; %r: i32 = lt %b, %n; return %r", "lw xor slt"),
        ("%a: i32 = truncate %p; %r: i32 = add %a, %n; return %r", "addw"),
        ("%a: i32 = truncate %p; %r: i32 = lt %a, %n; return %r", "sext.w slt"),
    ] {
        assert_eq!(mnemonics(Platform::RiscV64, body), expected, "{body}");
    }
}

#[test]
fn neighbours_share_a_constant() {
    let body = "%a: i32 = mul %n, 1234; %b: i32 = xor %a, %n; %r: i32 = mul %b, 1234; return %r";
    assert_eq!(mnemonics(Platform::AArch64, body), "mov mul eor mul");
    assert_eq!(mnemonics(Platform::RiscV64, body), "li mulw xor mulw");
}
