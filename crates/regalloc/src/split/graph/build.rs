//! Builds the graph by walking each block forwards with the nodes that are live.

use super::{Affinity, Graph, Hazard, NodeData};
use crate::seats::Demand;
use crate::split::continuations::Continuations;
use crate::split::index::{Node, Segment, Step};
use crate::split::segments::{Segments, Source};
use crate::split::values::{StepData, StepKind, Values};
use crate::split::{Job, cost};
use crate::{Block, Constraint, Reg, RegSet, Timing};
use smallvec::SmallVec;

#[derive(Default)]
pub(super) struct Scratch {
    live: Vec<Node>,
    hints: Vec<(Node, (Reg, f32))>,
    /// The segments that began in a fixed register since the block's start or its last call.
    born_fixed: Vec<Segment>,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    segments: &'a mut Segments,
    /// That of the current block.
    frequency: f32,
}

impl Graph {
    /// It also records, in each demand, whether the value survives in its register.
    pub fn build(&mut self, job: Job, values: &mut Values, segments: &mut Segments, continuations: &mut Continuations) {
        self.nodes.clear();
        self.earlier.clear();
        self.affinities.clear();
        self.scratch.hints.clear();
        self.most_across_call = 0;
        for index in 0..values.blocks.len() {
            let block = values.blocks[index];
            Builder { graph: self, segments, frequency: job.frequency(block) }.block(values, continuations, block);
        }
        for &(block, segment) in &continuations.apart {
            for &edge in job.incoming(block) {
                let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { continue };
                let ends = [segments.data[from].node, segments.data[segment].node];
                if ends[0] != ends[1] {
                    self.affinities.push(Affinity { weight: job.edge_frequency(edge), ends });
                }
            }
        }
        self.index();
        job.release(&mut self.scratch);
    }

    /// Makes the lists by node.
    fn index(&mut self) {
        let Self { nodes, earlier, later, affinities, preferences, scratch, .. } = self;
        affinities.sort_unstable_by_key(|affinity| (cost::descending(affinity.weight), affinity.ends));
        later.transpose(earlier, nodes.len());
        let both_ways = |&Affinity { weight, ends: [a, b] }: &Affinity| [(a, (b, weight)), (b, (a, weight))];
        preferences.partners.regroup(nodes.len(), affinities.iter().flat_map(both_ways));
        // A node that crosses a call has to move to or from such a register, whatever its colour.
        scratch.hints.retain(|&(node, (reg, _))| !nodes[node].calls.regs.contains(reg));
        preferences.hints.regroup(nodes.len(), scratch.hints.iter().copied());
        for &(node, (_, weight)) in &scratch.hints {
            nodes[node].weight += weight;
            nodes[node].hint_weight += weight;
        }
        for &Affinity { weight, ends: [a, b] } in &*affinities {
            nodes[a].weight += weight;
            nodes[b].weight += weight;
        }
    }
}

