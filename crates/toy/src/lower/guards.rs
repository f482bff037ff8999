//! What the REPL adds to every function, so that a mistake is a trap, and the same trap on every machine.
//!
//! Each function is told, in a hidden first argument, how much stack it may take, and passes on the rest. Its share is
//! reckoned from its source, so recursion ends at the same depth whatever the frames really are, and also where the
//! optimiser has made a loop of it.

use super::{Definitions, Lowering, Result, WORD};
use crate::syntax::{FLOAT, Kind, STRING};
use kempe::Type;
use kempe::ir::{Builder, Label, Value, Variable};

/// The bytes that the calls of one item may take together. A frame is made before it is checked, so a machine needs
/// twice this for frames and their arrays.
pub const STACK_SIZE: i64 = 32 << 20;
/// For a return address and saved registers.
const LEAST_FRAME_SIZE: i64 = 64;
/// The reason of the trap that ends a program whose reader has gone.
pub const OUTPUT_FAILED: &str = "the output cannot be written";

pub struct Guards<'m> {
    earlier: &'m Definitions,
    /// The stack that the function may take, and what remains for those that it calls.
    pub stack_given: Value,
    pub stack_left: Variable,
    frame_size: i64,
    /// The check of the stack runs before the body, but is built after it, when the frame's size is known.
    check: Label,
    body: Label,
}

impl<'m> Guards<'m> {
    pub fn begin(f: &mut Builder, earlier: &'m Definitions, stack_given: Value) -> Self {
        let [check, body] = ["check", "start"].map(|name| f.block(name));
        let stack_left = f.var("stack_left", Type::I64);
        f.jump(check);
        f.switch_to(body);
        Self { earlier, stack_given, stack_left, frame_size: LEAST_FRAME_SIZE, check, body }
    }
}

impl Lowering<'_, '_> {
    /// Notes values that may need room in the frame.
    pub fn count_words(&mut self, words: u32) {
        if let Some(guards) = &mut self.guards {
            guards.frame_size += i64::from(words) * i64::from(WORD);
        }
    }

    pub fn check_stack(&mut self) -> Result<()> {
        let Some(Guards { stack_given, stack_left, frame_size, check, body, .. }) = self.guards else { return Ok(()) };
        let place = self.function.name.place;
        if frame_size > STACK_SIZE {
            let error = self.error(place, format!("this needs more than the {} MiB of stack", STACK_SIZE >> 20));
            return Err(error.with_help("make its arrays global"));
        }
        self.f.switch_to(check);
        self.locate(place);
        let left = self.f.sub(stack_given, frame_size);
        self.f.assign(stack_left, left);
        let is_exhausted = self.f.lt(left, 0);
        self.f.trap_if(is_exhausted, "stack overflow");
        self.f.jump(body);
        Ok(())
    }

    /// Tests the result of `printf` or `putchar`.
    pub fn check_output(&mut self, status: Variable) {
        let has_failed = self.f.lt(status, 0);
        self.f.trap_if(has_failed, OUTPUT_FAILED);
    }

    /// `value`, without what machines treat differently: an unset string is empty, and a NaN has no sign.
    pub fn settled(&mut self, kind: Kind, value: Value) -> Value {
        match kind {
            _ if self.guards.is_none() => value,
            STRING => {
                let empty = self.f.string("");
                self.f.select(value, value, empty).into()
            }
            FLOAT => {
                let is_number = self.f.eq(value, value);
                self.f.select(is_number, value, f64::NAN.abs()).into()
            }
            _ => value,
        }
    }

    /// The functions, or the variables, of earlier items, to suggest in an error.
    pub fn earlier_names(&self, are_functions: bool) -> impl Iterator<Item = &str> {
        self.guards.iter().flat_map(move |guards| guards.earlier.names(are_functions))
    }
}
