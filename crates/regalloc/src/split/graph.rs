//! The interference graph, built once in flat arrays.
//!
//! Nodes are numbered in dominance order, and each is joined to the fewer than K nodes that are live where it starts.
//! So the graph is chordal and linear in size, and colouring in order of number cannot fail.

use super::color::Coloring;
use super::segments::{Node, Segment, Segments, Source};
use super::values::{Step, StepKind, Values};
use super::{Job, refill};
use crate::{Access, Block, Class, ColoredGraph, ColoredNode, Constraint, Reg, RegSet, Timing};
use cranelift_entity::{EntityRef, PrimaryMap};
use kempe_dataflow::{Lists, Value, release_if_large};
use smallvec::SmallVec;

/// Each sweep joins segments around one more level of loops. Any left apart have an affinity instead.
const JOIN_SWEEPS: usize = 6;

/// Registers that a node would have to be moved out of, and what that would cost.
#[derive(Clone, Copy, Default)]
pub(super) struct Hazard {
    pub regs: RegSet,
    pub cost: f32,
}

impl Hazard {
    #[inline]
    fn add(&mut self, regs: RegSet, cost: f32) {
        if !regs.is_empty() {
            self.regs |= regs;
            self.cost += cost;
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct NodeData {
    pub value: Value,
    /// From calls that it lives across, and from other operands' fixed registers.
    pub calls: Hazard,
    pub contested: Hazard,
    /// The total weight of its hints and affinities.
    pub weight: f32,
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: PrimaryMap<Node, NodeData>,
    /// The neighbours that start before each node, and after it.
    pub earlier: Lists<Node, Node>,
    pub later: Lists<Node, Node>,
    /// Pairs that save moves of this frequency by sharing a register.
    pub affinities: Vec<(f32, Node, Node)>,
    pub partners: Lists<Node, (Node, f32)>,
    /// Fixed registers that each node is read from or written to.
    pub hints: Lists<Node, (Reg, f32)>,
    hint_pairs: Vec<(Node, (Reg, f32))>,
    leaders: Vec<Segment>,
    unjoined: Vec<(Block, Segment)>,
    live: Vec<Node>,
}

impl Graph {
    pub fn build(&mut self, job: Job, values: &mut Values, segments: &mut Segments) {
        self.nodes.clear();
        self.earlier.clear();
        self.affinities.clear();
        self.hint_pairs.clear();
        self.join_segments(job, segments);
        job.blocks().for_each(|block| self.block(job, values, segments, block));
        for &(block, segment) in &self.unjoined {
            for edge in job.incoming(block) {
                let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { continue };
                self.affinities.push((
                    job.input.frequencies.edge(edge),
                    segments.data[from].node,
                    segments.data[segment].node,
                ));
            }
        }
        self.affinities.retain(|&(_, a, b)| a != b);
        self.affinities.sort_unstable_by_key(|&(weight, a, b)| (std::cmp::Reverse(weight.to_bits()), a, b));

        let (count, earlier) = (self.nodes.len(), &self.earlier);
        let pairs = (0..count).map(Node::new).flat_map(|node| earlier[node].iter().map(move |&other| (other, node)));
        self.later.regroup(count, pairs);
        self.partners
            .regroup(count, self.affinities.iter().flat_map(|&(weight, a, b)| [(a, (b, weight)), (b, (a, weight))]));
        self.hints.regroup(count, self.hint_pairs.iter().copied());
        self.hint_pairs.iter().for_each(|&(node, (_, weight))| self.nodes[node].weight += weight);
        self.affinities
            .iter()
            .for_each(|&(weight, a, b)| [a, b].into_iter().for_each(|end| self.nodes[end].weight += weight));
    }

    /// Frees what only the choice of colours needs, after `size` instructions.
    pub fn release_preferences(&mut self, size: usize) {
        release_if_large(&mut self.partners, size);
        release_if_large(&mut self.hints, size);
        release_if_large(&mut self.hint_pairs, size);
        release_if_large(&mut self.leaders, size);
    }

    #[inline]
    pub fn neighbors(&self, node: Node) -> impl Iterator<Item = Node> {
        self.earlier[node].iter().chain(&self.later[node]).copied()
    }

    #[inline]
    fn leader(leaders: &mut [Segment], mut segment: Segment) -> Segment {
        while leaders[segment.index()] != segment {
            leaders[segment.index()] = leaders[leaders[segment.index()].index()];
            segment = leaders[segment.index()];
        }
        segment
    }

    /// Makes an entry segment part of an earlier one, if that is what every edge brings.
    fn join_segments(&mut self, job: Job, segments: &Segments) {
        let Self { leaders, unjoined, .. } = self;
        refill(leaders, 0, Segment::default());
        leaders.extend(segments.data.keys());
        let mut stays_apart = |&(block, segment): &(Block, Segment)| {
            if segments.data[segment].is_phi {
                return true;
            }
            if let ([edge], false) = (&job.input.incoming[block], block == Block::ENTRY) {
                let from = segments.supplier(segments.link_into(segment, *edge));
                return from.map(|from| leaders[segment.index()] = Self::leader(leaders, from)).is_none();
            }
            let mut only = None;
            for edge in job.incoming(block) {
                let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { return true };
                let from = Self::leader(leaders, from);
                if from != segment && *only.get_or_insert(from) != from {
                    return true;
                }
            }
            only.inspect(|&from| leaders[segment.index()] = from).is_none()
        };
        unjoined.clear();
        let entries = job
            .blocks()
            .flat_map(|block| segments.blocks[block].entries.segments().map(move |segment| (block, segment)));
        unjoined.extend(entries.filter(|entry| segments.data[entry.1].source == Source::Entry && stays_apart(entry)));
        for _ in 0..if job.input.flow.loops.is_empty() { 0 } else { JOIN_SWEEPS } {
            let before = unjoined.len();
            unjoined.retain(&mut stays_apart);
            if unjoined.len() == before {
                break;
            }
        }
    }

    /// Starts a node, which interferes with all that are live except `spared`.
    #[inline]
    fn start(&mut self, segments: &mut Segments, segment: Segment, spared: Option<Node>) {
        match spared {
            None => self.earlier.extend(self.live.iter().copied()),
            Some(spared) => self.earlier.extend(self.live.iter().copied().filter(|&other| other != spared)),
        }
        self.earlier.close();
        let data = &mut segments.data[segment];
        data.node = self.nodes.push(NodeData { value: data.value, ..NodeData::default() });
        self.live.push(data.node);
    }

    #[inline]
    fn end(&mut self, node: Node) {
        if let Some(index) = self.live.iter().position(|&other| other == node) {
            self.live.swap_remove(index);
        }
    }

    fn block(&mut self, job: Job, values: &mut Values, segments: &mut Segments, block: Block) {
        let entries = segments.blocks[block].entries;
        let steps = values.block_steps[block];
        self.live.clear();
        for segment in entries.segments() {
            let leader = Self::leader(&mut self.leaders, segment);
            if leader != segment {
                segments.data[segment].node = segments.data[leader].node;
                self.live.push(segments.data[leader].node);
            }
        }
        for segment in entries.segments() {
            if self.leaders[segment.index()] == segment && segments.data[segment].source == Source::Entry {
                self.start(segments, segment, None);
            }
        }
        for data in entries.segments().map(|segment| &segments.data[segment]) {
            if data.source == Source::Entry && !data.survives(steps.start) {
                self.end(data.node);
            }
        }
        let frequency = job.input.frequencies.block(block);
        for at in steps.start + 1..steps.end {
            if values.steps[at as usize].kind != StepKind::Simple || !self.simple_step(values, segments, at) {
                self.step(values, segments, at, frequency);
            }
        }
    }

    /// The usual case of [`step`](Self::step). Returns false, having done nothing, for a tie, a reload or memory.
    #[inline]
    fn simple_step(&mut self, values: &mut Values, segments: &mut Segments, at: u32) -> bool {
        let range = values.steps[at as usize].demands.range();
        let demands = &mut values.demands[range.clone()];
        let of_demand = &segments.of_demand[range];
        if demands.iter().zip(of_demand).any(|(demand, &segment)| {
            demand.in_memory
                || matches!(demand.constraint, Constraint::Tied(_))
                || (demand.is_read() && segments.data[segment].start == at)
        }) {
            return false;
        }
        let mut write = None;
        for (demand, &segment) in demands.iter_mut().zip(of_demand) {
            demand.survives = segments.data[segment].survives(at);
            match demand.access {
                Access::Write => write = Some((*demand, segment)),
                Access::Read if !demand.survives => self.end(segments.data[segment].node),
                Access::Read => {}
            }
        }
        let Some((demand, segment)) = write else { return true };
        self.start(segments, segment, None);
        self.live.pop_if(|_| !demand.survives);
        true
    }

    #[inline]
    fn step(&mut self, values: &mut Values, segments: &mut Segments, at: u32, frequency: f32) {
        let step = values.steps[at as usize];
        let first_node = self.nodes.len();
        let demands = &mut values.demands[step.demands.range()];
        let of_demand = |segments: &Segments, index: usize| segments.of_demand[step.demands.start as usize + index];
        for (index, demand) in demands.iter_mut().enumerate().filter(|(_, demand)| !demand.in_memory) {
            let segment = of_demand(segments, index);
            let data = &segments.data[segment];
            demand.survives = data.survives(at);
            let is_started = || self.nodes.values().skip(first_node).any(|node| node.value == data.value);
            if data.source == Source::Reload && data.start == at && !is_started() {
                self.start(segments, segment, None);
            }
        }
        let seated = || demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory);
        let node = |segments: &Segments, index| segments.data[of_demand(segments, index)].node;
        let is_held = |key| {
            demands
                .iter()
                .any(|other| other.key == key && !other.in_memory && (other.survives || other.timing == Timing::Late))
        };
        let mut late_writes = SmallVec::<[usize; 2]>::new();
        for (index, demand) in seated().filter(|(_, demand)| !demand.is_read()) {
            match demand.constraint {
                Constraint::Tied(input) => {
                    let input = usize::from(input);
                    let spared = (!is_held(demands[input].key)).then(|| node(segments, input));
                    self.start(segments, of_demand(segments, index), spared);
                    if let Some(spared) = spared {
                        self.end(spared);
                    }
                    self.affinities.extend(spared.map(|spared| (frequency, spared, node(segments, index))));
                }
                _ if demand.timing == Timing::Early => self.start(segments, of_demand(segments, index), None),
                _ => late_writes.push(index),
            }
        }
        seated()
            .filter(|(_, demand)| {
                demand.is_read() && !demand.survives && (step.kind == StepKind::Simple || !is_held(demand.key))
            })
            .for_each(|(index, _)| self.end(node(segments, index)));
        let bystanders = self.live.len();
        late_writes.iter().for_each(|&index| self.start(segments, of_demand(segments, index), None));
        if step.kind != StepKind::Simple {
            self.constrain(step, demands, bystanders, frequency, |index| node(segments, index));
        }
        for (index, demand) in seated().filter(|(_, demand)| !demand.survives) {
            if step.kind != StepKind::Simple || !demand.is_read() {
                self.end(node(segments, index));
            }
        }
    }

    /// Records hints and hazards. The first `through` live nodes span the whole instruction.
    fn constrain(
        &mut self,
        step: Step,
        demands: &[crate::seats::Demand],
        through: usize,
        frequency: f32,
        node: impl Fn(usize) -> Node,
    ) {
        let (mut inputs, mut outputs) = (RegSet::EMPTY, RegSet::EMPTY);
        let mut own = SmallVec::<[(Node, Reg); 8]>::new();
        for (index, demand) in demands.iter().enumerate() {
            let constraint = if let Constraint::Tied(input) = demand.constraint {
                demands[usize::from(input)].constraint
            } else {
                demand.constraint
            };
            if let Constraint::Fixed(reg) = constraint {
                if demand.is_read() {
                    inputs.insert(reg)
                } else {
                    outputs.insert(reg)
                }
                self.hint_pairs.push((node(index), (reg, frequency)));
                own.push((node(index), reg));
            }
        }
        let own = |of: Node| own.iter().filter(|&&(node, _)| node == of).map(|&(_, reg)| reg).collect::<RegSet>();
        for &live in &self.live[..through] {
            let data = &mut self.nodes[live];
            // The value must move away, and probably back.
            if step.kind == StepKind::Call {
                data.calls.add(step.clobbers | inputs | outputs, 2.0 * frequency);
            } else {
                data.contested.add((inputs - own(live)) | outputs | step.clobbers, 2.0 * frequency);
            }
        }
        for (index, demand) in demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory) {
            if matches!(demand.constraint, Constraint::Reg | Constraint::Any) {
                let taken = if demand.is_read() { inputs - own(node(index)) } else { outputs | step.clobbers };
                self.nodes[node(index)].contested.add(taken, frequency);
            }
        }
    }

    pub fn record(&self, class: Class, values: &Values, coloring: &Coloring, record: &mut ColoredGraph) {
        let base = record.nodes.len() as u32;
        for (node, data) in &self.nodes {
            record.nodes.push(ColoredNode { var: values.data[data.value].var, class, reg: Some(coloring.of(node)) });
            record.edges.extend(self.earlier[node].iter().map(|other| (base + other.as_u32(), base + node.as_u32())));
        }
        record.copies.extend(self.affinities.iter().map(|&(_, a, b)| (base + a.as_u32(), base + b.as_u32())));
    }
}
