//! Walks each block with its registers, giving operands their locations and repairing constraints on the way.
//!
//! Repair is lazy. A value that a constraint puts somewhere other than its colour stays there until the register is
//! wanted or paths meet, so a parameter moves to its callee-saved register only on the paths that call. The spiller
//! has checked each instruction's seats, so repair cannot fail.

use super::Job;
use super::color::Coloring;
use super::graph::Graph;
use super::segments::{Segment, Segments, Source};
use super::values::{Step, StepKind, Store, Values, value_of};
use crate::moves::ParallelMoves;
use crate::seats::Seats;
use crate::{AllocationBuilder, Block, Constraint, Edit, Error, Location, Origin, Place, Reason, Reg, RegSet};
use kempe_dataflow::{Edge, Value};
use smallvec::SmallVec;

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

impl Rewriter<'_> {
    pub fn run(mut self) -> Result<(), Error> {
        let job = self.job;
        for block in job.blocks() {
            self.enter(block);
            let steps = self.values.block_steps[block];
            for at in steps.start + 1..steps.end {
                let step = self.values.steps[at as usize];
                if step.kind == StepKind::Simple && self.plain_step(step, at) {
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
        self.file.holders[reg.index()] = segment;
        self.file.occupied.insert(reg);
    }

    /// The register that a segment is in now.
    #[inline]
    fn current(&self, segment: Segment) -> Option<Reg> {
        Some(self.segments.data[segment].reg)
            .filter(|&reg| self.file.occupied.contains(reg) && self.file.holders[reg.index()] == segment)
    }

    fn store(&mut self, segment: Segment, place: Place) {
        let data = &self.segments.data[segment];
        if let Some(edit) = self.values.store(data.value, data.reg) {
            self.out.push_edit(place, edit);
        }
    }

    /// Whether the value must be stored now that `at` defines it, or is the last step to have it in a register.
    #[inline]
    fn is_stored_at(&self, segment: Segment, at: u32) -> bool {
        let data = &self.segments.data[segment];
        match self.values.data[data.value].store {
            Store::Never | Store::OnEdges => false,
            Store::AtDefinition => {
                data.start == at && (data.source == Source::Definition || (data.is_phi && data.source == Source::Entry))
            }
            Store::OnLeaving => data.last == at && data.is_evicted && data.is_dirty,
        }
    }

    /// Starts with each value in its colour, or where every predecessor has left it.
    fn enter(&mut self, block: Block) {
        let flow = self.job.input.flow;
        let entries = self.segments.blocks[block].entries;
        let start = self.values.block_steps[block].start;
        let is_known = flow.loops.headed_by(block).is_none();
        let edges = &self.job.input.incoming[block];
        for inherit in [is_known, false] {
            self.file.occupied = RegSet::EMPTY;
            let fits = entries.segments().all(|segment| {
                if self.segments.data[segment].source != Source::Entry {
                    return true;
                }
                let reg =
                    if inherit { self.agreed(edges, segment) } else { None }.unwrap_or_else(|| self.color(segment));
                let is_free = !self.file.occupied.contains(reg);
                self.segments.data[segment].entry_reg = reg;
                self.put(segment, reg);
                is_free
            });
            if fits {
                break;
            }
        }
        for reg in self.file.occupied.iter() {
            let segment = self.file.holders[reg.index()];
            if self.is_stored_at(segment, start) {
                self.store(segment, Place::Before(self.values.steps[start as usize].inst));
            }
            if !self.segments.data[segment].survives(start) {
                self.file.occupied.remove(reg);
            }
        }
    }

    #[inline]
    fn agreed(&self, edges: &[Edge], segment: Segment) -> Option<Reg> {
        let suppliers = edges.iter().filter_map(|&edge| self.segments.supplier(self.segments.link_into(segment, edge)));
        let mut regs = suppliers.map(|from| self.segments.data[from].reg);
        regs.next().filter(|&first| regs.all(|reg| reg == first))
    }

    /// Stores inputs that are about to leave, and sends displaced values home if their register is wanted.
    #[inline]
    fn prepare(&mut self, step: Step, at: u32) {
        let demands = &self.values.demands[step.demands.range()];
        for (index, demand) in demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory) {
            let segment = self.segments.of_demand[step.demands.start as usize + index];
            let data = &self.segments.data[segment];
            if data.start != at {
                if !demand.survives
                    && self.is_stored_at(segment, at)
                    && demands[..index].iter().all(|other| other.key != demand.key)
                {
                    self.store(segment, Place::Before(step.inst));
                }
                continue;
            }
            let wanted = self.color(segment);
            if !self.file.occupied.contains(wanted)
                || demand.constraint != Constraint::Reg
                || self.graph.nodes[data.node].weight == 0.0
            {
                continue;
            }
            let squatter = self.file.holders[wanted.index()];
            let home = self.color(squatter);
            if self.segments.data[squatter].survives(at) && !self.file.occupied.contains(home) {
                let var = self.values.data[self.segments.data[squatter].value].var;
                let edit = Edit::new(var, Origin::Location(Location::Reg(wanted)), Location::Reg(home));
                self.out.push_edit(Place::Before(step.inst), edit.because(Reason::Fixed(step.inst)));
                self.file.occupied.remove(wanted);
                self.put(squatter, home);
            }
        }
    }

    /// A segment's colour if that is free, or else a register that upsets as little as possible.
    #[inline]
    fn pick(&self, segment: Segment) -> Reg {
        let node = self.segments.data[segment].node;
        let color = self.color(segment);
        if !self.file.occupied.contains(color) {
            return color;
        }
        let all = self.job.registers.allocatable();
        let data = &self.graph.nodes[node];
        let free = (all - self.file.occupied)
            .prefer(self.coloring.paid_for)
            .prefer(all - data.calls.regs - data.contested.regs);
        free.prefer(all - self.coloring.colors_of(self.graph.neighbors(node))).lowest().unwrap_or(color)
    }

    fn reload(&self, segment: Segment, to: Reg) -> Option<Edit> {
        let data = &self.segments.data[segment];
        let value = &self.values.data[data.value];
        let cause = if data.cause == Reason::Unknown { value.cause } else { data.cause };
        let from = value.fallback().filter(|_| data.value != Value::UNDEFINED)?;
        Some(Edit::new(value.var, from, Location::Reg(to)).because(cause))
    }

    /// Whether a tied write can simply overwrite its input.
    #[inline]
    fn is_in_place(&self, input: usize, output: usize) -> bool {
        let from = self.segments.of_demand[input];
        let to = self.segments.of_demand[output];
        let is_displaced = || self.current(from).is_some_and(|reg| reg != self.color(from));
        !self.values.demands[input].survives && (self.color(from) == self.color(to) || is_displaced())
    }

    /// The usual case in one pass: the inputs are in registers, the result's colour is free, and nothing is stored.
    /// Returns false, having changed no register, if that is not so.
    #[inline]
    fn plain_step(&mut self, step: Step, at: u32) -> bool {
        let demands = &self.values.demands[step.demands.range()];
        let locations = self.out.locations_mut(step.inst);
        let (mut occupied, mut write) = (self.file.occupied, None);
        for (demand, &segment) in demands.iter().zip(&self.segments.of_demand[step.demands.range()]) {
            if demand.in_memory || matches!(demand.constraint, Constraint::Tied(_)) {
                return false;
            }
            let data = &self.segments.data[segment];
            let reg = if demand.is_read() {
                if data.start == at || data.is_evicted {
                    return false;
                }
                occupied = occupied - if demand.survives { RegSet::EMPTY } else { RegSet::of(data.reg) };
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

    /// Returns false, having done nothing, if a tied write needs a copy.
    #[inline]
    fn simple_step(&mut self, step: Step) -> bool {
        let values = self.values;
        let write = step.demands.range().find(|&index| !values.demands[index].is_read());
        let tied = write.and_then(|index| match values.demands[index].constraint {
            Constraint::Tied(input) => Some(step.demands.start as usize + usize::from(input)),
            _ => None,
        });
        if tied.zip(write).is_some_and(|(input, output)| !self.is_in_place(input, output)) {
            return false;
        }
        let mut dying = RegSet::EMPTY;
        for index in step.demands.range().filter(|&index| Some(index) != write && !values.demands[index].in_memory) {
            let segment = self.segments.of_demand[index];
            let reg = self.current(segment).unwrap_or_else(|| {
                let reg = self.pick(segment);
                if let Some(edit) = self.reload(segment, reg) {
                    self.out.push_edit(Place::Before(step.inst), edit);
                }
                self.put(segment, reg);
                reg
            });
            self.out.locations_mut(step.inst)[values.demands[index].index as usize] = Location::Reg(reg);
            if !values.demands[index].survives {
                dying.insert(reg);
            }
        }
        self.file.occupied = self.file.occupied - dying;
        if let Some(index) = write {
            let segment = self.segments.of_demand[index];
            let reg =
                tied.map_or_else(|| self.pick(segment), |input| self.segments.data[self.segments.of_demand[input]].reg);
            self.put(segment, reg);
            self.out.locations_mut(step.inst)[values.demands[index].index as usize] = Location::Reg(reg);
        }
        true
    }

    fn constrained_step(&mut self, step: Step) -> Result<(), Error> {
        let demands = &self.values.demands[step.demands.range()];
        let first = step.demands.start as usize;
        self.seats.plan(step.inst, demands, step.clobbers, self.job.registers)?;
        // The segment that each seat is filled from.
        let mut inputs: SmallVec<[Option<Segment>; 16]> = self
            .seats
            .seats
            .iter()
            .map(|seat| {
                let index = demands.iter().position(|demand| Some(demand.key) == seat.input && !demand.in_memory)?;
                Some(self.segments.of_demand[first + index])
            })
            .collect();
        let operands: RegSet = inputs.iter().filter_map(|&input| self.current(input?)).collect();
        for reg in (self.file.occupied - operands).iter() {
            let segment = self.file.holders[reg.index()];
            self.seats.add_bystander(self.segments.data[segment].value.as_u32());
            inputs.push(Some(segment));
        }
        for (number, &input) in inputs.iter().enumerate() {
            let output = self.seats.seats[number].output.map(|output| self.segments.of_demand[first + output as usize]);
            let now = input.and_then(|input| self.current(input));
            let home = input.map(|input| self.color(input));
            self.seats.seats[number].wishes = match output.map(|output| self.color(output)) {
                // The colouring planned a copy here, and following it keeps later colours free.
                Some(color) if !self.file.occupied.contains(color) || input.is_none() => [Some(color), now],
                Some(color) => [
                    None,
                    now.filter(|_| {
                        self.seats
                            .seats
                            .iter()
                            .all(|seat| seat.input != self.seats.seats[number].input || !seat.keeps_input())
                    })
                    .or(Some(color)),
                ],
                None => [now, home],
            };
        }
        self.seats.assign(self.coloring.paid_for);
        for (index, demand) in demands.iter().enumerate() {
            if let Some(seat) = self.seats.of(index) {
                self.out.locations_mut(step.inst)[demand.index as usize] = Location::Reg(seat.reg);
            }
        }
        self.take_seats(step, &inputs);
        Ok(())
    }

    /// Moves the inputs to their seats, and updates the registers to what they hold after the instruction.
    fn take_seats(&mut self, step: Step, inputs: &[Option<Segment>]) {
        let mut after = SmallVec::<[(Segment, Reg); 16]>::new();
        let taken = self.seats.early | self.seats.late;
        let mut needed = self.seats.early;
        for (seat, &input) in self.seats.seats.iter().zip(inputs) {
            after.extend(
                seat.output.map(|output| (self.segments.of_demand[(step.demands.start + output) as usize], seat.reg)),
            );
            let Some(input) = input else { continue };
            let now = self.current(input);
            let data = &self.segments.data[input];
            let reason = match () {
                () if seat.output.is_some() && !seat.is_fixed => Reason::Tied(step.inst),
                () if !seat.is_fixed && now.is_some_and(|reg| step.clobbers.contains(reg)) => Reason::Call(step.inst),
                () => Reason::Fixed(step.inst),
            };
            let moved = now.map(|reg| {
                Edit::new(
                    self.values.data[data.value].var,
                    Origin::Location(Location::Reg(reg)),
                    Location::Reg(seat.reg),
                )
                .because(reason)
            });
            if let Some(edit) = moved.or_else(|| self.reload(input, seat.reg)) {
                self.moves.add(edit);
            }
            if seat.keeps_input() && !after.iter().any(|&(kept, _)| kept == input) {
                // A copy in a fixed register need not replace an original that nothing disturbs.
                let reg = now.filter(|&reg| !taken.contains(reg)).unwrap_or(seat.reg);
                needed.insert(reg);
                after.push((input, reg));
            }
        }
        self.moves.flush(Place::Before(step.inst), self.coloring.paid_for - needed, self.out);
        self.file.occupied = RegSet::EMPTY;
        after.into_iter().for_each(|(segment, reg)| self.put(segment, reg));
    }

    /// Stores results, frees what is dead, and fills in operands that are in memory.
    #[inline]
    fn finish(&mut self, block: Block, step: Step, at: u32) {
        for index in step.demands.range() {
            let demand = &self.values.demands[index];
            let segment = self.segments.of_demand[index];
            let value = &self.values.data[value_of(demand)];
            if demand.in_memory {
                self.out.locations_mut(step.inst)[demand.index as usize] =
                    Location::Slot(value.slot.unwrap_or_default());
                continue;
            }
            if !demand.is_read() && self.is_stored_at(segment, at) {
                let input = self.job.input;
                input.after(block, step.inst, |place| self.store(segment, place));
            }
            if !demand.survives {
                if let Some(reg) = self.current(segment) {
                    self.file.occupied.remove(reg);
                }
                if value.constant == Some(step.inst) && !demand.is_read() {
                    self.out.drop_constant(step.inst);
                }
            }
        }
    }
}
