//! Small functions that hand their parameters on to each other, by calls and by tail calls.
//!
//! The other functions have large frames, call only earlier ones, and copy an aggregate away at once. These may have no
//! frame, call each other until `$relay.fuel` runs out, and keep aggregates of any layout where they can become variables.

use crate::generate::Writer;
use crate::layouts::Layout;
use crate::signatures::{Passed, Signature};
use fastrand::Rng;
use kempe::Type;

/// Every function here has a name that starts so. The shrinker cannot tell which of their stores fill a slot.
pub const PREFIX: &str = "relay";
/// With more in one signature, the native stack could overflow.
const MOST_AGGREGATE_BYTES: u32 = 80_000;

/// The function being written.
pub struct Relay<'w, 'a> {
    pub out: &'w mut Writer<'a>,
    /// Those of the functions that it may call.
    callees: &'w [Signature],
    own: &'w Signature,
    /// What can be read or handed on here.
    pub values: Vec<(Passed, String)>,
    /// The declarations of its slots.
    pub slots: String,
}

fn signatures(rng: &mut Rng, layouts: &[Layout]) -> Vec<Signature> {
    let aggregates_in_eight = rng.choice([0, 1, 3, 6]).unwrap();
    let passed = |rng: &mut Rng| match Passed::random(rng) {
        _ if rng.u8(..8) < aggregates_in_eight => Passed::Aggregate(*rng.choice(layouts).unwrap()),
        Passed::Pointer => Passed::Value(Type::I64),
        other => other,
    };
    let results = [(); 2].map(|()| Some(passed(rng)).filter(|_| rng.u8(..8) != 0));
    let (mut all, tail_in_four) = (Vec::<Signature>::new(), rng.u8(..=4));
    for _ in 0..rng.usize(2..6) {
        let count = if rng.u8(..3) == 0 { rng.usize(6..22) } else { rng.usize(..5) };
        let mut params = Vec::from_iter((rng.u8(..5) == 0).then_some(Passed::Env));
        params.extend((0..count).map(|_| passed(rng)));
        let mut bytes = 0;
        params.retain(|param| {
            bytes += if let Passed::Aggregate(layout) = param { layout.size } else { 0 };
            bytes <= MOST_AGGREGATE_BYTES
        });
        // An ordinary function has room for some or all of its own parameters.
        if let Some(earlier) = all.last().filter(|_| rng.u8(..3) == 0) {
            params = earlier.params[..earlier.params.len().saturating_sub(rng.usize(..3))].into();
        }
        let result = results[usize::from(rng.u8(..4) == 0)];
        all.push(Signature { params, result, is_tail: rng.u8(..4) < tail_in_four });
    }
    all
}

impl Writer<'_> {
    /// Writes `$relay()`, which shows a hash of all that the functions behind it read.
    pub fn relays(mut self) -> String {
        let layouts = ["r0", "r1", "r2"].map(|name| {
            let (layout, definition) = Layout::random(self.rng, name);
            self.text += &definition;
            layout
        });
        let all = signatures(self.rng, &layouts);
        let names: Vec<_> = (0..all.len()).map(|index| format!("${PREFIX}{index}")).collect();
        self.line("data $relay.fuel { i32 0 }\ndata $relay.hash { i64 1 }");
        // Functions that call only earlier ones can be inlined.
        let is_chain = self.one_in(3);
        for (index, (own, name)) in all.iter().zip(&names).enumerate() {
            let linkage = self.pick(&["", "", "export ", "export dynamic "]);
            if self.one_in(4) {
                self.line(own.declaration(name));
            }
            let heading = format!("{linkage}{}", own.definition(name));
            if is_chain {
                self.relay(&all[..index], own, &heading, |relay| relay.link());
            } else {
                self.relay(&all, own, &heading, |relay| relay.hand_on());
            }
        }
        let starter = Signature { params: Vec::new(), result: None, is_tail: false };
        self.relay(&all, &starter, &starter.definition("$relay"), |relay| {
            for callee in if is_chain { all.len() - 1 } else { 0 }..all.len() {
                relay.out.line("store.i32 [$relay.fuel], 6");
                relay.call(callee);
            }
            relay.out.line("call $show(%hash)\nreturn");
        });
        // A function whose address is kept is less often inlined.
        for name in &names {
            if self.text.contains(&format!("{name}.pointer")) {
                self.line(format!("export data {name}.pointer {{ {name} }}"));
            }
        }
        self.text
    }

    fn relay(&mut self, callees: &[Signature], own: &Signature, heading: &str, body: impl FnOnce(&mut Relay)) {
        self.line(format!("{heading} {{"));
        let start = self.text.len();
        self.line("@entry:\n%hash: i64 = load.i64 [$relay.hash]");
        let values = own.params.iter().enumerate().map(|(at, &param)| (param, format!("%a{at}"))).collect();
        let mut relay = Relay { out: self, callees, own, values, slots: String::new() };
        body(&mut relay);
        let slots = relay.slots;
        self.text.insert_str(start, &slots);
        self.line("}");
    }
}

