//! Functions that use arrays in phases, so that slots can share space and stores can die across loops and joins.
//!
//! The other functions fill every slot on entry and let its address escape, which leaves neither anything to do.

use crate::generate::Writer;

/// Every function here has a name that starts so. The shrinker cannot tell which of their stores fill a slot.
pub const PREFIX: &str = "phases";
const SLOTS: usize = 6;
const HELPERS: usize = 2;
/// Every array has at least this many bytes, and only these are used.
const USED: usize = 16;
const DEEPEST: usize = 2;

/// `dynamic` keeps these from being inlined, so an address that they are given escapes.
const OUTSIDE: &str = r#"
data $d0 { i64 1 2 }
data $d1 { i64 3 4 }
export data $kept { $fill }
export dynamic function $phases.peek() -> i64 {
@entry:
  %kept: i64 = load.i64 [$kept]
  %a: i64 = load.i64 [%kept+8]
  %b: i64 = load.i64 [$d0]
  %a = add %a, %b
  return %a
}
export dynamic function $phases.poke(%to: i64, %value: i64) {
@entry:
  store.i64 [%to], %value
  store.i64 [%to+8], 77
  return
}
export dynamic function $phases.second(%words: i64) -> i64 {
@entry:
  %words = add %words, 8
  return %words
}
export dynamic function $phases.weigh(%words: ^words) -> i64 {
@entry:
  %word: i64 = load.i64 [%words+8]
  return %word
}
"#;

struct Phases<'w, 'a> {
    out: &'w mut Writer<'a>,
    /// The arrays that are sure to have been filled.
    filled: Vec<String>,
    /// How many of the helpers it may call.
    helpers: usize,
    depth: usize,
}

impl Writer<'_> {
    /// Writes `$phases(array, hash)`, which gives a hash of all that it reads, and the helpers that it calls.
    pub fn phases(mut self) -> String {
        self.line(OUTSIDE);
        for helpers in 0..=HELPERS {
            let filled = ["$d0", "$d1", "%array"].map(String::from).into();
            Phases { out: &mut self, filled, helpers, depth: 0 }.function();
        }
        self.text
    }
}

impl Phases<'_, '_> {
    fn function(&mut self) {
        let is_helper = self.helpers < HELPERS;
        let name = if is_helper { format!("{PREFIX}{}", self.helpers) } else { PREFIX.into() };
        let array = if is_helper && self.out.one_in(3) { "^words" } else { "i64" };
        let words = if array == "i64" { "" } else { ".words" };
        self.out.line(format!("function ${name}{words}(%array: {array}, %hash: i64) -> i64 {{"));
        for slot in 0..SLOTS {
            let (size, align) = (self.out.pick(&[16, 16, 17, 24, 40, 72]), self.out.pick(&[1, 8, 8, 16, 32]));
            self.out.line(format!("slot &b{slot} size {size} align {align}"));
        }
        self.out.line("@entry:");
        for _ in 0..if is_helper { self.out.rng.usize(2..7) } else { self.out.rng.usize(6..24) } {
            self.statement();
        }
        self.out.line("store.i64 [$kept], $fill\nreturn %hash\n}");
        if !words.is_empty() {
            self.out.line(format!("function ${name}(%array: i64, %hash: i64) -> i64 {{\n@entry:"));
            self.out.line(format!("%hash = call ${name}{words}(%array as ^words, %hash)\nreturn %hash\n}}"));
        }
    }

    fn statement(&mut self) {
        match self.out.rng.u8(..26) {
            0..4 => self.fill(),
            4..9 => self.store(),
            9..12 => self.load(),
            12 | 13 => self.sum(),
            14 => self.store_in_loop(),
            15 => self.lend(),
            16 => self.compare(),
            17 | 18 if self.helpers > 0 => {
                let (helper, array) = (self.out.rng.usize(..self.helpers), self.array());
                self.out.line(format!("%hash = call ${PREFIX}{helper}({array}, %hash)"));
            }
            19 | 20 if self.depth < DEEPEST => self.repeat(2, 1, |this, _| this.body()),
            21 if self.depth < DEEPEST => self.either(Self::body, Self::body),
            22 | 23 => self.store_at_distance(),
            // Forgetting an array is what lets its life end.
            _ => self.filled.truncate(self.out.rng.usize(3..=self.filled.len())),
        }
    }

    fn body(&mut self) {
        self.depth += 1;
        for _ in 0..self.out.rng.usize(1..5) {
            self.statement();
        }
        self.depth -= 1;
    }

    fn value(&mut self, operation: String) -> String {
        let name = self.out.fresh("%t");
        self.out.line(format!("{name}: i64 = {operation}"));
        name
    }

    fn absorb(&mut self, operation: String) {
        let value = self.value(operation);
        self.out.line(format!("%hash = mul %hash, 31\n%hash = add %hash, {value}"));
    }

    fn bit(&mut self) -> String {
        let bit = 1 << self.out.rng.u8(..8);
        self.value(format!("and %hash, {bit}"))
    }

    /// Runs `body` with a variable that counts up to `end`.
    fn repeat(&mut self, end: usize, step: usize, body: impl FnOnce(&mut Self, &str)) {
        let (counter, top, after) = (self.value("copy 0".into()), self.out.fresh("@b"), self.out.fresh("@b"));
        self.out.line(format!("jump {top}\n{top}:"));
        body(self, &counter);
        self.out.line(format!("{counter} = add {counter}, {step}"));
        let more = self.value(format!("lt {counter}, {end}"));
        self.out.line(format!("branch {more}, {top}, {after}\n{after}:"));
    }

