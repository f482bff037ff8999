//! Builds one round's interference graph, walking each block backwards from its live-out set.
//!
//! An operand that is fixed, tied or spilled gets a node of its own, joined to its virtual register by a parallel copy
//! before or after the instruction. Coalescing removes those copies where it can.

use super::Decisions;
use crate::seats::{Demand, Reserved, Seat, Seats};
use crate::{Block, Constraint, Error, Inst, InterferenceGraph, Reg, RegSet, Role, Var};
use cranelift_entity::{EntityRef, SecondaryMap, entity_impl};
use kempe_dataflow::{BitSet, SetRef};
use std::collections::BTreeSet;
use std::ops::Range;

/// About the most edges in one graph. Values that would add more are spilled first.
const EDGE_BUDGET: usize = 1 << 23;

/// A register, then a virtual register, then a temporary, by number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub(super) struct Node(u32);
entity_impl!(Node, "node");

impl Node {
    pub fn of_reg(reg: Reg) -> Self {
        Self::new(reg.index())
    }

    pub fn of_var(var: Var) -> Self {
        Self::new(Reg::LIMIT + var.index())
    }

    pub fn as_reg(self) -> Option<Reg> {
        (self.index() < Reg::LIMIT).then(|| Reg::new(self.0 as u8))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Copy {
    pub ends: [Node; 2],
    pub frequency: f32,
}

/// An instruction with operands in the class.
pub(super) struct Step {
    pub block: Block,
    pub inst: Inst,
    /// Its part of [`Round::operands`].
    pub operands: Range<usize>,
}

#[derive(Default)]
pub(super) struct Round {
    pub graph: InterferenceGraph,
    pub copies: Vec<Copy>,
    /// What spilling each node would cost.
    pub costs: SecondaryMap<Node, f32>,
    /// Block by block, last instruction first.
    pub steps: Vec<Step>,
    /// Each operand, and the node whose register it has unless it is in memory.
    pub operands: Vec<(Demand, Option<Node>)>,
    first_temporary: usize,
    /// The instruction of each temporary.
    homes: Vec<Inst>,
    is_mentioned: BitSet<Node>,
}

impl Round {
    /// The nodes that need a colour.
    pub fn nodes(&self) -> impl Iterator<Item = Node> {
        (Reg::LIMIT..self.graph.node_count()).map(Node::new).filter(|&node| self.is_mentioned.contains(node))
    }

    pub fn neighbors(&self, node: Node) -> impl Iterator<Item = Node> {
        self.graph.neighbors(node.0).iter().map(|&other| Node(other))
    }

    pub fn var(&self, node: Node) -> Option<Var> {
        (Reg::LIMIT..self.first_temporary).contains(&node.index()).then(|| Var::new(node.index() - Reg::LIMIT))
    }

    pub fn home(&self, node: Node) -> Option<Inst> {
        Some(self.homes[node.index().checked_sub(self.first_temporary)?])
    }

    fn join(&mut self, a: Node, b: Node) {
        self.graph.add_edge(a.0, b.0);
    }

    fn add_temporary(&mut self, home: Inst) -> Node {
        let node = Node(self.graph.add_node());
        self.homes.push(home);
        self.mention(node, f32::INFINITY);
        node
    }

    fn mention(&mut self, node: Node, cost: f32) {
        self.is_mentioned.insert(node);
        self.costs[node] += cost;
    }
}

struct Builder<'a, 'd> {
    decisions: &'a mut Decisions<'d>,
    seats: &'a mut Seats,
    round: Round,
    live: BTreeSet<Node>,
    demands: Vec<Demand>,
    frequency: f32,
    /// Whether something was spilled on the way, so that the round must be built again.
    is_stale: bool,
}

impl Decisions<'_> {
    pub(super) fn build(&mut self, seats: &mut Seats) -> Result<Round, Error> {
        let (input, live) = (self.input, self.live);
        let most_live = (EDGE_BUDGET / input.inst_total()).max(Reg::LIMIT);
        loop {
            let first_temporary = Reg::LIMIT + input.classes.len();
            let round = Round { graph: InterferenceGraph::new(first_temporary), first_temporary, ..Round::default() };
            let mut builder = Builder {
                decisions: self,
                seats,
                round,
                live: BTreeSet::new(),
                demands: Vec::new(),
                frequency: 0.0,
                is_stale: false,
            };
            for &block in input.flow.cfg.reverse_postorder() {
                builder.frequency = input.frequencies.block(block);
                let live_out = live.at_exit(&input.flow.cfg, block).flat_map(SetRef::iter);
                builder.live = live_out.filter_map(|var| builder.node(var)).collect();
                for inst in input.insts(block).rev() {
                    while builder.live.len() > most_live {
                        if let Some(var) = builder.live.pop_first().and_then(|node| builder.round.var(node)) {
                            builder.spill_early(var);
                        }
                    }
                    builder.inst(block, inst)?;
                }
            }
            if !builder.is_stale {
                return Ok(builder.round);
            }
        }
    }
}

impl Builder<'_, '_> {
    /// The node of a virtual register of this class that is not spilled.
    fn node(&self, var: Var) -> Option<Node> {
        let Decisions { input, class, spilled, .. } = &*self.decisions;
        (input.classes[var] == *class && !spilled.contains(var)).then(|| Node::of_var(var))
    }

    fn node_of(&self, demand: &Demand) -> Option<Node> {
        self.node(Var::from_u32(demand.key))
    }

    fn spill_early(&mut self, var: Var) {
        self.is_stale |= self.decisions.spilled.insert(var);
        self.decisions.needs_own_slot.insert(var);
    }

    fn join_live(&mut self, node: Node, except: Option<Node>) {
        self.live.iter().filter(|&&other| Some(other) != except).for_each(|&other| self.round.join(node, other));
    }

