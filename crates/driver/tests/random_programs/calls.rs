//! Random calls, tail calls and returns.

use crate::generate::{POINTERS, Writer};
use crate::signatures::Passed;
use kempe::Type;

impl Writer<'_> {
    fn argument(&mut self, passed: Passed) -> String {
        match passed {
            Passed::Value(_) | Passed::Env => self.operand(passed.ty()),
            Passed::Narrow(_) => self.variable(Type::I32),
            Passed::Pointer | Passed::Aggregate(_) => self.pointer(),
        }
    }

    /// Moves a parameter or a result to where later code may read it.
    pub fn receive(&mut self, passed: Passed, name: &str) {
        let pointer = format!("%p{}", self.rng.usize(..POINTERS));
        match passed {
            Passed::Value(_) | Passed::Env => {
                let (op, other) = (self.pick(&["add", "sub"]), self.pool_variable(passed.ty()));
                self.line(format!("{other} = {op} {other}, {name}"));
            }
            Passed::Narrow(scalar) => self.set(Type::I32, format!("extend.{scalar} {name}")),
            Passed::Pointer => self.line(format!("{pointer}: i64 = copy {name}")),
            // The store would show in the caller if the aggregate had not been copied.
            Passed::Aggregate(layout) => {
                self.line(format!("store.u8 [{name} +1], 77\nmemcopy {pointer}, {name}, {}", layout.size))
            }
        }
    }

    /// What follows `call` or `tailcall`.
    fn invocation(&mut self, callee: usize, depth: &str, is_indirect: bool, is_tail: bool) -> String {
        let mut args = depth.to_string();
        for &param in &self.signatures[callee].params[1..] {
            let value = match param {
                Passed::Pointer if is_tail => self.pick(&["$g0", "$g1+4", "$g2+8"]).into(),
                _ => self.argument(param),
            };
            args += &format!(", {value}{}", param.annotation("as"));
        }
        let mut target = format!("$f{callee}");
        if is_indirect {
            // The same address, where the optimiser may or may not see it.
            let (condition, detour) = (self.condition(), self.hidden(Type::I64, format!("xor {target}, %i64.0")));
            let restored = self.hidden(Type::I64, format!("xor {detour}, %i64.0"));
            target = format!("*{}", self.hidden(Type::I64, format!("select {condition}, {target}, {restored}")));
        }
        format!("{target}({args})")
    }

    /// Writes a call, and gives the variable with its result.
    fn bare_call(&mut self, callee: usize, depth: &str) -> Option<(Passed, String)> {
        let is_indirect = self.one_in(4);
        let call = format!("call {}", self.invocation(callee, depth, is_indirect, false));
        let Some(result) = self.signatures[callee].result else {
            self.line(call);
            return None;
        };
        Some((result, self.hidden(result.ty(), call + &result.annotation("->"))))
    }

    pub fn call(&mut self, callee: usize, depth: &str) {
        if let Some((passed, name)) = self.bare_call(callee, depth) {
            self.receive(passed, &name);
        }
    }

    /// Ends the block with a tail call, if the target can make it, and returns whether it did.
    fn tail_call(&mut self, callee: usize, depth: &str) -> bool {
        let (own, is_indirect) = (self.signature(), self.dialect.is_full() && self.one_in(4));
        let can_loop = callee == self.signatures.len() - 1
            && !self.may_allocate
            && !own.params.iter().any(|param| param.is_aggregate());
        let is_possible =
            own.can_tail_call(&self.signatures[callee], is_indirect) && (self.dialect.is_full() || can_loop);
        if is_possible {
            self.show_pool();
            let invocation = self.invocation(callee, depth, is_indirect, true);
            self.line(format!("tailcall {invocation}"));
        }
        is_possible
    }

    pub fn recurse(&mut self) {
        self.when(
            |_| "%depth".into(),
            |this| {
                let (callee, depth) = (this.signatures.len() - 1, this.hidden(Type::I32, "sub %depth, 1"));
                if this.one_in(3) {
                    return this.call(callee, &depth);
                }
                if this.one_in(3) || !this.tail_call(callee, &depth) {
                    let result = this.bare_call(callee, &depth);
                    this.line(format!("return {}", result.map_or(String::new(), |(_, name)| name)));
                }
                this.start_unreachable_block();
            },
        );
    }

    pub fn leave(&mut self) {
        let callee = self.rng.usize(..self.signatures.len());
        if callee + 1 < self.signatures.len() && self.tail_call(callee, "1:i32") {
            return;
        }
        if !self.one_in(4) {
            self.show_pool();
        }
        let value = self.signature().result.map_or(String::new(), |result| self.argument(result));
        self.line(format!("return {value}"));
    }
}