impl Builder<'_> {
    fn block(&mut self, values: &mut Values, continuations: &mut Continuations, block: Block) {
        self.enter(continuations, block, values.block_steps[block].start);
        for at in values.instructions(block).iter() {
            let step = &values.steps[at];
            let demands = &mut values.demands[step.demands];
            if step.kind != StepKind::Simple || !self.simple_step(step, demands, at) {
                self.step(step, demands, at);
            }
        }
    }

    fn enter(&mut self, continuations: &mut Continuations, block: Block, start: Step) {
        let entries = self.segments.blocks[block].entries;
        self.graph.scratch.live.clear();
        self.graph.scratch.born_fixed.clear();
        // The nodes that only continue come first, so that those which start here interfere with them.
        let mut starting = SmallVec::<[Segment; 16]>::new();
        for segment in entries.iter() {
            let leader = continuations.leaders.leader(segment);
            if leader != segment {
                let node = self.segments.data[leader].node;
                self.segments.data[segment].node = node;
                self.graph.scratch.live.push(node);
            } else if self.segments.data[segment].source == Source::Entry {
                starting.push(segment);
            }
        }
        for &segment in &starting {
            self.start(segment);
        }
        for segment in entries.iter() {
            let data = &self.segments.data[segment];
            if data.source == Source::Entry && !data.survives(start) {
                self.end(data.node);
            }
        }
    }

    /// Starts a node, which interferes with all that are live.
    #[inline]
    fn start(&mut self, segment: Segment) -> Node {
        let Graph { nodes, earlier, scratch, .. } = &mut *self.graph;
        earlier.extend(scratch.live.iter().copied());
        earlier.close();
        let data = &mut self.segments.data[segment];
        data.node = nodes.push(NodeData { value: data.value, ..NodeData::default() });
        scratch.live.push(data.node);
        data.node
    }

    /// Does nothing if the node has ended already.
    #[inline]
    fn end(&mut self, node: Node) {
        let live = &mut self.graph.scratch.live;
        if let Some(index) = live.iter().rposition(|&other| other == node) {
            live.swap_remove(index);
        }
    }

    #[inline]
    fn segment(&self, step: &StepData, index: usize) -> Segment {
        self.segments.of_demand[step.demands.nth(index)]
    }

    #[inline]
    fn node(&self, step: &StepData, index: usize) -> Node {
        self.segments.data[self.segment(step, index)].node
    }

    /// The usual case of [`step`](Self::step). Returns false, having changed no node, for a tie, a reload or memory.
    #[inline]
    fn simple_step(&mut self, step: &StepData, demands: &mut [Demand], at: Step) -> bool {
        for (demand, &segment) in demands.iter_mut().zip(&self.segments.of_demand[step.demands]) {
            if demand.in_memory || matches!(demand.constraint, Constraint::Tied(_)) {
                return false;
            }
            let data = &self.segments.data[segment];
            if demand.is_read() && data.start == at {
                return false;
            }
            demand.survives = data.survives(at);
        }
        let mut write = None;
        for (index, demand) in demands.iter().enumerate() {
            if !demand.is_read() {
                write = Some(index);
            } else if !demand.survives {
                self.end(self.node(step, index));
            }
        }
        if let Some(index) = write {
            self.start(self.segment(step, index));
            self.graph.scratch.live.pop_if(|_| !demands[index].survives);
        }
        true
    }

    /// Goes through an instruction in time order: reloads, early and tied writes, the early reads' ends, and late writes.
    fn step(&mut self, step: &StepData, demands: &mut [Demand], at: Step) {
        self.start_reloads(step, demands, at);
        let seated = || demands.iter().enumerate().filter(|(_, demand)| !demand.in_memory);
        // Whether a value that is read keeps its register through the instruction.
        let is_held = |read: &Demand| {
            let is_late = || seated().any(|(_, other)| other.key == read.key && other.timing == Timing::Late);
            read.survives || (step.kind != StepKind::Simple && is_late())
        };
        let mut late_writes = SmallVec::<[usize; 4]>::new();
        for (index, write) in seated().filter(|(_, demand)| !demand.is_read()) {
            match write.constraint {
                Constraint::Tied(input) if !is_held(&demands[usize::from(input)]) => {
                    // It takes over from its input, so the two do not interfere.
                    let input = self.node(step, input.into());
                    self.end(input);
                    let ends = [input, self.start(self.segment(step, index))];
                    self.graph.affinities.push(Affinity { weight: self.frequency, ends });
                }
                Constraint::Tied(_) => _ = self.start(self.segment(step, index)),
                _ if write.timing == Timing::Early => _ = self.start(self.segment(step, index)),
                _ => late_writes.push(index),
            }
        }
        for (index, _) in seated().filter(|(_, demand)| demand.is_read() && !is_held(demand)) {
            self.end(self.node(step, index));
        }
        if step.kind == StepKind::Call {
            self.split_at_first_call(demands, at);
        }
        let spanning = self.graph.scratch.live.len();
        for &index in &late_writes {
            self.start(self.segment(step, index));
        }
        if step.kind != StepKind::Simple {
            self.constrain(step, demands, spanning);
        }
        for (index, _) in seated().filter(|(_, demand)| !demand.survives && (!demand.is_read() || is_held(demand))) {
            self.end(self.node(step, index));
        }
    }

    #[inline]
    fn start_reloads(&mut self, step: &StepData, demands: &mut [Demand], at: Step) {
        let first = self.graph.nodes.next_key();
        for (index, demand) in demands.iter_mut().enumerate().filter(|(_, demand)| !demand.in_memory) {
            let segment = self.segment(step, index);
            let data = &self.segments.data[segment];
            demand.survives = data.survives(at);
            // A value may be read twice.
            let is_started =
                || self.graph.nodes[self.graph.nodes.since(first)].iter().any(|node| node.value == data.value);
            if data.source == Source::Reload && data.start == at && !is_started() {
                self.start(segment);
            }
        }
    }

    /// Gives a new node to each parameter or result that is about to cross its first call.
    ///
    /// Such a value has to move to a callee-saved register once, and the rewriter does that only now. A node that starts
    /// here leaves that register free until now, for a value that this call reads last. This is the one case
    /// of a segment with two nodes, and it keeps the second.
    fn split_at_first_call(&mut self, demands: &[Demand], at: Step) {
        while let Some(segment) = self.graph.scratch.born_fixed.pop() {
            let data = self.segments.data[segment];
            if !data.survives(at) {
                continue;
            }
            self.end(data.node);
            let ends = [data.node, self.start(segment)];
            self.graph.affinities.push(Affinity { weight: self.frequency, ends });
            for demand in demands.iter().filter(|demand| demand.value() == data.value) {
                if let Constraint::Fixed(reg) = demand.constraint {
                    self.graph.scratch.hints.push((data.node, (reg, self.frequency)));
                }
            }
        }
    }

    /// Records hints and hazards. The first `spanning` live nodes last through the whole instruction.
    fn constrain(&mut self, step: &StepData, demands: &[Demand], spanning: usize) {
        let (frequency, is_call) = (self.frequency, step.kind == StepKind::Call);
        let (mut inputs, mut outputs) = (step.reserved.early, step.reserved.late);
        let mut fixed = SmallVec::<[(Node, Reg); 8]>::new();
        for (index, demand) in demands.iter().enumerate() {
            let constraint = match demand.constraint {
                Constraint::Tied(input) => demands[usize::from(input)].constraint,
                constraint => constraint,
            };
            let Constraint::Fixed(reg) = constraint else { continue };
            let node = self.node(step, index);
            fixed.push((node, reg));
            if demand.is_read() {
                inputs.insert(reg);
            } else {
                outputs.insert(reg);
                self.graph.scratch.born_fixed.push(self.segment(step, index));
            }
            self.graph.scratch.hints.push((node, (reg, frequency)));
        }
        let own = |of: Node| fixed.iter().filter(|&&(node, _)| node == of).map(|&(_, reg)| reg).collect::<RegSet>();
        let Graph { nodes, scratch, most_across_call, .. } = &mut *self.graph;
        for &node in &scratch.live[..spanning] {
            match is_call {
                true => nodes[node].calls.add(inputs | outputs, cost::MOVE_AWAY_AND_BACK * frequency),
                false => {
                    nodes[node].contested.add((inputs - own(node)) | outputs, cost::MOVE_AWAY_AND_BACK * frequency)
                }
            }
        }
        if is_call {
            *most_across_call = spanning.max(*most_across_call);
        }
        for (index, demand) in demands.iter().enumerate() {
            if !demand.in_memory && matches!(demand.constraint, Constraint::Reg | Constraint::Any) {
                let node = self.node(step, index);
                let taken = if demand.is_read() { inputs - own(node) } else { outputs };
                self.graph.nodes[node].contested.add(taken, frequency);
            }
        }
    }
}

impl Hazard {
    #[inline]
    fn add(&mut self, regs: RegSet, cost: f32) {
        if !regs.is_empty() {
            *self = Self { regs: self.regs | regs, cost: self.cost + cost };
        }
    }
}
