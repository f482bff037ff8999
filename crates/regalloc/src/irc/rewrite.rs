//! Turns the last round's colours into locations and edits, and shares out the spill slots.

use super::Decisions;
use super::build::{Node, Round, Step};
use super::coalesce::Colors;
use crate::moves::ParallelMoves;
use crate::seats::Demand;
use crate::{AllocationBuilder, Constraint, Edit, Location, Origin, Place, Reason, RegSet, Role, SpillSlot, Var};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{BitSet, Lists};

struct Rewriter<'a> {
    decisions: &'a Decisions<'a>,
    colors: &'a Colors,
    slots: SecondaryMap<Var, Option<SpillSlot>>,
}

impl Decisions<'_> {
    pub(super) fn rewrite(
        &self,
        first: &Round,
        last: &Round,
        colors: &Colors,
        moves: &mut ParallelMoves,
        out: &mut AllocationBuilder,
    ) {
        let rewriter = Rewriter { decisions: self, colors, slots: self.assign_slots(first, out) };
        for step in last.steps.iter().rev() {
            match (self.input.code.role(step.inst), &last.operands[step.operands.clone()]) {
                (Role::Copy, &[(to, through), (from, _)]) => rewriter.copy(step, to, from, through, out),
                (Role::Constant, [(_, None)]) => out.drop_constant(step.inst),
                (_, operands) => rewriter.plain(step, operands, moves, out),
            }
        }
    }

    /// Colours the spilled nodes of the first round's graph with slots, preferring that of a copy's other end.
    fn assign_slots(&self, first: &Round, out: &mut AllocationBuilder) -> SecondaryMap<Var, Option<SpillSlot>> {
        let pairs = first.copies.iter().flat_map(|copy| [(copy.ends[0], copy.ends[1]), (copy.ends[1], copy.ends[0])]);
        let partners = Lists::grouped(first.graph.node_count(), pairs);
        let mut slots = SecondaryMap::new();
        let mut shared = Vec::new();
        let mut taken = BitSet::default();
        for var in self.input.classes.keys().filter(|&var| self.spilled.contains(var) && self.constants[var].is_none())
        {
            if self.needs_own_slot.contains(var) {
                slots[var] = Some(out.add_slot(self.class));
                continue;
            }
            let slot_of = |node| {
                first.var(node).filter(|&other| !self.needs_own_slot.contains(other)).and_then(|other| slots[other])
            };
            taken.clear();
            first.neighbors(Node::of_var(var)).filter_map(slot_of).for_each(|slot| _ = taken.insert(slot));
            let mut candidates =
                partners[Node::of_var(var)].iter().filter_map(|&node| slot_of(node)).chain(shared.iter().copied());
            let found = candidates.find(|&slot| !taken.contains(slot));
            slots[var] = Some(found.unwrap_or_else(|| *shared.push_mut(out.add_slot(self.class))));
        }
        slots
    }
}

impl Rewriter<'_> {
    /// Where a virtual register lives. A spilled constant lives nowhere.
    fn home(&self, var: Var) -> Option<Location> {
        self.decisions.reg(var, self.colors).map(Location::Reg).or(self.slots[var].map(Location::Slot))
    }

    fn origin(&self, var: Var) -> Option<Origin> {
        self.home(var).map(Origin::Location).or(self.decisions.constants[var].map(Origin::Constant))
    }

    fn seat(&self, node: Option<Node>) -> Option<Location> {
        self.colors.of(node?).map(Location::Reg)
    }

    fn reason(&self, var: Var, otherwise: Reason) -> Reason {
        if self.decisions.spilled.contains(var) { Reason::Uncolored } else { otherwise }
    }

    fn copy(&self, step: &Step, to: Demand, from: Demand, through: Option<Node>, out: &mut AllocationBuilder) {
        let [to, from] = [to, from].map(|demand| Var::from_u32(demand.key));
        let Some((mut origin, home)) =
            self.origin(from).zip(self.home(to)).filter(|&(origin, home)| origin != Origin::Location(home))
        else {
            return;
        };
        let reason = self.reason(to, self.reason(from, Reason::Copy));
        for stop in self.seat(through).into_iter().chain([home]) {
            if origin != Origin::Location(stop) {
                out.push_edit(
                    Place::Before(step.inst),
                    Edit::new(if stop.as_reg().is_some() { from } else { to }, origin, stop).because(reason),
                );
            }
            origin = Origin::Location(stop);
        }
    }

    fn plain(
        &self,
        step: &Step,
        operands: &[(Demand, Option<Node>)],
        moves: &mut ParallelMoves,
        out: &mut AllocationBuilder,
    ) {
        let reason = |demand: &Demand| {
            let is_fixed = matches!(demand.constraint, Constraint::Fixed(_));
            self.reason(
                Var::from_u32(demand.key),
                if is_fixed { Reason::Fixed(step.inst) } else { Reason::Tied(step.inst) },
            )
        };
        let mut filled = RegSet::EMPTY;
        for (demand, node) in operands {
            let (var, seat) = (Var::from_u32(demand.key), self.seat(*node));
            // A write must not destroy the slot from which the same instruction reads the old value.
            let is_read_there =
                |(other, _): &(Demand, _)| other.is_read() && other.in_memory && other.key == demand.key;
            let needs_spare = demand.in_memory && !demand.is_read() && operands.iter().any(is_read_there);
            let spare = needs_spare.then(|| Location::Slot(out.add_slot(self.decisions.class)));
            if let Some(location) = seat.or(spare).or(self.home(var)) {
                out.locations_mut(step.inst)[demand.index as usize] = location;
            }
            if let Some((Location::Reg(reg), origin)) = seat.zip(self.origin(var))
                && demand.is_read()
                && !filled.contains(reg)
            {
                filled.insert(reg);
                moves.add(Edit::new(var, origin, Location::Reg(reg)).because(reason(demand)));
            }
        }
        moves.flush(Place::Before(step.inst), RegSet::EMPTY, out);
        self.decisions.input.after(step.block, step.inst, |place| {
            for (demand, _) in operands.iter().filter(|(demand, _)| !demand.is_read()) {
                let var = Var::from_u32(demand.key);
                if let Some(home) = self.home(var) {
                    let written = out.locations_mut(step.inst)[demand.index as usize];
                    moves.add(Edit::new(var, Origin::Location(written), home).because(reason(demand)));
                }
            }
            moves.flush(place, RegSet::EMPTY, out);
        });
    }
}