impl Relay<'_, '_> {
    /// A body that is small enough to be inlined.
    fn link(&mut self) {
        if self.callees.is_empty() || self.out.one_in(3) {
            self.read_all();
        }
        if self.out.one_in(3) {
            self.statement();
        }
        self.finish();
    }

    fn hand_on(&mut self) {
        self.out.line("%fuel: i32 = load.i32 [$relay.fuel]\n%fuel = sub %fuel, 1\nstore.i32 [$relay.fuel], %fuel");
        self.out.line("%more: i32 = gt %fuel, 0\nbranch %more, @on, @spent\n@spent:");
        self.scoped(|this| {
            this.read_all();
            this.leave();
        });
        self.out.line("@on:");
        if self.out.rng.bool() {
            self.read_all();
        }
        for _ in 0..self.out.rng.usize(..5) {
            self.statement();
        }
        self.out.line("%way: i64 = and %hash, 16\nbranch %way, @left, @right");
        for label in ["@left:", "@right:"] {
            self.out.line(label);
            self.scoped(Self::finish);
        }
    }

    /// Forgets the values that `body` makes.
    fn scoped(&mut self, body: impl FnOnce(&mut Self)) {
        let known = self.values.len();
        body(self);
        self.values.truncate(known);
    }

    fn statement(&mut self) {
        match self.out.rng.u8(..12) {
            0 | 1 if !self.callees.is_empty() => {
                let callee = self.out.rng.usize(..self.callees.len());
                self.call(callee);
            }
            2 => self.out.line("call $show(%hash)"),
            3 => self.check_alignment(),
            4 | 5 => {
                let (bit, [yes, after]) =
                    (self.out.hidden(Type::I64, "and %hash, 4"), [(); 2].map(|()| self.out.fresh("@b")));
                self.out.line(format!("branch {bit}, {yes}, {after}\n{yes}:"));
                self.scoped(Self::statement);
                self.out.line(format!("jump {after}\n{after}:"));
            }
            6 => {
                let (left, [top, after]) =
                    (self.out.hidden(Type::I32, "copy 2"), [(); 2].map(|()| self.out.fresh("@b")));
                self.out.line(format!("jump {top}\n{top}:"));
                self.statement();
                self.out.line(format!("{left} = sub {left}, 1\nbranch {left}, {top}, {after}\n{after}:"));
            }
            7 => self.read_either_record(),
            _ => self.change_record(),
        }
    }

    /// Shows whether the calls so far have kept the stack aligned.
    fn check_alignment(&mut self) {
        // The first target aligns its frames only to 8 bytes.
        let place = if self.out.dialect.is_full() && self.out.rng.bool() {
            self.aligned_slot(8, 16)
        } else {
            let size = self.out.hidden(Type::I64, "and %hash, 56");
            let size = self.out.hidden(Type::I64, format!("add {size}, 8"));
            self.out.hidden(Type::I64, format!("alloca {size}"))
        };
        self.out.line(format!("store.i64 volatile [{place}], %hash"));
        let excess = self.out.hidden(Type::I64, format!("and {place}, 15"));
        self.absorb(Type::I64, &excess);
    }

    /// Adds the bits of a variable to the hash.
    pub fn absorb(&mut self, ty: Type, value: &str) {
        let bits = self.out.bits_of(ty, value.into());
        self.out.line(format!("%hash = mul %hash, 31\n%hash = add %hash, {bits}"));
    }

    fn read(&mut self, passed: Passed, name: &str) {
        match passed {
            Passed::Aggregate(layout) => self.read_record(layout, name),
            Passed::Narrow(scalar) => {
                let extended = self.out.hidden(Type::I32, format!("extend.{scalar} {name}"));
                self.absorb(Type::I32, &extended);
            }
            Passed::Value(_) | Passed::Pointer | Passed::Env => self.absorb(passed.ty(), name),
        }
    }

    fn read_all(&mut self) {
        for (passed, name) in self.values.clone() {
            if !self.out.one_in(8) {
                self.read(passed, &name);
            }
        }
    }

