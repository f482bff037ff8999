//! Jump threading and loop rotation. Both give one edge its own copy of a small block.
//!
//! The copy assigns the same variables as the original, and rebuilding SSA form then sorts out the merges.

use super::{add_preheaders, preheader};
use crate::{Context, rules};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{Edge, Flow, Frequencies};
use kempe_ir::{BasicBlock, Block, Declarations, Function, Jump, Op, Operand, Terminator, Var, odds};
use smallvec::SmallVec;

const LARGEST_THREADED: usize = 4;
const LARGEST_ROTATED: usize = 10;
/// How many blocks one edge may be threaded through.
const LONGEST_THREAD: usize = 4;
const MOST_PARAMS: usize = 16;

/// Lifetime marks become no code, so a block may have this many besides its instructions.
const MOST_MARKS: usize = 8;

fn code_size(block: &BasicBlock) -> usize {
    block.insts.iter().filter(|inst| inst.op.marked_slot().is_none()).count()
}

fn is_copyable(block: &BasicBlock, most: usize) -> bool {
    block.insts.len() <= most + MOST_MARKS
        && code_size(block) <= most
        && block.insts.iter().all(|inst| !matches!(inst.op, Op::Call(_) | Op::Alloca(_)))
}

/// Points an edge at a copy of its target that ends in `terminator`.
fn duplicate(function: &mut Function, from: Block, way: usize, terminator: Terminator) -> Block {
    let original = &function.blocks[function.blocks[from].terminator.jumps()[way].block];
    let mut copy = BasicBlock::default();
    copy.name = original.name;
    copy.params = original.params.clone();
    copy.insts = original.insts.clone();
    if terminator.jumps().len() > 1 {
        copy.odds = original.odds.clone();
    }
    copy.terminator = terminator;
    copy.position = original.position;
    let copy = function.blocks.push(copy);
    function.blocks[from].terminator.jumps_mut()[way].block = copy;
    copy
}

pub fn thread(function: &mut Function, context: &mut Context) {
    let flow = context.flow.update(function);
    let mut budget = 8 + function.blocks.len() / 2;
    let mut traffic =
        odds::are_given(function).then(|| Traffic::new(context.surroundings.declarations, function, flow));
    for &start in flow.cfg.reverse_postorder() {
        for (first_way, edge) in flow.cfg.outgoing(start).enumerate() {
            let (mut from, mut way) = (start, first_way);
            for _ in 0..LONGEST_THREAD {
                let target = function.blocks[from].terminator.jumps()[way].block;
                // Threading into a loop would give it a second entry.
                let is_join = flow.cfg.incoming(target).len() > 1 && flow.loops.headed_by(target).is_none();
                let Some((terminator, taken)) =
                    (is_join && budget > 0).then(|| shortcut(function, from, way)).flatten()
                else {
                    break;
                };
                if let Some((traffic, taken)) = traffic.as_mut().zip(taken) {
                    traffic.divert(function, edge, target, taken);
                }
                from = duplicate(function, from, way, terminator);
                way = 0;
                budget -= 1;
                context.is_ssa = false;
                if taken.is_none() {
                    break;
                }
            }
        }
    }
}

/// Keeps the odds of a branch true to the paths that still reach it.
struct Traffic {
    frequencies: Frequencies,
    diverted: SecondaryMap<Block, f32>,
}

impl Traffic {
    fn new(declarations: &Declarations, function: &Function, flow: &Flow) -> Self {
        let mut frequencies = Frequencies::default();
        odds::estimate(declarations, function, flow, &mut frequencies);
        Self { frequencies, diverted: SecondaryMap::new() }
    }

    /// What runs along `edge` used to leave `block` by the way `taken`, and now goes past it.
    fn divert(&mut self, function: &mut Function, edge: Edge, block: Block, taken: usize) {
        let Some(odds) = function.blocks[block].known_odds() else { return };
        let total: f32 = odds.iter().map(|&count| count as f32).sum();
        let share = self.frequencies.edge(edge) / (self.frequencies.block(block) - self.diverted[block]);
        self.diverted[block] += self.frequencies.edge(edge);
        let count = &mut function.blocks[block].odds[taken];
        *count = count.saturating_sub((total * share).round() as u64);
    }
}

/// The terminator for a copy of an edge's target, if a copy is worth having, and the way that the edge decides on.
fn shortcut(function: &Function, from: Block, way: usize) -> Option<(Terminator, Option<usize>)> {
    let source = &function.blocks[from].terminator;
    let Jump { block, args } = &function.blocks[from].terminator.jumps()[way];
    let block = Some(&function.blocks[*block])
        .filter(|block| is_copyable(block, LARGEST_THREADED) && block.params.len() <= MOST_PARAMS)?;
    let mut known: SmallVec<[(Var, Operand); 8]> =
        block.params.iter().copied().zip(args.iter().copied()).filter(|(_, arg)| arg.as_var().is_none()).collect();
    let value_of = |known: &[(Var, Operand)], operand: Operand| {
        known.iter().find(|&&(var, _)| operand == var.into()).map_or(operand, |&(_, value)| value)
    };
    for inst in
        block.insts.iter().filter(|inst| inst.op.is_arithmetic() && !known.is_empty()).collect::<SmallVec<[_; 4]>>()
    {
        let mut op = inst.op.clone();
        op.operands_mut(|operand| *operand = value_of(&known, *operand));
        known.extend(inst.dest.and_then(|dest| Some((dest, rules::fold(function.vars[dest].ty, &op)?))));
    }
    let tested = block.terminator.operand();
    let is_bare = code_size(block) == 0 && !block.params.is_empty();
    let taken = match (&block.terminator, source) {
        (leaving, _) if leaving.jumps().is_empty() => return None,
        (Terminator::Jump(_), _) => Some(0).filter(|_| is_bare)?,
        _ if let Some(value) = value_of(&known, tested?).as_int() => block.terminator.way_taken(value),
        (Terminator::Branch(same, _), Terminator::Branch(earlier, _))
            if same == earlier && block.defs().all(|var| *same != var.into()) =>
        {
            way
        }
        // Next to the comparison that it tests, a branch can fuse with it.
        (Terminator::Branch(Operand::Var(var), _), Terminator::Jump(_)) if is_bare && block.params.contains(var) => {
            return Some((block.terminator.clone(), None));
        }
        _ => return None,
    };
    let mut terminator = Terminator::Jump(block.terminator.jumps()[taken].clone());
    terminator.operands_mut(|operand| *operand = value_of(&known, *operand));
    Some((terminator, Some(taken)))
}

/// Copies a loop's test in front of it, which leaves the original at the bottom.
pub fn rotate(function: &mut Function, context: &mut Context) {
    add_preheaders(function, context.flow);
    let (cfg, loops) = (&context.flow.cfg, &context.flow.loops);
    for of in loops.iter() {
        let header = loops.header(of);
        let leaves = |block| cfg.successors(block).iter().any(|&next| !loops.contains(of, next));
        let is_tested_at_bottom = cfg.predecessors(header).any(|latch| loops.contains(of, latch) && leaves(latch));
        let is_worthwhile = cfg.successors(header).len() == 2
            && leaves(header)
            && !is_tested_at_bottom
            && is_copyable(&function.blocks[header], LARGEST_ROTATED);
        let Some(before) = preheader(context.flow, of).filter(|_| is_worthwhile) else { continue };
        // The new header gets a block of its own, in case the body starts with another loop.
        function.split_edge(header, usize::from(!loops.contains(of, cfg.successors(header)[0])));
        duplicate(function, before, 0, function.blocks[header].terminator.clone());
        context.is_ssa = false;
    }
}
