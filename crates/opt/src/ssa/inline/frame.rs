//! Bounds how much inlining adds to a function's frame.
//!
//! A callee's frame is given back when it returns. Once inlined, it stays for as long as the caller's does, beside those
//! of the other callees, and a recursion pays for all of them at every level.

use crate::surroundings::Surroundings;
use cranelift_entity::SecondaryMap;
use kempe_ir::limits::MAX_OBJECT_SIZE;
use kempe_ir::{AbiType, Function, Op, Var};

/// The bytes that any function may gain.
const ALLOWANCE: u64 = 1024;
/// A function that may recurse gains at most a few words, and one part in [`RECURSIVE_SHARE`] of what it has.
const RECURSIVE_ALLOWANCE: u64 = 32;
const RECURSIVE_SHARE: u64 = 4;
/// Spills are only estimated, so this many go uncounted.
const FREE_SPILLS: usize = 2;
/// The arguments that usually travel in registers.
const REGISTER_ARGUMENTS: usize = 6;
const WORD: u64 = 8;

pub struct Budget<'a> {
    surroundings: &'a Surroundings<'a>,
    left: u64,
    /// The space for saves, spills and outgoing arguments, which the caller and all callees share.
    shared: u64,
}

impl<'a> Budget<'a> {
    pub fn new(caller: &Function, surroundings: &'a Surroundings<'a>) -> Self {
        let shared = shared_space(caller, surroundings.registers);
        let own = caller.frame_size(surroundings.declarations) + shared;
        let allowance = match surroundings.graph.may_recurse(caller.symbol) {
            true => (RECURSIVE_ALLOWANCE + own / RECURSIVE_SHARE).min(ALLOWANCE),
            false => ALLOWANCE,
        };
        Self { surroundings, left: allowance.min(MAX_OBJECT_SIZE.saturating_sub(own)), shared }
    }

    /// Takes what one copy of `callee` adds, if that much is left.
    pub fn spend(&mut self, callee: &Function) -> bool {
        let params = callee.params.iter().map(|param| param.abi);
        let arguments = callee.calls().flat_map(|call| &call.args).map(|arg| arg.abi);
        let copies: u64 = params.chain(arguments).map(|abi| self.bytes_copied(abi)).sum();
        let shared = shared_space(callee, self.surroundings.registers).max(self.shared);
        // The call's own aggregate result is in the caller's frame either way.
        let cost = callee.frame_size(self.surroundings.declarations) + copies + (shared - self.shared);
        let Some(left) = self.left.checked_sub(cost) else { return false };
        (self.left, self.shared) = (left, shared);
        true
    }

    fn bytes_copied(&self, abi: AbiType) -> u64 {
        let AbiType::Aggregate(aggregate) = abi else { return 0 };
        let layout = &self.surroundings.declarations.aggregates[aggregate];
        layout.size.next_multiple_of(layout.align).into()
    }
}

/// Roughly the bytes that `function` needs for outgoing arguments, and for the values that it cannot keep in scratch
/// registers: those that live across a call, or that are too many. A value counts from its first mention to its last.
fn shared_space(function: &Function, registers: usize) -> u64 {
    let mut last_steps = SecondaryMap::<Var, Option<usize>>::with_capacity(function.vars.len());
    // How the number of live values changes after each step, and whether the step is a call.
    let mut steps = Vec::<(isize, bool)>::with_capacity(function.size() + 1);
    let mut mention = |var: Var, steps: &mut [(isize, bool)]| {
        let now = steps.len() - 1;
        steps[last_steps[var].replace(now).unwrap_or(now)].0 += 1;
        steps[now].0 -= 1;
    };
    let mut on_stack = 0;
    steps.push((0, false));
    function.params.iter().for_each(|param| mention(param.var, &mut steps));
    for block in function.blocks.values() {
        block.params.iter().for_each(|&param| mention(param, &mut steps));
        for inst in &block.insts {
            inst.op.uses(|var| mention(var, &mut steps));
            if let Op::Call(call) = &inst.op {
                on_stack = on_stack.max(call.args.len().saturating_sub(REGISTER_ARGUMENTS));
                steps.push((0, true));
            }
            steps.push((0, false));
            inst.dest.into_iter().for_each(|dest| mention(dest, &mut steps));
        }
        block.terminator.operands(|operand| operand.as_var().into_iter().for_each(|var| mention(var, &mut steps)));
    }
    let (mut live, mut most) = (0, 0);
    for (change, is_call) in steps {
        live += change;
        most = most.max(live.unsigned_abs().saturating_sub(if is_call { 0 } else { registers / 2 }));
    }
    WORD * (most.saturating_sub(FREE_SPILLS) + on_stack) as u64
}