    /// A value that depends on the hash.
    pub fn scalar(&mut self, ty: Type) -> String {
        let mixed = format!("rotl %hash, {}", self.out.rng.u8(..64));
        let mixed = self.out.hidden(Type::I64, mixed);
        match ty {
            Type::I64 => mixed,
            Type::I32 => self.out.hidden(ty, format!("truncate {mixed}")),
            Type::F32 | Type::F64 => self.out.hidden(ty, format!("itof {mixed}")),
        }
    }

    /// Usually a value at hand, and often the parameter at `position`, which may then be in its place already.
    pub fn value(&mut self, passed: Passed, position: usize) -> String {
        let suits = |other: Passed| other == passed || (!passed.is_aggregate() && other == Passed::Value(passed.ty()));
        let at_hand: Vec<_> = self.values.iter().filter(|(other, _)| suits(*other)).cloned().collect();
        match (self.out.rng.u8(..8), passed) {
            (0..3, _) if self.own.params.get(position) == Some(&passed) => format!("%a{position}"),
            (0..6, _) if !at_hand.is_empty() => self.out.pick(&at_hand).1,
            (_, Passed::Aggregate(layout)) => self.record(layout),
            (6, Passed::Value(ty)) if !ty.is_float() => self.out.constant(ty),
            _ => self.scalar(passed.ty()),
        }
    }

    /// What follows `call` or `tailcall`.
    fn invocation(&mut self, callee: usize, is_indirect: bool) -> String {
        let params = &self.callees[callee].params;
        let mut args: Vec<_> =
            params.iter().enumerate().map(|(at, &param)| self.value(param, at) + &param.annotation("as")).collect();
        if params.first() != Some(&Passed::Env) && self.out.one_in(10) {
            args.insert(0, "%hash as env".into());
        }
        let address = match self.out.one_in(3) {
            _ if !is_indirect => None,
            true => Some(format!("copy ${PREFIX}{callee}")),
            false => Some(format!("load.i64 [${PREFIX}{callee}.pointer]")),
        };
        let pointer = address.map(|address| format!("*{}", self.out.hidden(Type::I64, address)));
        self.out.line("store.i64 [$relay.hash], %hash");
        format!("{}({})", pointer.unwrap_or(format!("${PREFIX}{callee}")), args.join(", "))
    }

    fn call(&mut self, callee: usize) {
        let is_indirect = self.out.one_in(3);
        let call = format!("call {}", self.invocation(callee, is_indirect));
        let Some(result) = self.callees[callee].result else {
            return self.out.line(call + "\n%hash = load.i64 [$relay.hash]");
        };
        let name = self.out.hidden(result.ty(), call + &result.annotation("->"));
        self.out.line("%hash = load.i64 [$relay.hash]");
        if !self.out.one_in(5) {
            self.read(result, &name);
        }
        self.values.push((result, name));
    }

    fn finish(&mut self) {
        let is_indirect = self.out.one_in(3);
        let possible: Vec<_> = (0..self.callees.len())
            .filter(|&callee| self.own.can_tail_call(&self.callees[callee], is_indirect))
            .collect();
        match (self.out.rng.u8(..8), self.own.result) {
            _ if !self.out.dialect.is_full() => self.leave(),
            (0..3, None | Some(Passed::Value(Type::I32))) if self.own.has_word_on_stack() => {
                self.out.line("store.i64 [$relay.hash], %hash\ntailcall $printf($format, ..., %hash)")
            }
            (0, None | Some(Passed::Value(Type::I32))) => {
                self.out.line("store.i64 [$relay.hash], %hash\ntailcall $fflush(0)")
            }
            (0, Some(Passed::Value(Type::I64))) => {
                self.out.line("store.i64 [$relay.hash], %hash\n%half: i64 = sar %hash, 1\ntailcall $llabs(%half)")
            }
            (1, _) => self.leave(),
            _ if possible.is_empty() => self.leave(),
            _ => {
                // The latest makes the longest chain.
                let first = if self.out.rng.bool() { possible.len() - 1 } else { 0 };
                let callee = self.out.pick(&possible[first..]);
                let invocation = self.invocation(callee, is_indirect);
                self.out.line(format!("tailcall {invocation}"));
            }
        }
    }

    fn leave(&mut self) {
        let value = self.own.result.map_or(String::new(), |result| self.value(result, usize::MAX));
        self.out.line(format!("store.i64 [$relay.hash], %hash\nreturn {value}"));
    }
}
