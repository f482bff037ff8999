//! Prints the jump of a tail call. [The frame](super::frame) says how a function that pops is entered.

use super::frame::{Stack, TAIL_ENTRY};
use super::registers::Width;
use super::symbols::print_transfer;
use crate::machine::{TailCall, TailCallee};
use crate::{ArgumentPlace, Output, Unit};

pub fn print(out: &mut Output, unit: &Unit, stack: &Stack, call: &TailCall) {
    let pops = call.signature.popped > 0;
    let is_here = |symbol| unit.defines(symbol) && !unit.declarations().symbols[symbol].is_replaceable();
    stack.hand_over(out, call.shift, |out| {
        if let TailCallee::Symbol(symbol) = call.callee
            && pops
            && is_here(symbol)
        {
            return print_transfer(out, "jmp", unit, symbol, TAIL_ENTRY);
        }
        if pops {
            out.instruction().push_str("\tpushq (%rsp)\n");
        }
        match call.callee {
            TailCallee::Symbol(symbol) => print_transfer(out, "jmp", unit, symbol, 0),
            TailCallee::At(ArgumentPlace::Reg(_, reg)) => {
                out.instruction().extend(["\tjmp *", Width::Quad.register(reg), "\n"])
            }
            TailCallee::At(ArgumentPlace::Stack(_)) => unreachable!("no argument is in `r11`"),
        }
    });
}
