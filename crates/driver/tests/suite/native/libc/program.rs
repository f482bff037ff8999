//! Writes a program of calls to the C library, which prints all that each call did.
//!
//! Every object is exactly as large as the call needs, so a host function that reads too far traps.

use super::texts::{self, LETTERS, MOST_SCANNED, Printed, pick};
use fastrand::Rng;
use kempe::ir::Const;
use kempe::ir::syntax::Quoted;

/// Comes before each call's output.
pub const SEPARATOR: &str = "=call=";
const BUFFER_SIZE: usize = 40;
/// How far a `near` result may be from glibc's, in units in the last place.
const TOLERANCE: u64 = 16;

/// `;` ends a line.
const SUPPORT: &str = r#"constant $number { "%lx \0" }; constant $string { "'%s' \0" }
    function $show(%n: i64) {; @e:; call $printf($number, ..., %n); return; }
    function $show_string(%s: i64) {; @e:; call $printf($string, ..., %s); call $free(%s); return; }
    function $show_bytes(%p: i64, %n: i64) {; @e:; %f: i64 = load.i64 [$stdout]; call $fwrite(%p, 1, %n, %f); return; }
    function $show_offset(%p: i64, %base: i64) {; @e:
        %d: i64 = sub %p, %base; %o: i64 = select %p, %d, -1; call $show(%o); return; }
    function $show_tokens(%t: i64, %base: i64, %separators: i64) {; @e:; branch %t, @more, @done
        @more:; call $show_offset(%t, %base); %t = call $strtok(0, %separators); branch %t, @more, @done
        @done:; return; }
    function $by_first_byte(%a: i64, %b: i64) -> i32 {; @e:; call $show_bytes(%a, 1); call $show_bytes(%b, 1)
        %x: i32 = load.u8 [%a]; %y: i32 = load.u8 [%b]; %d: i32 = sub %x, %y; return %d; }
    function $handler0() {; @e:; call $show(0); return; }
    function $handler1() {; @e:; call $show(1); %r: i32 = call $atexit($handler0); return; }
    function $handler2() {; @e:; call $show(2); call $exit(9:i32); return; }
"#;

#[derive(Default)]
pub struct Case {
    /// The call, with the contents of its objects.
    pub summary: String,
    is_approximate: bool,
}

impl Case {
    pub fn agrees(&self, ours: &str, theirs: &str) -> bool {
        let [a, b] = [ours, theirs].map(|text| u64::from_str_radix(text.trim(), 16).ok());
        ours == theirs || (self.is_approximate && a.zip(b).is_some_and(|(a, b)| a.abs_diff(b) <= TOLERANCE))
    }
}

#[derive(Default)]
pub struct Program {
    rng: Rng,
    definitions: String,
    object_count: usize,
    pub cases: Vec<Case>,
    // The rest is about the call being written.
    case: Case,
    arguments: Vec<String>,
    before: String,
    after: String,
    /// The length of the last `unterminated`.
    length: usize,
}

