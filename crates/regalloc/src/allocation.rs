//! What an allocator returns: a location for each operand, and the edits between instructions.

use crate::{Block, Class, Inst, MachineCode, Reg, Var};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use kempe_dataflow::BitSet;

/// A stack slot that holds one value of its class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct SpillSlot(u32);
entity_impl!(SpillSlot, "spill");

/// Where a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Location {
    /// In a register of the value's class.
    Reg(Reg),
    /// In memory.
    Slot(SpillSlot),
}

impl Location {
    /// The register, if it is one.
    #[inline]
    pub fn as_reg(self) -> Option<Reg> {
        if let Self::Reg(reg) = self { Some(reg) } else { None }
    }
}

/// Where an edit gets its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// From a register or slot.
    Location(Location),
    /// By repeating a [constant](crate::Role::Constant) instruction.
    Constant(Inst),
}

/// Where edits go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Place {
    /// Just before an instruction.
    Before(Inst),
    /// On the way from a block to its successor at this index. A critical edge then needs a block of its own.
    Edge(Block, u32),
}

/// Why an edit is there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The allocator does not say.
    #[default]
    Unknown,
    /// More values were live at this instruction than there are registers.
    Pressure(Inst),
    /// The value is live across this instruction, which destroys registers.
    Call(Inst),
    /// This instruction needs a value in a fixed register.
    Fixed(Inst),
    /// This instruction overwrites its input.
    Tied(Inst),
    /// The paths that meet here hold the value in different places.
    Merge,
    /// The two sides of a copy did not get the same register.
    Copy,
    /// Colouring left no register for the value.
    Uncolored,
    /// Moves that happen at once needed a temporary.
    Shuffle,
}

/// A move, spill, reload or rematerialisation. At least one end is a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edit {
    /// What is read.
    pub from: Origin,
    /// What is written.
    pub to: Location,
    /// A virtual register whose value this is. It gives the class, and a name for comments.
    pub var: Var,
    /// Why.
    pub reason: Reason,
}

impl Edit {
    /// An edit with no reason given.
    #[inline]
    pub fn new(var: Var, from: Origin, to: Location) -> Self {
        Self { from, to, var, reason: Reason::Unknown }
    }

    /// The same edit with a reason.
    #[inline]
    pub fn because(self, reason: Reason) -> Self {
        Self { reason, ..self }
    }
}

const UNSET: Location = Location::Reg(Reg::new(0));

/// The result of register allocation for one function.
#[derive(Clone, Default)]
pub struct Allocation {
    first_operands: Vec<u32>,
    locations: Vec<Location>,
    /// Copies that take no room in `locations`. In a tangled function they are most of the code.
    bare_copies: BitSet<Inst>,
    /// Sorted by place.
    edits: Vec<(Place, Edit)>,
    slots: PrimaryMap<SpillSlot, Class>,
    dropped: BitSet<Inst>,
}

impl Allocation {
    /// The location of each of an instruction's operands.
    #[inline]
    pub fn locations(&self, inst: Inst) -> &[Location] {
        match self.first_operands.get(inst.index()..inst.index() + 2) {
            Some(&[first, end]) if first == end && self.bare_copies.contains(inst) => &[UNSET; 2],
            Some(&[first, end]) => &self.locations[first as usize..end as usize],
            _ => &[],
        }
    }

    /// The edits to make at `place`, in order.
    #[inline]
    pub fn edits_at(&self, place: Place) -> impl Iterator<Item = &Edit> + Clone {
        let rest = &self.edits[self.edits.partition_point(|&(other, _)| other < place)..];
        rest.iter().take_while(move |&&(other, _)| other == place).map(|(_, edit)| edit)
    }

    /// Every edit: those before instructions in order, and then those on edges.
    pub fn edits(&self) -> impl Iterator<Item = (Place, &Edit)> + Clone {
        self.edits.iter().map(|(place, edit)| (*place, edit))
    }

    /// Whether a constant instruction is not to be emitted where it stands.
    #[inline]
    pub fn is_dropped(&self, inst: Inst) -> bool {
        self.dropped.contains(inst)
    }

    /// How many spill slots there are.
    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    /// The class of a spill slot, if it exists.
    pub fn slot_class(&self, slot: SpillSlot) -> Option<Class> {
        self.slots.get(slot).copied()
    }

    /// Opens the allocation for changes.
    pub fn into_builder(self) -> AllocationBuilder {
        let (mut first_operands, mut locations) = (vec![0], Vec::new());
        for inst in (0..self.first_operands.len().saturating_sub(1)).map(Inst::new) {
            locations.extend(self.locations(inst));
            first_operands.push(locations.len() as u32);
        }
        AllocationBuilder(Self { first_operands, locations, bare_copies: BitSet::default(), ..self })
    }
}

/// Assembles an [`Allocation`], for an allocator of your own.
#[derive(Clone, Default)]
pub struct AllocationBuilder(Allocation);

impl AllocationBuilder {
    /// Starts with every operand of `code` in register 0, and no edits.
    pub fn new(code: &dyn MachineCode) -> Self {
        let count = Block::up_to(code.block_count()).map(|block| code.inst_count(block)).sum();
        Self::with_operand_counts((0..count).map(|inst| Some(code.operands(Inst::new(inst)).len() as u32)))
    }

    /// The same, from how many operands each instruction has. A copy whose operands will stay unset has no count.
    pub(crate) fn with_operand_counts(counts: impl Iterator<Item = Option<u32>>) -> Self {
        let (mut total, mut bare_copies) = (0, BitSet::default());
        let ends = counts.enumerate().map(|(inst, count)| {
            match count {
                Some(count) => total += count,
                None => _ = bare_copies.insert(Inst::new(inst)),
            }
            total
        });
        let first_operands = std::iter::once(0).chain(ends).collect();
        Self(Allocation {
            first_operands,
            locations: vec![UNSET; total as usize],
            bare_copies,
            ..Allocation::default()
        })
    }

    /// The locations of an instruction's operands, to set them. It panics if there is no such instruction.
    #[inline]
    pub fn locations_mut(&mut self, inst: Inst) -> &mut [Location] {
        let starts = &self.0.first_operands;
        &mut self.0.locations[starts[inst.index()] as usize..starts[inst.index() + 1] as usize]
    }

    /// Adds a spill slot.
    pub fn add_slot(&mut self, class: Class) -> SpillSlot {
        self.0.slots.push(class)
    }

    /// Adds an edit after those already at `place`.
    #[inline]
    pub fn push_edit(&mut self, place: Place, edit: Edit) {
        self.0.edits.push((place, edit));
    }

    /// Keeps only the edits that `keep` accepts.
    pub fn retain_edits(&mut self, mut keep: impl FnMut(Place, &mut Edit) -> bool) {
        self.0.edits.retain_mut(|(place, edit)| keep(*place, edit));
    }

    /// Drops a constant instruction.
    pub fn drop_constant(&mut self, inst: Inst) {
        self.0.dropped.insert(inst);
    }

    /// The finished allocation.
    pub fn finish(mut self) -> Allocation {
        self.0.edits.sort_by_key(|&(place, _)| place);
        self.0
    }
}
