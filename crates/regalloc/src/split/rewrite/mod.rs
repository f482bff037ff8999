//! Walks each block with its registers, giving operands their locations and repairing constraints on the way.
//!
//! Repair is lazy. A value that a constraint puts somewhere other than its colour is *displaced*, and stays there until
//! the register is wanted or paths meet. So a parameter moves to its callee-saved register only on the paths that call.
//!
//! **Needs** the colouring, and segments whose seats fit, so that repair cannot fail. **Leaves** every operand's location,
//! the edits within blocks, and each segment's register at its block's start and end. A step costs its operands, and a
//! [constrained](repair) one K more.

mod repair;

use super::Job;
use super::color::Coloring;
use super::graph::Graph;
use super::index::{DemandId, Segment, Step};
use super::segments::{Segments, Source};
use super::values::{StepData, StepKind, Store, Values};
use crate::moves::ParallelMoves;
use crate::seats::Seats;
use crate::{AllocationBuilder, Block, Constraint, Edit, Error, Location, Origin, Place, Reason, Reg, RegSet};
use kempe_dataflow::{Edge, Value};

pub(super) struct Rewriter<'a> {
    pub job: Job<'a>,
    pub values: &'a Values,
    pub segments: &'a mut Segments,
    pub graph: &'a Graph,
    pub coloring: &'a Coloring,
    pub seats: &'a mut Seats,
    pub moves: &'a mut ParallelMoves,
    pub out: &'a mut AllocationBuilder,
    pub file: File,
}

/// What each register holds.
pub(super) struct File {
    occupied: RegSet,
    holders: [Segment; Reg::LIMIT],
}

impl Default for File {
    fn default() -> Self {
        Self { occupied: RegSet::EMPTY, holders: [Segment::default(); Reg::LIMIT] }
    }
}

impl File {
    #[inline]
    fn holder(&self, reg: Reg) -> Segment {
        self.holders[reg.table_index()]
    }
}

