//! The ways that a program ends itself.

use super::{HostCall, Result, Table};
use crate::Stop;

/// Bounds the host's memory. C promises only 32.
const MOST_EXIT_HANDLERS: usize = 1 << 20;

pub const FUNCTIONS: Table = &[
    ("exit", exit),
    ("_exit", halt),
    ("_Exit", halt),
    ("atexit", |call| {
        let handler = call.first()?;
        if call.state.exit_handlers.len() == MOST_EXIT_HANDLERS {
            return Ok(super::FAILURE);
        }
        call.state.exit_handlers.push(handler);
        Ok(0)
    }),
    ("abort", |_| Err(Stop::trap("`abort` was called"))),
    ("__assert_fail", |call| {
        let [condition, file, line] = call.take()?;
        let text = |address| call.memory.string(address).map(String::from_utf8_lossy);
        Err(Stop::trap(format!("the assertion `{}` failed at {}:{}", text(condition)?, text(file)?, line as u32)))
    }),
];

fn exit(call: &mut HostCall) -> Result {
    Err(Stop::exit(call.first()? as i32))
}

fn halt(call: &mut HostCall) -> Result {
    call.state.is_halted = true;
    exit(call)
}