    fn inst(&mut self, block: Block, inst: Inst) -> Result<(), Error> {
        let Decisions { input, class, .. } = *self.decisions;
        let mut demands = std::mem::take(&mut self.demands);
        demands.clear();
        input.demands(input.code.operands(inst), class, &mut demands);
        let first = self.round.operands.len();
        for demand in &demands {
            let is_free = !demand.is_read() && self.decisions.constants[Var::from_u32(demand.key)].is_some();
            if let Some(node) = self.node_of(demand) {
                self.round.mention(node, if is_free { 0.0 } else { self.frequency });
            }
        }
        match (input.code.role(inst), &demands[..]) {
            (Role::Copy, &[to, from]) => self.copy(inst, to, from)?,
            (Role::Constant, [to])
                if self.node_of(to).is_none() && self.decisions.constants[Var::from_u32(to.key)].is_some() =>
            {
                self.round.operands.push((*to, None));
            }
            _ => self.plain(inst, &mut demands)?,
        }
        if !demands.is_empty() {
            self.round.steps.push(Step { block, inst, operands: first..self.round.operands.len() });
        }
        self.demands = demands;
        Ok(())
    }

    fn copy(&mut self, inst: Inst, to: Demand, from: Demand) -> Result<(), Error> {
        let class = &self.decisions.input.registers[self.decisions.class];
        let any = class.allocatable().lowest().ok_or_else(|| crate::seats::too_few_registers(inst, class))?;
        let mut target = self.node_of(&to);
        let source = self.node_of(&from);
        if target.is_none() && source.is_none() {
            target = Some(if self.decisions.pinned.contains(inst) {
                Node::of_reg(any)
            } else {
                self.round.add_temporary(inst)
            });
        }
        if let Some(target) = target {
            self.live.remove(&target);
            self.join_live(target, source);
            self.round.copies.extend(source.map(|source| Copy { ends: [target, source], frequency: self.frequency }));
        }
        self.live.extend(source);
        self.round.operands.extend([(to, target), (from, source)]);
        Ok(())
    }

    fn plain(&mut self, inst: Inst, demands: &mut [Demand]) -> Result<(), Error> {
        let Decisions { input, class, .. } = *self.decisions;
        let clobbers = input.clobbers(inst, class);
        let registers = &input.registers[class];
        demands.iter_mut().for_each(|demand| {
            demand.in_memory = demand.constraint == Constraint::Any && self.node_of(demand).is_none()
        });
        self.seats.plan(inst, demands, Reserved::clobbering(clobbers), registers)?;
        if self.seats.shortage(0).is_some() {
            for demand in demands.iter_mut().filter(|demand| demand.constraint == Constraint::Any) {
                demand.in_memory = true;
                self.spill_early(Var::from_u32(demand.key));
            }
            self.seats.plan_alone(inst, demands, clobbers, registers)?;
        }
        let is_pinned = self.decisions.pinned.contains(inst);
        if is_pinned {
            self.seats.assign(registers.caller_saved());
        }
        let seats = std::mem::take(&mut self.seats.seats);
        let nodes: Vec<Node> = seats
            .iter()
            .map(|seat| match self.direct_node(seat, &seats, demands) {
                _ if seat.is_fixed || is_pinned => Node::of_reg(seat.reg),
                Some(node) => node,
                None => self.round.add_temporary(inst),
            })
            .collect();
        self.interfere(&seats, &nodes, demands, clobbers);
        self.seats.seats = seats;
        for (index, demand) in demands.iter().enumerate() {
            let seat = self.seats.index_of(index).map(|seat| nodes[seat]);
            self.round.operands.push((*demand, seat));
            if let Some((seat, own)) = seat.zip(self.node_of(demand)).filter(|(seat, own)| seat != own) {
                self.round.copies.push(Copy { ends: [seat, own], frequency: self.frequency });
            }
        }
        Ok(())
    }

    /// The virtual register's own node, if the seat needs no copy.
    fn direct_node(&self, seat: &Seat, seats: &[Seat], demands: &[Demand]) -> Option<Node> {
        match (seat.input, seat.output.map(|output| demands[output as usize].key)) {
            (Some(key), None) => self.node(Var::from_u32(key)),
            (None, Some(key))
                if !seats.iter().any(|other| other.input == Some(key) && (other.is_late || seat.is_early)) =>
            {
                self.node(Var::from_u32(key))
            }
            _ => None,
        }
    }

    fn interfere(&mut self, seats: &[Seat], nodes: &[Node], demands: &[Demand], clobbers: RegSet) {
        let written: Vec<Node> =
            demands.iter().filter(|demand| !demand.is_read()).filter_map(|demand| self.node_of(demand)).collect();
        self.live.extend(&written);
        written.iter().for_each(|&node| self.join_live(node, None));
        written.iter().for_each(|node| _ = self.live.remove(node));
        clobbers.iter().for_each(|reg| self.join_live(Node::of_reg(reg), None));
        for (index, (seat, &node)) in seats.iter().zip(nodes).enumerate() {
            let own = seat.input.and_then(|key| self.node(Var::from_u32(key))).filter(|_| seat.output.is_none());
            if own != Some(node) {
                self.join_live(node, own);
            }
            if seat.is_late {
                clobbers.iter().for_each(|reg| self.round.join(node, Node::of_reg(reg)));
            }
            for (other, &other_node) in seats[..index].iter().zip(nodes) {
                if (seat.is_early && other.is_early) || (seat.is_late && other.is_late) {
                    self.round.join(node, other_node);
                }
            }
        }
        for demand in demands.iter().filter(|demand| demand.is_read()) {
            self.live.extend(self.node_of(demand));
        }
    }
}