    fn either(&mut self, first: impl FnOnce(&mut Self), second: impl FnOnce(&mut Self)) {
        let (bit, [yes, no, after]) = (self.bit(), [(); 3].map(|()| self.out.fresh("@b")));
        let before = self.filled.clone();
        self.out.line(format!("branch {bit}, {yes}, {no}\n{yes}:"));
        first(self);
        self.filled.clone_from(&before);
        self.out.line(format!("jump {after}\n{no}:"));
        second(self);
        self.filled = before;
        self.out.line(format!("jump {after}\n{after}:"));
    }

    /// Usually one of the last to be filled.
    fn named_array(&mut self) -> String {
        let first = if self.out.rng.bool() { self.filled.len() - 2 } else { 0 };
        self.out.pick(&self.filled[first..])
    }

    /// The address of an array that has been filled, which may be chosen at run time.
    fn array(&mut self) -> String {
        let mut array = self.named_array();
        for _ in 0..self.out.pick(&[0, 0, 0, 0, 0, 0, 1, 1, 8]) {
            let other = self.named_array();
            if self.out.rng.bool() {
                let bit = self.bit();
                array = self.value(format!("select {bit}, {array}, {other}"));
            } else {
                array = self.value(format!("copy {array}"));
                self.either(|this| this.out.line(format!("{array} = copy {other}\ncall $show(%hash)")), |_| {});
            }
        }
        array
    }

    /// A scalar and a place for it. There are few, so that they often coincide or overlap.
    fn place(&mut self) -> (&'static str, String) {
        let (scalar, offset) = self.out.pick(&[("i64", 0), ("i64", 0), ("i64", 8), ("i32", 0), ("i32", 6), ("u8", 9)]);
        (scalar, format!("[{} +{offset}]", self.array()))
    }

    fn store(&mut self) {
        let (scalar, place) = self.place();
        self.out.line(format!("%hash = add %hash, 1\nstore.{scalar} {place}, %hash"));
        if self.out.rng.bool() {
            if self.out.rng.bool() {
                self.load()
            } else {
                self.sum()
            }
            self.out.line(format!("store.{scalar} {place}, 3"));
        }
    }

    fn load(&mut self) {
        let operation = match self.out.rng.u8(..6) {
            0 => format!("call ${PREFIX}.weigh({} as ^words)", self.array()),
            1 => format!("call ${PREFIX}.peek()"),
            _ => {
                let (scalar, place) = self.place();
                format!("load.{scalar} {place}")
            }
        };
        self.absorb(operation);
    }

    fn fill(&mut self) {
        let slot = format!("&b{}", self.out.rng.usize(..SLOTS));
        match self.out.rng.u8(..7) {
            0 => {
                let from = self.array();
                self.out.line(format!("memcopy {slot}, {from}, {USED}"));
            }
            1 => self.out.line(format!("%byte: i32 = truncate %hash\ncall $memset({slot}, %byte, {USED})")),
            2 => self.out.line(format!("call ${PREFIX}.poke({slot}, %hash)")),
            _ => self.repeat(USED, 4, |this, index| {
                let at = this.value(format!("add {slot}, {index}"));
                this.out.line(format!("%hash = add %hash, 5\nstore.i32 [{at}], %hash"));
            }),
        }
        self.filled.push(slot);
    }

    fn sum(&mut self) {
        let array = self.array();
        self.repeat(USED, 4, |this, index| {
            let at = this.value(format!("add {array}, {index}"));
            this.absorb(format!("load.u32 [{at}]"));
        });
    }

    /// The last store overwrites only what the last iteration stored.
    fn store_in_loop(&mut self) {
        let (array, at) = (self.array(), self.out.fresh("%t"));
        let next = self.value(format!("copy {array}"));
        self.repeat(USED, 4, |this, index| {
            let address = if this.out.rng.bool() { format!("add {array}, {index}") } else { format!("copy {next}") };
            this.out.line(format!("{at}: i64 = {address}\nstore.i32 [{at}], %hash\n{next} = add {next}, 4"));
        });
        self.out.line(format!("store.i32 [{at}], 9"));
    }

    /// Indexes one array by the distance between two addresses in another, of which one may have been through a call.
    fn store_at_distance(&mut self) {
        let measured = self.named_array();
        let cursor = match self.out.rng.bool() {
            true => self.value(format!("call ${PREFIX}.second({measured})")),
            false => {
                let offset = self.value("and %hash, 8".into());
                self.value(format!("add {measured}, {offset}"))
            }
        };
        let end = self.value(format!("add {measured}, 12"));
        let distance = self.value(format!("sub {end}, {cursor}"));
        let array = if self.out.rng.bool() { "%array".into() } else { self.array() };
        let at = self.value(format!("add {array}, {distance}"));
        self.out.line(format!("store.i32 [{at}], %hash"));
    }

    /// From here on, `$phases.peek` reads the array.
    fn lend(&mut self) {
        let array = self.array();
        self.out.line(format!("store.i64 [$kept], {array}"));
    }

    /// Two arrays have different addresses, even when neither holds anything.
    fn compare(&mut self) {
        let slot = format!("&b{}", self.out.rng.usize(..SLOTS));
        let other = if self.out.one_in(3) { self.value("load.i64 [$kept]".into()) } else { self.array() };
        if self.out.rng.bool() {
            return self.absorb(format!("eq {slot}, {other}"));
        }
        let difference = self.value(format!("sub {slot}, {other}"));
        self.absorb(format!("ne {difference}, 0"));
    }
}
