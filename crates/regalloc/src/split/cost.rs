//! The cost model: every price and guess that `split` decides by.
//!
//! The unit is one instruction that runs once for each run of the function. A move, a store, a reload and a repeated
//! constant each cost their block's frequency. None of this bears on whether the result is right.

use crate::Constraint;
use std::cmp::Reverse;

/// The first use of a callee-saved register.
pub(super) const SAVE_AND_RESTORE: f32 = 2.0;
/// A value in a register that an instruction needs must move away, and probably back.
pub(super) const MOVE_AWAY_AND_BACK: f32 = 2.0;
/// Added to products of many small odds, which would otherwise become slow subnormal numbers.
pub(super) const NOT_QUITE_ZERO: f32 = 1e-20;
/// A change of colours that saves less than this is rounding error.
pub(super) const LEAST_SAVING: f32 = 1e-6;

/// A key that sorts the greatest first. The bits of floats that are not negative are in their order.
#[inline]
pub(super) fn descending(cost: f32) -> Reverse<u32> {
    Reverse(cost.to_bits())
}

// Which value to evict.

/// Heat falls as one over the distance, and has halved after this many steps. That is about a loop's body, so a read in
/// the next iteration still counts.
const HALF_HEAT_DISTANCE: f32 = 24.0;
/// What a read counts for if a call will evict the value first. Above zero, it still ranks such values by distance.
pub(super) const BEHIND_CALL: f32 = 1e-4;
/// A store counts for a little less than a reload, because it may be shared with a later eviction.
const STORE_OVER_RELOAD: f32 = 0.8;
/// A loop loads no value colder than this before it starts, which leaves out those that a call would evict unread.
pub(super) const WORTH_HOISTING: f32 = 10.0 * BEHIND_CALL;

/// The share of its heat that a read keeps at `distance` steps.
#[inline]
pub(super) fn fade(distance: u32) -> f32 {
    HALF_HEAT_DISTANCE / (HALF_HEAT_DISTANCE + distance as f32)
}

/// What lies ahead of a live value. Both are averaged over paths by their odds.
#[derive(Clone, Copy, Default)]
pub(super) struct Outlook {
    /// The faded distance to its next read, where a path that never reads it counts as 0.
    pub heat: f32,
    /// The faded distance to its next read or its death, which is how soon evicting it stops freeing a register.
    pub nearness: f32,
}

impl Outlook {
    /// That of a value that is being read.
    pub const AT_READ: Self = Self { heat: 1.0, nearness: 1.0 };

    /// The same, seen from further back.
    #[inline]
    pub fn faded(self, share: f32) -> Self {
        Self { heat: share * self.heat, nearness: share * self.nearness }
    }
}

/// Belady's rule as a price: the instructions that evicting a value takes, over how long it frees a register.
///
/// The reload is made only on paths that read the value, so it goes by heat. `stores` is how often a store would run for
/// each run of this block. That is made on every path, so it goes by nearness.
#[inline]
pub(super) fn eviction(outlook: Outlook, stores: f32) -> f32 {
    outlook.heat + STORE_OVER_RELOAD * stores * outlook.nearness
}

// Which values to keep across calls, and how many registers to use.

/// An operand in a fixed register takes a move if its value is kept elsewhere, and one that allows memory takes no
/// reload. So memory costs such an operand only this much more than a callee-saved register does.
pub(super) const MEMORY_OVER_MOVE: f32 = 0.1;
/// A value is kept only if there is room at calls that make up this share of those it crosses. At each of the others it
/// must make way and come back.
pub(super) const SHARE_WITH_ROOM: f32 = 0.8;
/// A value does not earn a callee-saved register of its own if spilling it everywhere costs less than this for each
/// definition. That is well under [`SAVE_AND_RESTORE`], since a read that is guessed to be rare may not be.
pub(super) const CHEAPER_THAN_SAVING: f32 = 1.3;

/// What an operand costs if its value is in memory across a call, over what it costs if the value is a keeper.
#[inline]
pub(super) fn memory_over_keeping(constraint: Constraint) -> f32 {
    match constraint {
        Constraint::Reg | Constraint::Tied(_) => 1.0,
        Constraint::Fixed(_) | Constraint::Any => MEMORY_OVER_MOVE,
    }
}

/// The order in which values claim callee-saved registers. Going by the saving for each call alone would let a value
/// that crosses one rare call displace one that crosses them all, so the frequency of the calls has a small say.
#[inline]
pub(super) fn claim_to_be_kept(saving_per_call: f32, calls_crossed: f32) -> f32 {
    saving_per_call * calls_crossed.sqrt().sqrt()
}

// Where to reload and store.

/// What a register is worth to a read that could be from memory.
pub(super) const MEMORY_USE: f32 = 0.4;
/// What it is worth to the argument of a phi that lives in memory. The two often share a slot, and then it saves nothing.
pub(super) const PHI_IN_MEMORY: f32 = 0.1;
/// What a store costs by its size alone, so that one at the definition beats many that together run a little less. It is
/// a share of one run of the definition: code that is guessed to be rare may not be, and its loops must still count.
const SIZE_OF_STORE: f32 = 0.1;
/// Stores where a value leaves the registers count for more than their frequency, which is only a guess that they are
/// rare, and some need a block of their own.
const LEAVING_OVER_DEFINITION: f32 = 1.2;
/// A phi is stored on its incoming edges only for a clear gain, because that takes more code than one store.
pub(super) const EDGES_OVER_PHI: f32 = 1.05;
/// A copy from one slot to another is a reload and a store.
pub(super) const MEMORY_TO_MEMORY: f32 = 2.0;

#[inline]
pub(super) fn store_at_definition(frequency: f32) -> f32 {
    frequency + SIZE_OF_STORE * frequency.min(1.0)
}

#[inline]
pub(super) fn store_on_leaving(frequency: f32, definitions: f32) -> f32 {
    LEAVING_OVER_DEFINITION * (frequency + SIZE_OF_STORE * definitions.min(1.0))
}