impl Program {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), definitions: SUPPORT.replace(';', "\n"), ..Self::default() }
    }

    pub fn text(&self) -> String {
        let calls: String = (0..self.cases.len()).map(|index| format!("call $case{index}()\n")).collect();
        let separator = format!("constant $separator {{ \"{SEPARATOR}\\0\" }}");
        format!("{}{separator}\nexport function $main() -> i32 {{\n@e:\n{calls}return 0\n}}", self.definitions)
    }

    pub fn call(&mut self, name: &str, is_single: bool, shape: &str) {
        let (result, arguments) = shape.split_once(" <-").unwrap();
        let number = self.cases.len();
        for word in arguments.split_whitespace() {
            let argument = self.argument(word, is_single);
            self.arguments.push(argument);
        }
        let mut callee = name.to_string();
        if arguments.ends_with("listed") {
            // The format string is a fixed argument too, so there is one for each word.
            let fixed: Vec<_> = (0..arguments.split_whitespace().count()).map(|index| format!("%a{index}")).collect();
            callee = format!("listing{number}");
            self.define(&format!(
                "function ${callee}({}: i64, ...) -> i32 {{; slot &list size 24 align 8; @e:; vastart &list
                %r: i32 = call ${name}({}, &list); return %r; }}",
                fixed.join(": i64, "),
                fixed.join(", ")
            ));
        }
        let (ty, shown) = self.result(result, is_single);
        // `math.h` does not set `errno`, and at the end of its input glibc's `scanf` puts an older value back.
        let errno = if arguments.contains("real") || arguments.contains("scanned") {
            ""
        } else {
            "%n: i64 = load.i32 [%errno]; call $show(%n)"
        };
        let arguments = std::mem::take(&mut self.arguments).join(", ");
        let [before, after] = [&mut self.before, &mut self.after].map(std::mem::take);
        self.define(&format!(
            "function $case{number}() {{; @e:; call $printf($separator, ...); call $fflush(0); {before}
            %errno: i64 = call $__errno_location(); store.i32 [%errno], 0
            %r: {ty} = call ${callee}({arguments}); {errno}; {shown}; {after}; return; }}"
        ));
        self.case.summary += &format!("{name}({arguments})");
        self.case.is_approximate = result == "near";
        self.cases.push(std::mem::take(&mut self.case));
    }

    fn define(&mut self, function: &str) {
        self.definitions.extend(function.replace(';', "\n").chars().chain(['\n']));
    }

    /// Its type, and the code that prints `%r`.
    fn result(&mut self, word: &str, is_single: bool) -> (&'static str, String) {
        let show = |code: &str| format!("{code}; call $show(%w)");
        let argument = |index: usize| &self.arguments[index];
        match word {
            "nothing" => ("i32", String::new()),
            "int" => ("i32", show("%w: i64 = extend.i32 %r")),
            "sign" => ("i32", show("%p: i64 = gt %r, 0; %m: i64 = lt %r, 0; %w: i64 = sub %p, %m")),
            "long" => ("i64", show("%w: i64 = copy %r")),
            "is_null" => ("i64", show("%w: i64 = eq %r, 0")),
            "real" | "near" if is_single => ("f32", show("%b: i32 = bitcast %r; %w: i64 = extend.u32 %b")),
            "real" | "near" | "double" => ("f64", show("%w: i64 = bitcast %r")),
            "offset" => ("i64", format!("call $show_offset(%r, {})", argument(0))),
            "element" => ("i64", format!("call $show_offset(%r, {})", argument(1))),
            "tokens" => ("i64", format!("call $show_tokens(%r, {}, {})", argument(0), argument(1))),
            "new_string" => ("i64", "call $show_string(%r)".into()),
            "classes" => ("i64", "%t: i64 = load.i64 [%r]; %t = sub %t, 256; call $show_bytes(%t, 768)".into()),
            _ => panic!("`{word}` is no result"),
        }
    }

    fn object(&mut self, bytes: &[u8]) -> String {
        self.object_count += 1;
        let name = format!("$object{}", self.object_count);
        self.definitions += &format!("data {name} {{ {} }}\n", Quoted(bytes));
        self.case.summary += &format!("{name} = {}, ", Quoted(bytes));
        name
    }

    fn string(&mut self, text: impl AsRef<[u8]>) -> String {
        self.object(&[text.as_ref(), &[0]].concat())
    }

    /// An object that is printed after the call.
    fn watched(&mut self, bytes: &[u8]) -> String {
        let name = self.object(bytes);
        self.after += &format!("call $show_bytes({name}, {});", bytes.len());
        name
    }

    fn stream(&mut self, names: &[&str]) -> String {
        self.before += &format!("%file: i64 = load.i64 [${}];", pick(&mut self.rng, names));
        "%file".into()
    }

    fn argument(&mut self, word: &str, is_single: bool) -> String {
        let rng = &mut self.rng.fork();
        let number = match word {
            "size" => rng.i64(0..=12),
            "count" => rng.i64(0..=10),
            "width" => rng.i64(1..=4),
            "its_size" => self.length as i64,
            "huge" => 1000,
            "amount" => pick(rng, &[0, 1, 64, 64, 1 << 62, -1]),
            "new_size" => pick(rng, &[0, 13, 5000, -1]),
            "alignment" => 8 << rng.u8(..8),
            "null" => 0,
            "byte" => i64::from(pick(rng, LETTERS)) * pick(rng, &[0, 1, 1, 1]) + pick(rng, &[0, 0, 256, -256]),
            "last_byte" => b'!'.into(),
            "character" => rng.i64(-128..256),
            "int" | "long" => texts::long(rng),
            "exponent" => rng.i64(-2200..2200) >> rng.u8(..8),
            "radix" => pick(rng, &[0, 0, 0, 10, 10, 16, 16, 8, 2, 36, 1, 37, -1]),
            "descriptor" => pick(rng, &[1, 1, 2, 2, 0, 999, -1]),
            "input_descriptor" => pick(rng, &[0, 0, 0, 1, 999]),
            "real" | "positive_real" => {
                let value = if word == "real" { texts::double(rng) } else { texts::double(rng).abs() };
                return if is_single {
                    format!("{}:f32", Const::from(value as f32))
                } else {
                    Const::from(value).to_string()
                };
            }
            _ => return self.pointer(word, rng),
        };
        number.to_string()
    }

    fn pointer(&mut self, word: &str, rng: &mut Rng) -> String {
        match word {
            "string" => self.string(texts::word(rng, 8)),
            "short_string" => self.string(texts::word(rng, 2)),
            "integer_text" | "float_text" => self.string(texts::number_text(rng, word == "float_text")),
            "unterminated" => {
                let bytes = [texts::word(rng, 4), b"!".into()].concat();
                self.length = bytes.len();
                self.object(&bytes)
            }
            "buffer" | "sorted" => {
                let mut bytes: Vec<u8> = (0..BUFFER_SIZE).map(|_| pick(rng, LETTERS)).collect();
                bytes[rng.usize(..12)] = 0;
                if word == "sorted" {
                    bytes.sort();
                }
                self.watched(&bytes)
            }
            "overlapping" => format!("{}+{}", self.arguments[0], rng.u8(..8)),
            "cell" => self.watched(b"........"),
            "null_cell" => self.object(&[0; 8]),
            "end" | "new_string" => {
                let cell = self.object(&[0; 8]);
                self.after += &format!("%stored: i64 = load.i64 [{cell}];");
                self.after += &match word {
                    "end" => format!("call $show_offset(%stored, {});", self.arguments[0]),
                    _ => {
                        "%fine: i32 = ge %r, 0; %stored = select %fine, %stored, 0; call $show_string(%stored);".into()
                    }
                };
                cell
            }
            "allocation" => {
                let contents = self.string(texts::word(rng, 12));
                self.before += &format!("%old: i64 = call $strdup({contents});");
                "%old".into()
            }
            "comparison" => "$by_first_byte".into(),
            "handler" => format!("$handler{}", rng.u8(..3)),
            "input" => self.stream(&["stdin"]),
            "output" => self.stream(&["stdout", "stderr"]),
            "stream" => self.stream(&["stdin", "stdout", "stdout", "stderr", "stderr"]),
            "printed" => self.printed(rng),
            "printed_simply" | "listed" => {
                let (format, text) = (pick(rng, &["%d %.3g %.4s", "%3$.4s %2$.3g %1$d"]), texts::word(rng, 8));
                let values = format!("{}, {}", texts::long(rng), Const::from(texts::double(rng)));
                format!("{}, ..., {values}, {}", self.string(format), self.string(text))
            }
            "scanned" | "text_and_scanned" => {
                let (format, text) = texts::scan_format(rng, word != "scanned");
                let mut arguments: Vec<_> = (word != "scanned").then(|| self.string(text)).into_iter().collect();
                arguments.extend([self.string(format), "...".into()]);
                arguments.extend((0..MOST_SCANNED).map(|_| self.watched(b"............")));
                arguments.join(", ")
            }
            _ => panic!("`{word}` is no argument"),
        }
    }

    fn printed(&mut self, rng: &mut Rng) -> String {
        let (format, values) = texts::print_format(rng);
        let mut arguments = vec![self.string(format), "...".into()];
        arguments.extend(values.into_iter().map(|value| match value {
            Printed::Long(value) => value.to_string(),
            Printed::Double(value) => Const::from(value).to_string(),
            Printed::Bytes(bytes) => self.object(&bytes),
            Printed::Cell => self.pointer("cell", rng),
        }));
        arguments.join(", ")
    }
}
