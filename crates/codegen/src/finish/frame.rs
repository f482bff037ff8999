//! The layout of a stack frame. From the stack pointer up: outgoing arguments, spill slots, the saved registers that are
//! not pushed, and the IR's slots.

use super::pieces::Resources;
use crate::convention::{Abi, Saving, WORD};
use crate::machine::Machine;
use crate::{FLOAT, INT};
use cranelift_entity::{EntityRef, SecondaryMap};
use kempe_ir::Slot;
use kempe_regalloc::{Allocation, Class, Reg, SpillSlot};

/// Where things are in one function's frame, as offsets from the stack pointer once the frame exists.
pub struct Frame {
    pub(super) saved: Resources,
    saving: [Saving; 2],
    spills: u64,
    /// Where the stored registers of each class start.
    saves: [u64; 2],
    slots_start: u64,
    size: u64,
    offsets: SecondaryMap<Slot, u64>,
    locals: Vec<(Slot, u32, u32)>,
    incoming: Slot,
    outgoing: Slot,
    below_incoming: u64,
    has_calls: bool,
    is_dynamic: bool,
}

impl Frame {
    pub(super) fn new<Op>(machine: &Machine<Op>, allocation: &Allocation, saved: Resources, abi: &dyn Abi) -> Self {
        let outgoing = u64::from(machine.slots[machine.outgoing].size);
        // An `alloca` hands out the memory just above the outgoing arguments, which must be aligned.
        let spills = if machine.has_dynamic_frame { outgoing.next_multiple_of(16) } else { outgoing };
        let saving = [INT, FLOAT].map(|class| abi.saving(class));
        let mut slots_start = spills + u64::from(WORD) * allocation.slot_count() as u64;
        let mut saves = [slots_start; 2];
        for (class, regs) in saved.regs.into_iter().enumerate() {
            if let Saving::Stored(size) = saving[class]
                && !regs.is_empty()
            {
                saves[class] = slots_start.next_multiple_of(size.into());
                slots_start = saves[class] + u64::from(size) * regs.len() as u64;
            }
        }
        let is_local = |slot| slot != machine.incoming && slot != machine.outgoing;
        let used = machine.slots.iter().filter(|&(slot, data)| data.is_used && is_local(slot));
        let locals: Vec<_> = used.map(|(slot, data)| (slot, data.size, data.align)).collect();
        // Small slots go first, where offsets are short.
        let mut by_size = locals.clone();
        by_size.sort_by_key(|&(_, size, _)| size);
        let (mut offsets, mut size) = (SecondaryMap::new(), slots_start);
        for (slot, slot_size, align) in by_size {
            offsets[slot] = size.next_multiple_of(align.into());
            size = offsets[slot] + u64::from(slot_size);
        }
        let incoming = machine.incoming;
        let has_calls = machine.has_calls;
        let is_dynamic = machine.has_dynamic_frame;
        let size = size.next_multiple_of(WORD.into());
        let below_incoming = machine.slots[incoming].size.into();
        Self {
            saved,
            saving,
            spills,
            saves,
            slots_start,
            size,
            offsets,
            locals,
            incoming,
            outgoing: machine.outgoing,
            below_incoming,
            has_calls,
            is_dynamic,
        }
    }

    /// The bytes that the frame needs, a multiple of 8.
    pub fn size(&self) -> u64 {
        self.size + self.below_incoming
    }

    /// The same without the [`locals`](Self::locals), for a target that keeps those elsewhere.
    pub fn size_without_locals(&self) -> u64 {
        self.slots_start + self.below_incoming
    }

    pub(crate) fn total_size(&self) -> u64 {
        let pushed = self.saved().filter(|(class, _)| self.saving[class.index()] == Saving::Pushed);
        self.size() + u64::from(WORD) * pushed.count() as u64
    }

    /// Whether setting up the frame also saves the registers.
    pub(super) fn prologue_saves(&self) -> bool {
        self.saving.contains(&Saving::Pushed)
    }

    /// The bytes just below the caller's arguments that are kept for those of tail calls, or for variadic ones that
    /// came in registers. They count in the [size](Self::size).
    pub(crate) fn below_incoming(&self) -> u64 {
        self.below_incoming
    }

    /// The bytes at the bottom of the frame that hold outgoing arguments.
    pub fn outgoing_size(&self) -> u64 {
        self.spills
    }

    /// The offset of a spill slot.
    #[inline]
    pub fn spill_offset(&self, slot: SpillSlot) -> u64 {
        self.spills + u64::from(WORD) * slot.index() as u64
    }

    /// The offset at which a callee-saved register is saved.
    pub fn save_offset(&self, class: Class, reg: Reg) -> u64 {
        let size = if let Saving::Stored(size) = self.saving[class.index()] { size } else { WORD };
        let earlier = self.saved.regs[class.index()].iter().take_while(|&other| other != reg);
        self.saves[class.index()] + u64::from(size) * earlier.count() as u64
    }

    /// The offset of a slot, or `None` for the one that stands for the arguments in the caller's frame.
    #[inline]
    pub fn slot_offset(&self, slot: Slot) -> Option<u64> {
        (slot != self.incoming).then(|| self.offsets[slot])
    }

    /// Whether `slot` stands for the outgoing arguments, which stay at the stack pointer when that moves.
    pub fn is_outgoing(&self, slot: Slot) -> bool {
        slot == self.outgoing
    }

    /// The slots in use, other than the argument areas, with their sizes and alignments.
    pub fn locals(&self) -> &[(Slot, u32, u32)] {
        &self.locals
    }

    /// The callee-saved registers that the function writes.
    pub fn saved(&self) -> impl Iterator<Item = (Class, Reg)> + Clone + use<> {
        self.saved.each_reg()
    }

    /// Whether the function calls another.
    pub fn has_calls(&self) -> bool {
        self.has_calls
    }

    /// Whether the function has an `alloca`.
    pub fn is_dynamic(&self) -> bool {
        self.is_dynamic
    }
}
