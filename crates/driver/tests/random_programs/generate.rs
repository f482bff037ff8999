//! Writes whole programs as `.kir` text.
//!
//! A program's behaviour is fully specified: it assigns every variable and fills every object before reading it, keeps
//! accesses in bounds, and never looks at the bits of an address, other than its alignment, or of a NaN. It ends, because loops count, backward
//! jumps spend a budget, and a function calls only earlier functions, or itself with a smaller depth.

use crate::layouts::COMMON;
use crate::odds;
use crate::signatures::{Passed, Signature};
use fastrand::Rng;
use kempe::Type;

/// Every object has this size. A pointer stays in the lower half, and an access within half of it from there.
pub const OBJECT_SIZE: i32 = 128;
pub const POINTERS: usize = 3;
pub const COUNTERS: usize = 3;
/// It is odd, so that these programs too alternate between processors.
const PORTABLE_EVERY: u64 = 5;

/// `$alternate` adds up `pairs` pairs of an integer and a double. `$show` flushes, so that a trap loses nothing.
const PRELUDE: &str = r#"
declare function $printf(i64, ...) -> i32
declare function $fflush(i64) -> i32
constant $format { "%llx\n\000" }
function $show(%x: i64) {
@entry:
  call $printf($format, ..., %x)
  call $fflush(0)
  return
}
function $alternate(%pairs: i32, ...) -> f64 {
  slot &list size 32 align 8
@entry:
  vastart &list
  %sum: f64 = copy 0.0
  jump @test
@test:
  branch %pairs, @next, @done
@next:
  %whole: i64 = vaarg &list
  %real: f64 = itof %whole
  %sum: f64 = sub %real, %sum
  %real: f64 = vaarg &list
  %sum: f64 = add %sum, %real
  %pairs: i32 = sub %pairs, 1
  jump @test
@done:
  return %sum
}
"#;

/// Which targets a program is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    /// Any. It has no atomics, and only tail calls that can be loops.
    Portable,
    /// The built-in ones.
    Full,
}

impl Dialect {
    /// That of the program with this number.
    pub fn of(number: u64) -> Self {
        if number.is_multiple_of(PORTABLE_EVERY) { Self::Portable } else { Self::Full }
    }

    pub fn is_full(self) -> bool {
        self == Self::Full
    }
}

/// The function being written, which is the last of `signatures`. Each takes its depth of recursion first.
pub struct Writer<'a> {
    pub rng: &'a mut Rng,
    pub signatures: &'a [Signature],
    pub dialect: Dialect,
    /// Whether it may use `alloca`.
    pub may_allocate: bool,
    pub text: String,
    /// How many reassignable variables there are of each type.
    pub pool: usize,
    /// Variables assigned once, whose assignment dominates this point.
    pub temporaries: Vec<(Type, String)>,
    /// Operations on the pool that have been written before, to write again.
    pub seen: Vec<(Type, String)>,
    /// The types of the fields of the slot that never escapes.
    pub fields: [Type; 4],
    /// Targets of unstructured jumps: how many there are, and how many are placed.
    pub targets: usize,
    pub placed: usize,
    pub statements_left: usize,
    pub loop_depth: usize,
    names: usize,
}

pub fn program(rng: &mut Rng, number: u64) -> String {
    let dialect = Dialect::of(number);
    let mut text = String::new();
    for (layout, fields) in COMMON {
        text += &layout.definition(1 << layout.size.trailing_zeros().min(3), fields);
    }
    for declaration in ["constant $fill", "data $g0", "export data $g1", "thread data $g2"] {
        let words: Vec<_> = (0..OBJECT_SIZE / 8).map(|_| (rng.i64(..) >> rng.u32(..64)).to_string()).collect();
        text += &format!("{declaration} {{ i64 {} }}\n", words.join(" "));
    }
    text += PRELUDE;
    let mut signatures = Vec::<Signature>::new();
    for _ in 0..rng.usize(1..=4) {
        let count = if rng.u8(..5) == 0 { rng.usize(6..24) } else { rng.usize(..5) };
        let params = [Passed::Value(Type::I32)].into_iter().chain((0..count).map(|_| Passed::random(rng))).collect();
        let result = Some(Passed::random(rng)).filter(|result| !matches!(result, Passed::Pointer));
        // A tail call needs the same result.
        let result = signatures.last().filter(|_| rng.u8(..3) == 0).map_or(result, |earlier| earlier.result);
        signatures.push(Signature { params, result, is_tail: rng.u8(..3) == 0 });
        text += &Writer::new(rng, &signatures, dialect).function();
    }
    let has_walk = rng.u8(..3) == 0;
    if has_walk {
        text += &Writer::new(rng, &signatures, dialect).walk();
    }
    let has_phases = rng.bool();
    if has_phases {
        text += &Writer::new(rng, &signatures, dialect).phases();
    }
    let has_relays = rng.u8(..3) != 0;
    if has_relays {
        text += &Writer::new(rng, &signatures, dialect).relays();
    }
    text += &Writer::new(rng, &signatures, dialect).main(number, has_walk, has_phases, has_relays);
    odds::sprinkle(rng, &text)
}

