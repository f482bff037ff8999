//! Reduces each block to what it does with the slots, whether it names them or goes through a pointer. The cost is linear.

use super::Candidate;
use crate::Context;
use crate::alias::Place;
use crate::ssa::exposure::{self, Exposure, Usage};
use crate::ssa::provenance::Provenance;
use crate::surroundings::Surroundings;
use crate::table::Table;
use cranelift_entity::{EntityRef, PrimaryMap};
use kempe_dataflow::{BitSet, Lists, SparseSet};
use kempe_ir::{AbiType, Block, Declarations, Function, Inst, Op, Operand, Slot, Terminator};
use smallvec::SmallVec;

/// The usual conventions pass an aggregate of up to two words in registers.
const LARGEST_IN_REGISTERS: u32 = 16;
/// Code generation leaves a larger slot in memory anyway.
const LARGEST_KEPT_APART: u32 = 64;

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Access {
    #[default]
    Read,
    /// May change any part of it, or lets other code do so.
    Write,
    /// Nothing that it has held so far is needed.
    Discard,
}

pub struct Accesses {
    pub slots: PrimaryMap<Candidate, Slot>,
    pub by_block: Lists<Block, (Candidate, Access)>,
    /// Those that may be read where the function does not show it.
    pub exposed: SparseSet<Candidate>,
}

struct Collector<'a> {
    function: &'a Function,
    surroundings: &'a Surroundings<'a>,
    provenance: Provenance<'a>,
    exposures: Table<'a, Slot, Exposure>,
    found: Vec<(Block, Slot, Access)>,
}

impl Accesses {
    pub fn new(function: &Function, context: &Context) -> Self {
        let provenance = Provenance::new(function, context.scratch);
        let exposures = exposure::of_slots(function, &provenance, context);
        let surroundings = context.surroundings;
        let mut collector = Collector { function, surroundings, provenance, exposures, found: Vec::new() };
        collector.collect();
        let Collector { exposures, found, .. } = collector;

        // A slot that nothing accesses takes no space, unless it becomes part of one that does.
        let mut accessed = BitSet::default();
        for &(_, slot, _) in found.iter().filter(|&&(.., access)| access != Access::Discard) {
            accessed.insert(slot);
        }
        for slot in
            small_aggregates(function, surroundings.declarations).filter(|&slot| exposures[slot] == Exposure::Private)
        {
            accessed.remove(slot);
        }
        let mut slots: Vec<Slot> = accessed.iter().filter(|&slot| function.slots[slot].size > 0).collect();
        slots.sort_unstable_by_key(|&slot| (std::cmp::Reverse(function.slots[slot].size), slot));
        let slots = PrimaryMap::from_iter(slots);
        let mut candidates = Table::new(context.scratch, function.slots.len(), None);
        for (candidate, &slot) in &slots {
            candidates[slot] = Some(candidate);
        }
        let found = found.iter().filter_map(|&(block, slot, access)| Some((block, (candidates[slot]?, access))));
        let exposed = slots.keys().filter(|&candidate| exposures[slots[candidate]] != Exposure::Private).collect();
        Self { by_block: Lists::grouped(function.blocks.len(), found), slots, exposed }
    }

    pub fn keep_largest(&mut self, count: usize) {
        let all = &self.by_block;
        let pairs = Block::up_to(all.key_count()).flat_map(|block| all[block].iter().map(move |&item| (block, item)));
        self.by_block = Lists::grouped(all.key_count(), pairs.filter(|(_, (candidate, _))| candidate.index() < count));
        self.slots = self.slots.values().copied().take(count).collect();
        self.exposed = self.exposed.view().iter().filter(|candidate| candidate.index() < count).collect();
    }
}

/// The slots that are passed or returned by value, and may well travel in registers. On its own, code generation can keep
/// such a slot out of memory altogether.
fn small_aggregates(function: &Function, declarations: &Declarations) -> impl Iterator<Item = Slot> {
    let is_small = move |abi| {
        let AbiType::Aggregate(aggregate) = abi else { return false };
        let layout = &declarations.aggregates[aggregate];
        layout.size <= LARGEST_IN_REGISTERS && !layout.fields.is_empty()
    };
    let passed = function.calls().flat_map(|call| &call.args).filter(move |arg| is_small(arg.abi)).map(|arg| arg.value);
    let returned = function.blocks.values().filter_map(move |block| match block.terminator {
        Terminator::Return(value) if function.result.is_some_and(is_small) => value,
        _ => None,
    });
    let slots =
        passed.chain(returned).filter_map(|value| if let Operand::Slot(slot, _) = value { Some(slot) } else { None });
    slots.filter(|&slot| function.slots[slot].size <= LARGEST_KEPT_APART)
}

impl Collector<'_> {
    fn collect(&mut self) {
        let function = self.function;
        let mut begins_later = BitSet::default();
        for inst in function.insts() {
            if let Op::BeginSlot(Operand::Slot(slot, _)) = inst.op {
                begins_later.insert(slot);
            }
        }
        for slot in function.slots.keys() {
            if self.exposures[slot] == Exposure::Inspected && !begins_later.contains(slot) {
                self.found.push((Block::ENTRY, slot, Access::Write));
            }
        }
        for (id, block) in &function.blocks {
            for inst in &block.insts {
                if self.provenance.mentions_a_slot(&inst.op) {
                    self.inst(id, inst);
                }
            }
            exposure::terminator_usages(&block.terminator, |operand, usage| {
                if usage == Usage::Read {
                    self.provenance.slots(operand, |slot| self.found.push((id, slot, Access::Read)));
                }
            });
        }
    }

    fn inst(&mut self, block: Block, inst: &Inst) {
        if let Some(slot) = inst.op.marked_slot() {
            self.found.push((block, slot, Access::Discard));
            // The store that let its address escape may have gone, as a repeat of one in an earlier lifetime.
            if matches!(inst.op, Op::BeginSlot(_)) && self.exposures[slot] != Exposure::Private {
                self.found.push((block, slot, Access::Write));
            }
            return;
        }
        let (mut read, mut written) = (SmallVec::<[Slot; 4]>::new(), SmallVec::<[Slot; 4]>::new());
        exposure::usages(inst, &self.provenance, self.surroundings, |operand, usage| match usage {
            Usage::Read => self.provenance.slots(operand, |slot| read.push(slot)),
            Usage::Write | Usage::Escape => self.provenance.slots(operand, |slot| written.push(slot)),
            Usage::Inspect => {}
        });
        let reads = read.iter().map(|&slot| (block, slot, Access::Read));
        self.found.extend(reads.clone());
        if !written.is_empty() {
            self.found.extend(self.overwritten(inst, &read).map(|slot| (block, slot, Access::Discard)));
            self.found.extend(written.iter().map(|&slot| (block, slot, Access::Write)));
            // What an instruction reads must last until it has finished writing.
            self.found.extend(reads);
        }
    }

    /// The private slot of which `inst` sets every byte, without looking at any.
    fn overwritten(&self, inst: &Inst, read: &[Slot]) -> Option<Slot> {
        let place = match inst.op {
            Op::Store(scalar, to, _) => Place::new(to, scalar.size()),
            Op::CopyMemory { to, size, .. } => Place::new(to, size),
            Op::Call(ref call) => self.surroundings.filled_place(call)?,
            _ => return None,
        };
        let Operand::Slot(slot, _) = place.base else { return None };
        let is_whole = place.covers(Place::new(place.base, self.function.slots[slot].size));
        (is_whole && self.exposures[slot] == Exposure::Private && !read.contains(&slot)).then_some(slot)
    }
}
