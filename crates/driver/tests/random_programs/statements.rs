//! Random statements: assignments, stores and control flow.

use crate::behaviour::OWN_REASONS;
use crate::generate::{COUNTERS, OBJECT_SIZE, POINTERS, Writer};
use kempe::Type;

impl Writer<'_> {
    pub fn statement(&mut self) {
        self.statements_left = self.statements_left.saturating_sub(1);
        let ty = self.any_type();
        match self.rng.u8(..46) {
            0..4 => self.store(ty),
            4 => self.update_in_memory(),
            5 => self.copy_memory(),
            6 => self.move_pointer(),
            7 => self.swap(ty),
            8..12 => self.conditional(),
            12..15 if self.loop_depth < COUNTERS => self.counted_loop(|this| {
                this.body();
                this.statement();
            }),
            15 => self.switch(),
            16 => self.comparison_tree(),
            17 | 18 if self.targets > 0 => self.unstructured_jump(),
            19 | 20 if self.placed < self.targets => self.place_target(),
            21 | 22 if self.signatures.len() > 1 => {
                let (callee, depth) = (self.rng.usize(..self.signatures.len() - 1), self.rng.u8(..2));
                self.call(callee, &format!("{depth}:i32"));
            }
            23 => self.rare_statement(),
            24..32 => {
                let operation = self.operation(ty);
                let name = self.hidden(ty, operation);
                self.temporaries.push((ty, name));
                self.assign(ty);
            }
            32..35 => self.checked_arithmetic(),
            35..38 => self.ordered_accesses(),
            _ => self.assign(ty),
        }
    }

    fn rare_statement(&mut self) {
        match self.rng.u8(..5) {
            0 => self.when(Self::condition, |this| {
                this.leave();
                this.start_unreachable_block();
            }),
            1 if self.loop_depth == 0 => self.recurse(),
            2 => {
                let pairs = self.rng.usize(..11);
                let rest: String =
                    (0..pairs).map(|_| format!(", {}, {}", self.operand(Type::I64), self.operand(Type::F64))).collect();
                self.set(Type::F64, format!("call $alternate({pairs}:i32, ...{rest})"));
            }
            3 => self.when(Self::condition, |this| this.when(Self::condition, Self::trap)),
            _ => {
                let value = self.variable(Type::I64);
                self.line(format!("call $show({value})"));
            }
        }
    }

    /// Ends the block. There are few reasons, so that traps are often equal.
    pub fn trap(&mut self) {
        let reason = self.pick(&OWN_REASONS);
        let line = if self.one_in(4) { "trap".into() } else { format!("trap {reason:?}") };
        self.line(line);
        self.start_unreachable_block();
    }

    pub fn start_unreachable_block(&mut self) {
        let label = self.fresh("@b");
        self.line(format!("{label}:"));
    }

    pub fn set(&mut self, ty: Type, operation: String) {
        let target = self.pool_variable(ty);
        self.line(format!("{target}: {ty} = {operation}"));
    }

    fn assign(&mut self, ty: Type) {
        let operation = self.operation(ty);
        self.set(ty, operation);
    }

    fn swap(&mut self, ty: Type) {
        let (a, b) = (self.pool_variable(ty), self.pool_variable(ty));
        let saved = self.hidden(ty, format!("copy {a}"));
        self.line(format!("{a}: {ty} = copy {b}\n{b}: {ty} = copy {saved}"));
    }

    pub fn store(&mut self, ty: Type) {
        let ((scalar, address), value) = (self.access(ty), self.operand(ty));
        let value = self.observable(ty, value);
        self.line(format!("store.{scalar} {address}, {value}"));
    }

    fn update_in_memory(&mut self) {
        let ty = self.int_type();
        let (scalar, address) = self.access(ty);
        let old = self.hidden(ty, format!("load.{scalar} {address}"));
        let operation =
            format!("{} {old}, {}", self.pick(&["add", "sub", "and", "or", "xor", "shl"]), self.operand(ty));
        let new = self.hidden(ty, operation);
        self.line(format!("store.{scalar} {address}, {new}"));
    }

    fn copy_memory(&mut self) {
        let (size, pointer) = (self.pick(&[0, 1, 3, 8, 12, 16, 31, 32]), self.pointer());
        let line = match self.rng.u8(..6) {
            0 => "memcopy &twin, &fields, 32".into(),
            1 => format!("memcopy &fields, &twin, {size}"),
            2 => format!("memcopy &twin, {pointer}, {size}"),
            3 => format!("memcopy {pointer}, &fields, {size}"),
            4 => format!("memcopy {pointer}, {pointer}, {size}"),
            _ => format!("memcopy $g0, &s0, {}", 4 * size),
        };
        self.line(line);
    }

    fn move_pointer(&mut self) {
        let (target, other) = (format!("%p{}", self.rng.usize(..POINTERS)), self.pointer());
        let line = match self.rng.u8(..6) {
            0 => format!("store.i64 [&cell], {other}"),
            1 => format!("{target}: i64 = load.i64 [&cell]"),
            2 => format!("{target}: i64 = select {}, {target}, {other}", self.condition()),
            3 if self.may_allocate => {
                format!("{target}: i64 = alloca {OBJECT_SIZE}\nmemcopy {target}, $fill, {OBJECT_SIZE}")
            }
            _ => format!("{target}: i64 = copy {other}"),
        };
        self.line(line);
    }

    /// Writes the block `label`, with what `body` writes and then a jump to `next`.
    pub fn arm(&mut self, label: &str, next: &str, body: impl FnOnce(&mut Self)) {
        let (known, placed) = (self.temporaries.clone(), self.placed);
        self.line(format!("{label}:"));
        body(self);
        self.line(format!("jump {next}"));
        // A jump into the arm bypasses all that was computed before it.
        self.temporaries = if self.placed == placed { known } else { Vec::new() };
    }

    fn body(&mut self) {
        for _ in 0..self.pick(&[0, 1, 1, 2, 3, 6]).min(self.statements_left) {
            self.statement();
        }
    }

    pub fn when(&mut self, condition: impl FnOnce(&mut Self) -> String, body: impl FnOnce(&mut Self)) {
        let (condition, yes, after) = (condition(self), self.fresh("@b"), self.fresh("@b"));
        self.line(format!("branch {condition}, {yes}, {after}"));
        self.arm(&yes, &after, body);
        self.line(format!("{after}:"));
    }

    /// Sometimes each arm sets a flag that is then tested, as short-circuit logic does.
    fn conditional(&mut self) {
        let (condition, [yes, no, after]) = (self.condition(), [(); 3].map(|()| self.fresh("@b")));
        let flag = self.one_in(3).then(|| self.pool_variable(Type::I32));
        self.line(format!("branch {condition}, {yes}, {no}"));
        for label in [yes, no] {
            self.arm(&label, &after, |this| {
                this.body();
                if let Some(flag) = &flag {
                    let value = this.pick(&["0", "1", flag]).to_string();
                    this.line(format!("{flag}: i32 = copy {value}"));
                }
            });
        }
        self.line(format!("{after}:"));
        if let Some(flag) = flag {
            self.when(|_| flag, Self::body);
        }
    }

    pub fn counted_loop(&mut self, contents: impl FnOnce(&mut Self)) {
        let (counter, [test, body, after]) = (format!("%n{}", self.loop_depth), [(); 3].map(|()| self.fresh("@b")));
        let (limit, first) = (self.rng.u8(..5), self.pick(&[&test, &test, &body]));
        let limit = if self.rng.bool() { limit.to_string() } else { "%depth".into() };
        self.line(format!("{counter}: i32 = copy 0\njump {first}"));
        self.loop_depth += 1;
        if self.placed < self.targets {
            // A jump into the loop would come round to its start.
            self.temporaries.clear();
        }
        self.arm(&body, &test, |this| {
            contents(this);
            this.line(format!("{counter}: i32 = add {counter}, 1"));
        });
        self.loop_depth -= 1;
        self.line(format!("{test}:"));
        let more = self.hidden(Type::I32, format!("lt {counter}, {limit}"));
        self.line(format!("branch {more}, {body}, {after}\n{after}:"));
    }

    /// A variable that is often small, and distinct values for it in increasing order.
    fn cases(&mut self) -> (String, Vec<i64>) {
        let ty = self.int_type();
        let (value, operation) = (self.variable(ty), self.pick(&["and", "and", "rem", "sar"]));
        let value = self.hidden(ty, format!("{operation} {value}, 7"));
        let (mut case, step) = (self.rng.i64(-3..2), self.pick(&[1, 1, 2, 1000]));
        let count = self.rng.usize(1..10);
        let next = |_| {
            case += self.rng.i64(1..=step);
            case
        };
        (value, (0..count).map(next).collect())
    }

    /// Writes the arms of a switch. Some fall through to the next.
    fn arms(&mut self, labels: &[String]) {
        let (after, arms) = labels.split_last().unwrap();
        for (label, next) in arms.iter().zip(&labels[1..]) {
            let next = self.pick(&[after, after, next]);
            self.arm(label, next, |this| {
                let ty = this.any_type();
                if this.one_in(4) { this.body() } else { this.assign(ty) }
            });
        }
        self.line(format!("{after}:"));
    }

    fn switch(&mut self) {
        let ((value, cases), labels) = (self.cases(), [(); 5].map(|()| self.fresh("@b")));
        let ways: String = cases.iter().map(|case| format!(", {case}: {}", self.pick(&labels))).collect();
        let default = self.pick(&labels);
        self.line(format!("switch {value}{ways}, else {default}"));
        self.arms(&labels);
    }

    fn comparison_tree(&mut self) {
        let ((value, cases), labels) = (self.cases(), [(); 5].map(|()| self.fresh("@b")));
        self.search(&value, &cases, &labels);
        self.arms(&labels);
    }

    /// A binary search as C front ends write it, in which the comparisons need not agree about the sign.
    fn search(&mut self, value: &str, cases: &[i64], labels: &[String]) {
        if cases.is_empty() {
            return self.line(format!("jump {}", labels[0]));
        }
        let (middle, [unequal, below, above]) = (self.rng.usize(..cases.len()), [(); 3].map(|()| self.fresh("@b")));
        let (is_equal, found) = (self.hidden(Type::I32, format!("eq {value}, {}", cases[middle])), self.pick(labels));
        self.line(format!("branch {is_equal}, {found}, {unequal}\n{unequal}:"));
        let condition = self.pick(&["lt", "lt", "ult", "ult", "le", "uge", "ne"]);
        let is_below = self.hidden(Type::I32, format!("{condition} {value}, {}", cases[middle]));
        self.line(format!("branch {is_below}, {below}, {above}\n{below}:"));
        self.search(value, &cases[..middle], labels);
        self.line(format!("{above}:"));
        self.search(value, &cases[middle + 1..], labels);
    }

    /// These jumps go anywhere, even into loops, which makes those irreducible.
    fn unstructured_jump(&mut self) {
        self.when(Self::condition, |this| {
            let (target, stay) = (this.rng.usize(..this.targets), this.fresh("@b"));
            this.line("%budget: i32 = sub %budget, 1");
            let has_budget = this.hidden(Type::I32, "gt %budget, 0");
            this.line(format!("branch {has_budget}, @target{target}, {stay}\n{stay}:"));
        });
    }

    pub fn place_target(&mut self) {
        self.line(format!("jump @target{0}\n@target{0}:", self.placed));
        self.placed += 1;
        self.temporaries.clear();
    }

    /// Prints a hash of most variables and fields, so that few mistakes go unseen.
    pub fn show_pool(&mut self) {
        let mut hash = "0".to_string();
        for (&ty, index) in Type::ALL.iter().flat_map(|ty| std::iter::repeat(ty).zip(0..=self.pool)).collect::<Vec<_>>()
        {
            let value = match self.fields.iter().position(|&field| field == ty) {
                _ if self.one_in(5) => continue,
                _ if index < self.pool => format!("%{ty}.{index}"),
                Some(field) => self.hidden(ty, format!("load.{ty} [&fields+{}]", 8 * field)),
                None => continue,
            };
            let value = self.observable(ty, value);
            let bits = self.bits_of(ty, value);
            let scaled = self.hidden(Type::I64, format!("mul {hash}, 33"));
            hash = self.hidden(Type::I64, format!("add {scaled}, {bits}"));
        }
        self.line(format!("call $show({hash})"));
    }
}