impl<'a> Writer<'a> {
    fn new(rng: &'a mut Rng, signatures: &'a [Signature], dialect: Dialect) -> Self {
        let (pool, targets) = (rng.choice([1, 2, 2, 3, 4, 9]).unwrap(), rng.choice([0, 0, 1, 3]).unwrap());
        let (statements_left, fields) =
            (rng.choice([2, 5, 12, 25, 50]).unwrap(), [(); 4].map(|()| *rng.choice(Type::ALL).unwrap()));
        let (text, temporaries, seen) = Default::default();
        Self {
            may_allocate: dialect.is_full() || rng.u8(..4) == 0,
            dialect,
            rng,
            signatures,
            text,
            pool,
            temporaries,
            seen,
            fields,
            targets,
            placed: 0,
            statements_left,
            loop_depth: 0,
            names: 0,
        }
    }

    pub fn line(&mut self, line: impl AsRef<str>) {
        self.text.extend([line.as_ref(), "\n"]);
    }

    pub fn fresh(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.rng.usize(..count) == 0
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())].clone()
    }

    pub fn signature(&self) -> &'a Signature {
        self.signatures.last().unwrap()
    }

    fn function(mut self) -> String {
        let signature = self.signature();
        let linkage = self.pick(&["", "", "export "]);
        self.line(format!("{linkage}{} {{", signature.definition(&format!("$f{}", self.signatures.len() - 1))));
        self.prologue();
        self.line("%depth: i32 = copy %a0");
        signature.params.iter().enumerate().skip(1).for_each(|(at, &param)| self.receive(param, &format!("%a{at}")));
        while self.statements_left > 0 {
            self.statement();
        }
        if self.one_in(if self.dialect.is_full() { 5 } else { 2 }) {
            self.recurse();
        }
        while self.placed < self.targets {
            self.place_target();
        }
        self.leave();
        self.text + "}\n"
    }

    fn main(mut self, number: u64, has_walk: bool, has_phases: bool, has_relays: bool) -> String {
        self.line("export function $main() -> i32 {");
        self.prologue();
        match self.dialect {
            Dialect::Full => self.drills(number, 4),
            Dialect::Portable => self.drills(number / PORTABLE_EVERY, 12),
        }
        self.line("%depth: i32 = copy 3");
        self.checked_arithmetic();
        (0..3).for_each(|_| self.ordered_accesses());
        if has_relays {
            self.line("call $relay()");
        }
        for callee in [self.signatures.len() - 1, self.rng.usize(..self.signatures.len()), self.signatures.len() - 1] {
            let depth = self.rng.u8(..3).to_string();
            self.call(callee, &format!("{depth}:i32"));
            self.show_pool();
        }
        if has_walk {
            self.line("%walked: i64 = call $walk(3:i32, $fill, %i64.0)\ncall $show(%walked)");
        }
        for array in ["$g2", "$d1"].into_iter().filter(|_| has_phases) {
            self.line(format!("%hash: i64 = call $phases({array}, %i64.0)\ncall $show(%hash)"));
        }
        self.line("%i: i64 = copy 0\n%sum: i64 = copy 0\njump @dump\n@dump:");
        for object in ["$g0", "$g1", "$g2", "&s0", "&s1"] {
            self.line(format!("%at: i64 = add {object}, %i\n%word: i64 = load.i64 [%at]"));
            self.line("%sum: i64 = mul %sum, 1000003\n%sum: i64 = add %sum, %word");
        }
        self.line(format!("%i: i64 = add %i, 8\n%more: i32 = lt %i, {OBJECT_SIZE}\nbranch %more, @dump, @end"));
        self.line("@end:\ncall $show(%sum)");
        // A trap here hides nothing, so it can be likely.
        for _ in 0..self.pick(&[0, 0, 0, 4]) {
            self.when(Self::condition, Self::trap);
        }
        self.line("%status: i32 = and %i32.0, 63\nreturn %status");
        self.text + "}\n"
    }

    /// Fills the slots and assigns every variable that can be reassigned.
    fn prologue(&mut self) {
        self.line(format!("slot &s0 size {OBJECT_SIZE} align 8\nslot &s1 size {OBJECT_SIZE} align 16"));
        self.line("slot &fields size 32 align 8\nslot &twin size 32 align 8\nslot &cell size 8 align 8\n@entry:");
        self.line(format!(
            "memcopy &s0, $fill, {OBJECT_SIZE}\nmemcopy &s1, $g0, {OBJECT_SIZE}\nstore.i64 [&cell], $g1"
        ));
        if self.one_in(3) {
            self.line("memcopy &fields, $fill, 32");
        } else {
            (0..4).for_each(|field| self.line(format!("store.i64 [&fields+{}], {field}", 8 * field)));
        }
        self.line("memcopy &twin, &fields, 32\n%budget: i32 = copy 4\njump @start\n@start:");
        (0..COUNTERS).for_each(|counter| self.line(format!("%n{counter}: i32 = copy 0")));
        for pointer in 0..POINTERS {
            let object = self.object();
            self.line(format!("%p{pointer}: i64 = copy {object}"));
        }
        for (&ty, index) in Type::ALL.iter().flat_map(|ty| std::iter::repeat(ty).zip(0..self.pool)).collect::<Vec<_>>()
        {
            let value = match self.one_in(3) {
                true => format!("copy {}", self.constant(ty)),
                false => format!("load.{ty} [$g1+{}]", 8 * self.rng.u8(..16)),
            };
            self.line(format!("%{ty}.{index}: {ty} = {value}"));
        }
    }
}