impl Rewriter<'_> {
    pub fn run(mut self) -> Result<(), Error> {
        let values = self.values;
        for &block in &values.blocks {
            self.enter(block);
            let steps = values.instructions(block);
            for (at, step) in steps.iter().zip(&values.steps[steps]) {
                // Three tiers, each of which could do the work of the one before, but more slowly.
                if step.kind == StepKind::Simple && self.step_without_edits(step, at) {
                    continue;
                }
                self.prepare(step, at);
                if step.kind != StepKind::Simple || !self.simple_step(step) {
                    self.constrained_step(step)?;
                }
                self.finish(block, step, at);
            }
        }
        Ok(())
    }

    #[inline]
    fn color(&self, segment: Segment) -> Reg {
        self.coloring.of(self.segments.data[segment].node)
    }

    #[inline]
    fn put(&mut self, segment: Segment, reg: Reg) {
        self.segments.data[segment].reg = reg;
        self.file.holders[reg.table_index()] = segment;
        self.file.occupied.insert(reg);
    }

    /// The register that a segment is in now.
    #[inline]
    fn current(&self, segment: Segment) -> Option<Reg> {
        let reg = self.segments.data[segment].reg;
        (self.file.occupied.contains(reg) && self.file.holder(reg) == segment).then_some(reg)
    }

    #[inline]
    fn locate(&mut self, step: &StepData, id: DemandId, location: Location) {
        self.out.locations_mut(step.inst)[self.values.demands[id].index as usize] = location;
    }

    /// Starts with each value where every predecessor has left it, or else in its colour.
    fn enter(&mut self, block: Block) {
        self.file.occupied = RegSet::EMPTY;
        if self.segments.blocks[block].entries.is_empty() {
            return;
        }
        // A header's back edges have not been rewritten yet. And a displaced value may be in another's colour.
        let edges = self.job.incoming(block);
        let may_inherit = self.job.loops().headed_by(block).is_none();
        if !(may_inherit && self.place_entries(block, |this, segment| this.inherited(edges, segment))) {
            let fits = self.place_entries(block, |_, _| None);
            debug_assert!(fits, "a block's entry segments are neighbours");
        }
        let start = self.values.block_steps[block].start;
        for reg in self.file.occupied.iter() {
            let segment = self.file.holder(reg);
            if self.is_stored_at(segment, start) {
                self.store(segment, Place::Before(self.values.steps[start].inst));
            }
            if !self.segments.data[segment].survives(start) {
                self.file.occupied.remove(reg);
            }
        }
    }

    /// Puts each entry segment where `choice` says, or in its colour. Returns false if two collide.
    #[inline]
    fn place_entries(&mut self, block: Block, choice: impl Fn(&Self, Segment) -> Option<Reg>) -> bool {
        self.file.occupied = RegSet::EMPTY;
        for segment in self.segments.blocks[block].entries.iter() {
            if self.segments.data[segment].source == Source::Entry {
                let reg = choice(self, segment).unwrap_or_else(|| self.color(segment));
                if self.file.occupied.contains(reg) {
                    return false;
                }
                self.segments.data[segment].entry_reg = reg;
                self.put(segment, reg);
            }
        }
        true
    }

    /// The register that all of a segment's suppliers are in, if there is one.
    #[inline]
    fn inherited(&self, edges: &[Edge], segment: Segment) -> Option<Reg> {
        let mut agreed = None;
        for &edge in edges {
            if let Some(from) = self.segments.supplier(self.segments.link_into(segment, edge)) {
                let reg = self.segments.data[from].reg;
                if *agreed.get_or_insert(reg) != reg {
                    return None;
                }
            }
        }
        agreed
    }

    /// The usual case in one pass: the inputs are in registers, the result's register is free, and nothing is stored.
    /// Returns false, having changed no register, if that is not so.
    #[inline]
    fn step_without_edits(&mut self, step: &StepData, at: Step) -> bool {
        let locations = self.out.locations_mut(step.inst);
        let (mut occupied, mut write) = (self.file.occupied, None);
        for (demand, &segment) in self.values.demands[step.demands].iter().zip(&self.segments.of_demand[step.demands]) {
            if demand.in_memory || matches!(demand.constraint, Constraint::Tied(_)) {
                return false;
            }
            let data = &self.segments.data[segment];
            let reg = if demand.is_read() {
                if data.start == at || (data.is_evicted && data.is_dirty) {
                    return false;
                }
                if !demand.survives {
                    occupied.remove(data.reg);
                }
                data.reg
            } else if demand.survives && self.values.data[data.value].store == Store::Never {
                write.insert((segment, self.coloring.of(data.node))).1
            } else {
                return false;
            };
            locations[demand.index as usize] = Location::Reg(reg);
        }
        if write.is_some_and(|(_, reg)| occupied.contains(reg)) {
            return false;
        }
        self.file.occupied = occupied;
        if let Some((segment, reg)) = write {
            self.put(segment, reg);
        }
        true
    }

    /// Stores the inputs that are about to leave the registers, and clears the colours of segments that start here.
    #[inline]
    fn prepare(&mut self, step: &StepData, at: Step) {
        let demands = &self.values.demands[step.demands];
        for (index, demand) in demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory) {
            let segment = self.segments.of_demand[step.demands.nth(index)];
            if self.segments.data[segment].start == at {
                if demand.constraint == Constraint::Reg {
                    self.reclaim_color(segment, step, at);
                }
            } else if !demand.survives
                && self.is_stored_at(segment, at)
                && demands[..index].iter().all(|other| other.key != demand.key)
            {
                self.store(segment, Place::Before(step.first_inst));
            }
        }
    }

    /// If a displaced value has the colour of `segment`, and that colour matters, sends the value to its own.
    #[inline]
    fn reclaim_color(&mut self, segment: Segment, step: &StepData, at: Step) {
        let wanted = self.color(segment);
        if !self.file.occupied.contains(wanted) || self.graph.nodes[self.segments.data[segment].node].weight == 0.0 {
            return;
        }
        let displaced = self.file.holder(wanted);
        let home = self.color(displaced);
        if self.segments.data[displaced].survives(at) && !self.file.occupied.contains(home) {
            let edit = self.copy(displaced, wanted, home).because(Reason::Fixed(step.inst));
            self.out.push_edit(Place::Before(step.first_inst), edit);
            self.file.occupied.remove(wanted);
            self.put(displaced, home);
        }
    }

    /// Reloads the inputs and places the result. Returns false, having done nothing, if a tied write needs a copy.
    #[inline]
    fn simple_step(&mut self, step: &StepData) -> bool {
        let demands = &self.values.demands;
        let write = step.demands.iter().rfind(|&id| !demands[id].is_read());
        let tied = write.and_then(|id| match demands[id].constraint {
            Constraint::Tied(input) => Some(step.demands.nth(input.into())),
            Constraint::Reg | Constraint::Fixed(_) | Constraint::Any => None,
        });
        if tied.zip(write).is_some_and(|(input, output)| !self.can_overwrite(input, output)) {
            return false;
        }
        let mut dying = RegSet::EMPTY;
        for id in step.demands.iter().filter(|&id| demands[id].is_seated_read()) {
            let segment = self.segments.of_demand[id];
            let reg = self.current(segment).unwrap_or_else(|| {
                let reg = self.free_register(segment);
                if let Some(edit) = self.reload(segment, reg) {
                    self.out.push_edit(Place::Before(step.inst), edit);
                }
                self.put(segment, reg);
                reg
            });
            self.locate(step, id, Location::Reg(reg));
            if !demands[id].survives {
                dying.insert(reg);
            }
        }
        self.file.occupied = self.file.occupied - dying;
        if let Some(id) = write {
            let segment = self.segments.of_demand[id];
            let reg = match tied {
                Some(input) => self.segments.data[self.segments.of_demand[input]].reg,
                None => self.free_register(segment),
            };
            self.put(segment, reg);
            self.locate(step, id, Location::Reg(reg));
        }
        true
    }

    /// Whether a tied write should simply take its input's register. If the input is displaced, the result inherits that.
    #[inline]
    fn can_overwrite(&self, input: DemandId, output: DemandId) -> bool {
        let [from, to] = [input, output].map(|id| self.segments.of_demand[id]);
        let is_displaced = || self.current(from).is_some_and(|reg| reg != self.color(from));
        !self.values.demands[input].survives && (self.color(from) == self.color(to) || is_displaced())
    }

    /// A segment's colour if that is free, or else a register that upsets as little as possible.
    #[inline]
    fn free_register(&self, segment: Segment) -> Reg {
        let node = self.segments.data[segment].node;
        let color = self.coloring.of(node);
        if !self.file.occupied.contains(color) {
            return color;
        }
        let all = self.coloring.all;
        (all - self.file.occupied)
            .prefer(self.coloring.paid_for)
            .prefer(all - self.graph.nodes[node].hazards())
            .prefer(all - self.coloring.around(self.graph, node))
            .lowest()
            .expect("the spiller has made room")
    }

    /// Stores results, frees what is dead, and fills in operands that are in memory.
    #[inline]
    fn finish(&mut self, block: Block, step: &StepData, at: Step) {
        for (id, demand) in step.demands.iter().zip(&self.values.demands[step.demands]) {
            let value = &self.values.data[demand.value()];
            if demand.in_memory {
                self.locate(step, id, Location::Slot(value.slot.expect("a value that is in memory has a slot")));
                continue;
            }
            let segment = self.segments.of_demand[id];
            if !demand.is_read() && self.is_stored_at(segment, at) {
                let input = self.job.input;
                input.after(block, step.inst, |place| self.store(segment, place));
            }
            if !demand.survives {
                if let Some(reg) = self.current(segment) {
                    self.file.occupied.remove(reg);
                }
                // It is repeated wherever it is read.
                if value.constant == Some(step.inst) {
                    self.out.drop_constant(step.inst);
                }
            }
        }
    }

    /// Whether the value must be stored now that `at` defines it, or is the last step to have it in a register.
    #[inline]
    fn is_stored_at(&self, segment: Segment, at: Step) -> bool {
        let data = &self.segments.data[segment];
        match self.values.data[data.value].store {
            Store::Never | Store::OnEdges => false,
            Store::AtDefinition => data.start == at && data.defines(),
            Store::OnLeaving => data.last == at && data.is_evicted && data.is_dirty,
        }
    }

    fn store(&mut self, segment: Segment, place: Place) {
        let data = &self.segments.data[segment];
        self.out.push_edit(place, self.values.store(data.value, data.reg));
    }

    #[inline]
    fn copy(&self, segment: Segment, from: Reg, to: Reg) -> Edit {
        let var = self.values.data[self.segments.data[segment].value].var;
        Edit::new(var, Origin::Location(Location::Reg(from)), Location::Reg(to))
    }

    /// An undefined value needs no edit: whatever the register holds will do.
    fn reload(&self, segment: Segment, to: Reg) -> Option<Edit> {
        let data = &self.segments.data[segment];
        let value = &self.values.data[data.value];
        // In a loop, the eviction may come after the reload that it causes.
        let cause = self.values.reason(if data.evicted_at == Step::NEVER { value.evicted_at } else { data.evicted_at });
        let from = value.fallback().filter(|_| data.value != Value::UNDEFINED)?;
        Some(Edit::new(value.var, from, Location::Reg(to)).because(cause))
    }
}
