//! Bounds how much inlining adds to a function's frame.
//!
//! A callee's frame is given back when it returns. Once inlined, it stays for as long as the caller's does, beside those
//! of the other callees, and a recursion pays for all of them at every level.

use crate::surroundings::Surroundings;
use kempe_ir::limits::MAX_OBJECT_SIZE;
use kempe_ir::{AbiType, Function, Var};

/// The bytes that any function may gain.
const ALLOWANCE: u64 = 1024;
/// A function that may recurse gains at most a few words, and one part in [`RECURSIVE_SHARE`] of what it has.
const RECURSIVE_ALLOWANCE: u64 = 32;
const RECURSIVE_SHARE: u64 = 4;
/// Spills are only estimated, and replace the saves that the call would have needed. So this many go uncounted.
const FREE_SPILLS: usize = 8;
/// The arguments that usually travel in registers.
const REGISTER_ARGUMENTS: usize = 6;
const WORD: u64 = 8;

pub struct Budget<'a> {
    surroundings: &'a Surroundings<'a>,
    left: u64,
    /// The space for spills and outgoing arguments, which all callees share.
    shared: u64,
}

impl<'a> Budget<'a> {
    pub fn new(caller: &Function, surroundings: &'a Surroundings<'a>) -> Self {
        let own = caller.frame_size(surroundings.declarations);
        let allowance = match surroundings.graph.may_recurse(caller.symbol) {
            true => (RECURSIVE_ALLOWANCE + own / RECURSIVE_SHARE).min(ALLOWANCE),
            false => ALLOWANCE,
        };
        Self { surroundings, left: allowance.min(MAX_OBJECT_SIZE.saturating_sub(own)), shared: 0 }
    }

    /// Takes what one copy of `callee` adds, if that much is left.
    pub fn spend(&mut self, callee: &Function) -> bool {
        let params = callee.params.iter().map(|param| param.abi);
        let arguments = callee.calls().flat_map(|call| &call.args).map(|arg| arg.abi);
        let copies: u64 = params.chain(arguments).map(|abi| self.bytes_copied(abi)).sum();
        let on_stack = callee.calls().map(|call| call.args.len().saturating_sub(REGISTER_ARGUMENTS)).max();
        let shared = (WORD * (self.spills(callee) + on_stack.unwrap_or(0)) as u64).max(self.shared);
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

    /// Roughly how many values `callee` keeps in memory at once. Each counts from its first mention to its last.
    fn spills(&self, callee: &Function) -> usize {
        let free = self.surroundings.registers + FREE_SPILLS;
        if callee.vars.len() <= free {
            return 0;
        }
        let mut mentions = Vec::<Var>::new();
        for block in callee.blocks.values() {
            mentions.extend(&block.params);
            for inst in &block.insts {
                inst.op.uses(|var| mentions.push(var));
                mentions.extend(inst.dest);
            }
            block.terminator.operands(|operand| mentions.extend(operand.as_var()));
        }
        let mut ends = cranelift_entity::SecondaryMap::<Var, Option<usize>>::new();
        let mut changes = vec![0isize; mentions.len()];
        for (at, &var) in mentions.iter().enumerate() {
            changes[ends[var].replace(at).unwrap_or(at)] += 1;
            changes[at] -= 1;
        }
        let (mut live, mut most) = (0, 0);
        for change in changes {
            live += change;
            most = most.max(live);
        }
        most.unsigned_abs().saturating_sub(free)
    }
}
