//! Branches on overflow, in the shapes that code generation pairs with their arithmetic and in those that it must not.

use crate::generate::{COUNTERS, Writer};
use kempe::Type;
use kempe::ir::Overflow;

/// Where the wrapped result is computed.
#[derive(Clone, Copy, PartialEq)]
enum Placement {
    BeforeTest,
    AfterTest,
    /// Before the test, and read in the same block.
    UsedAtOnce,
    IfItFits,
    OnBothSides,
    AfterJoin,
    Nowhere,
}

impl Writer<'_> {
    pub fn checked_arithmetic(&mut self) {
        if self.loop_depth < COUNTERS && self.one_in(4) {
            return self.counted_loop(Self::checked_arithmetic);
        }
        let count = self.pick(&[0, 0, 0, 3, 9, 16]);
        let crowd: Vec<_> = (0..count).map(|_| self.bystander()).collect();
        for _ in 0..self.pick(&[1, 1, 1, 2, 3]) {
            self.branch_on_overflow(&crowd);
        }
        for value in crowd {
            self.line(format!("%i64.0 = rotl %i64.0, 5\n%i64.0 = xor %i64.0, {value}"));
        }
    }

    /// A value that wants a register across the branch. Making a zero again there must keep the flags.
    fn bystander(&mut self) -> String {
        let offset = 8 * self.rng.u8(..16);
        let operation = if self.one_in(4) { "copy 0".into() } else { format!("load.i64 [$g1+{offset}]") };
        self.hidden(Type::I64, operation)
    }

    fn branch_on_overflow(&mut self, crowd: &[String]) {
        use Placement::*;
        let (ty, op, traps) = (self.int_type(), self.pick(Overflow::ALL), self.one_in(4));
        let target = self.pool_variable(ty);
        let is_tame = traps && !self.one_in(12);
        let (a, b) = if is_tame { self.tame_operands(ty) } else { self.wild_operands(ty, &target) };
        let is_swapped = op.wrapping().is_commutative() && self.one_in(4);
        let wrapped =
            format!("{} {}", op.wrapping(), if is_swapped { format!("{b}, {a}") } else { format!("{a}, {b}") });
        let placement =
            self.pick(&[BeforeTest, BeforeTest, AfterTest, UsedAtOnce, IfItFits, OnBothSides, AfterJoin, Nowhere]);
        let result = self.fresh("%t");
        let compute = |this: &mut Self, here: &[Placement]| {
            if here.contains(&placement) {
                this.line(format!("{result}: {ty} = {wrapped}"));
            }
        };

        compute(self, &[BeforeTest, UsedAtOnce]);
        let flag_type = self.int_type();
        let flag = self.hidden(flag_type, format!("{op} {a}, {b}"));
        compute(self, &[AfterTest]);
        if placement == UsedAtOnce {
            self.set(ty, format!("xor {result}, {target}"));
        }
        let [overflowed, fits, after] = [(); 3].map(|()| self.fresh("@b"));
        self.branch_on(&flag, &overflowed, &fits);
        self.arm(&overflowed, &after, |this| {
            if traps {
                return this.trap();
            }
            compute(this, &[OnBothSides]);
            this.disturb(crowd);
            let has_result = !matches!(placement, IfItFits | AfterJoin | Nowhere) && this.rng.bool();
            let value = if has_result { format!("xor {result}, 1") } else { format!("copy {}", this.constant(ty)) };
            this.line(format!("{target} = {value}"));
        });
        self.arm(&fits, &after, |this| {
            compute(this, &[IfItFits, OnBothSides]);
            this.disturb(crowd);
            if !matches!(placement, AfterJoin | Nowhere) {
                this.line(format!("{target} = copy {result}"));
            }
        });
        self.line(format!("{after}:"));
        compute(self, &[AfterJoin]);
        if placement == AfterJoin {
            self.line(format!("{target} = add {target}, {result}"));
        }
        if self.one_in(5) {
            self.set(flag_type, format!("copy {flag}"));
        }
    }

    /// No operation overflows on these, so a program that would trap goes on.
    fn tame_operands(&mut self, ty: Type) -> (String, String) {
        let [a, b] = [(); 2].map(|()| self.variable(ty));
        let low = self.hidden(ty, format!("and {a}, 0xffff"));
        let b = if self.rng.bool() { self.hidden(ty, format!("and {b}, 255")) } else { self.rng.u8(..9).to_string() };
        (self.hidden(ty, format!("add {low}, 256")), b)
    }

    /// The first is often `target`, which a loop then carries round. Nothing assigns either again.
    fn wild_operands(&mut self, ty: Type, target: &str) -> (String, String) {
        let a = match self.rng.u8(..6) {
            0..3 => format!("copy {target}"),
            3 => format!("add {target}, {}", self.constant(ty)),
            _ => format!("copy {}", self.operand(ty)),
        };
        let a = self.hidden(ty, a);
        let b = match self.rng.u8(..8) {
            0 => a.clone(),
            1..4 => self.constant(ty),
            _ => {
                let variable = self.variable(ty);
                self.hidden(ty, format!("copy {variable}"))
            }
        };
        (a, b)
    }

    fn branch_on(&mut self, flag: &str, set: &str, clear: &str) {
        let (tested, yes, no) = match self.rng.u8(..8) {
            0 | 1 => (self.hidden(Type::I32, format!("eq {flag}, 0")), clear, set),
            2 => (self.hidden(Type::I32, format!("ne {flag}, 0")), set, clear),
            3 => (self.hidden(Type::I64, format!("ne {flag}, 1")), clear, set),
            _ => (flag.into(), set, clear),
        };
        self.line(format!("branch {tested}, {yes}, {no}"));
    }

    /// Gives an arm uses of the crowd, or an effect that keeps the branch from becoming a `select`.
    fn disturb(&mut self, crowd: &[String]) {
        for value in crowd {
            if self.one_in(3) {
                // A `select` takes even a zero in a register.
                let bit = self.hidden(Type::I64, "and %i64.0, 8");
                let chosen = self.hidden(Type::I64, format!("select {bit}, {value}, %i64.0"));
                self.line(format!("%i64.0 = mul %i64.0, 7\n%i64.0 = sub {chosen}, %i64.0"));
            }
        }
        if !self.one_in(3) {
            let ty = self.any_type();
            self.store(ty);
        }
    }
}
