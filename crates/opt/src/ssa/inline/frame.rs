//! Bounds how much inlining adds to a function's frame.
//!
//! A callee's frame is given back when it returns. Once inlined, it stays for as long as the caller's does, beside those
//! of the other callees, and a recursion pays for all of them at every level. Only the callees' slots can overlay each
//! other, and a function that may recurse does not count on that.

use crate::surroundings::Surroundings;
use cranelift_entity::SecondaryMap;
use kempe_ir::limits::MAX_OBJECT_SIZE;
use kempe_ir::{AbiType, Function, Op, Var};

/// The bytes that any function may gain.
const ALLOWANCE: u64 = 1024;
/// Where callees' slots overlay each other, this much of them comes on top, which makes the whole gain a page at most.
const FREE_OVERLAY: u64 = 3 * 1024;
/// The most slots, in bytes before sharing, that count as overlaid. It bounds the harm should sharing find nothing.
const MOST_OVERLAID: u64 = 64 * 1024;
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
    /// The space that has been granted to overlaid slots, and how many more bytes may be laid over it.
    overlay: u64,
    overlaid_left: u64,
}

impl<'a> Budget<'a> {
    pub fn new(caller: &Function, surroundings: &'a Surroundings<'a>, will_share_slots: bool) -> Self {
        let shared = shared_space(caller, surroundings.registers);
        let own = caller.frame_size(surroundings.declarations) + shared;
        let may_recurse = surroundings.graph.may_recurse(caller.symbol);
        let allowance = match may_recurse {
            true => (RECURSIVE_ALLOWANCE + own / RECURSIVE_SHARE).min(ALLOWANCE),
            false => ALLOWANCE,
        };
        let room = MAX_OBJECT_SIZE.saturating_sub(own);
        let can_overlay = will_share_slots && !may_recurse && allowance + MOST_OVERLAID <= room;
        let overlaid_left = if can_overlay { MOST_OVERLAID } else { 0 };
        Self { surroundings, left: allowance.min(room), shared, overlay: FREE_OVERLAY, overlaid_left }
    }

    /// Takes what one copy of `callee` adds, if that much is left.
    pub fn spend(&mut self, callee: &Function) -> bool {
        let params: u64 = callee.params.iter().map(|param| self.bytes_copied(param.abi)).sum();
        let arguments: u64 = callee.calls().flat_map(|call| &call.args).map(|arg| self.bytes_copied(arg.abi)).sum();
        let slots = params + callee.slots.values().map(|slot| slot.padded_size()).sum::<u64>();
        let overlaid = if slots <= self.overlaid_left { slots } else { 0 };
        let overlay = overlaid.max(self.overlay);
        let shared = shared_space(callee, self.surroundings.registers).max(self.shared);
        // The call's own aggregate result is in the caller's frame either way.
        let own = callee.frame_size(self.surroundings.declarations) + params + arguments;
        let cost = (own - overlaid) + (overlay - self.overlay) + (shared - self.shared);
        let Some(left) = self.left.checked_sub(cost) else { return false };
        (self.left, self.shared, self.overlay) = (left, shared, overlay);
        self.overlaid_left -= overlaid;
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
