//! Finds the loads that a loop may be waiting on, as in `while (!flag) {}`, and the loops that may be waiting.
//!
//! Front ends without `volatile` expect such a load to be made on every iteration, so that a signal handler or another
//! thread can end the loop. A load is polled if it reaches one of the loop's branches, unless on the way it only bounds or
//! locates something that advances: a counter, a pointer that follows a list, or what is computed from them. So the
//! loads of `n` and `a` in `i < n && a[i]` are not polled.
//!
//! One pass forwards finds what advances, and one walk backwards from the branches finds the loads. Both are linear.

use super::jump;
use crate::alias::Place;
use crate::table::Table;
use bumpalo::Bump;
use kempe_dataflow::{BitSet, Flow, Loop};
use kempe_ir::{BinaryOp, Block, Function, Inst, Op, Operand, Var};

/// How many instructions may lie between a counter and its next value.
const LONGEST_STEP: usize = 4;

#[derive(Clone, Copy)]
enum Maker<'f> {
    /// Something outside the loops that are searched, or a variable that the walk has been through.
    Other,
    Op(Loop, &'f Op),
    Param(Block, usize),
}

struct Search<'a> {
    function: &'a Function,
    flow: &'a Flow,
    makers: Table<'a, Var, Maker<'a>>,
    /// The loop with whose iterations a variable advances.
    advances_in: Table<'a, Var, Option<Loop>>,
}

/// Each polled place, with the innermost loop of its load. Only loads in the loops that `is_wanted` are looked for.
pub fn polled_places(
    function: &Function,
    flow: &Flow,
    scratch: &Bump,
    is_wanted: impl Fn(Loop) -> bool,
) -> Vec<(Loop, Place)> {
    let blocks = flow.loops.order().iter().filter_map(|&block| Some((block, flow.loops.innermost(block)?)));
    let blocks = blocks.filter(|&(_, of)| is_wanted(of));
    let has_load = |block: Block| function.blocks[block].insts.iter().any(|inst| matches!(inst.op, Op::Load(..)));
    if !blocks.clone().any(|(block, _)| has_load(block)) {
        return Vec::new();
    }
    Search::new(function, flow, scratch, blocks.clone()).polled(blocks.map(|(block, _)| block))
}

/// The blocks that go round a loop which may be waiting for something else, or may never end. Any other loop polls
/// nothing, and on each iteration may leave by a test of something that advances.
pub fn waiting_latches(function: &Function, flow: &Flow, scratch: &Bump) -> BitSet<Block> {
    let Flow { cfg, dominators, loops, .. } = flow;
    let mut waiting = BitSet::default();
    if loops.is_empty() {
        return waiting;
    }
    let blocks = loops.order().iter().filter_map(|&block| Some((block, loops.innermost(block)?)));
    let mut search = Search::new(function, flow, scratch, blocks.clone());
    // In this order, a test that every iteration passes dominates all later ones.
    let mut tests = Table::<Loop, Option<Block>>::new(scratch, loops.iter().len(), None);
    for (block, of) in blocks.clone().filter(|&(_, of)| loops.is_reducible(of)) {
        let tested = function.blocks[block].terminator.operand().and_then(Operand::as_var);
        if tested.is_some_and(|var| search.advances_in[var] == Some(of))
            && cfg.successors(block).iter().any(|&next| !loops.contains(of, next))
            && tests[of].is_none_or(|earlier| !dominators.dominates(earlier, block))
        {
            tests[of] = Some(block);
        }
    }
    for (of, _) in search.polled(blocks.map(|(block, _)| block)) {
        tests[of] = None;
    }
    for of in loops.iter() {
        let back_edges = cfg.incoming(loops.header(of)).iter().filter(|&&edge| cfg.is_retreating(edge));
        for latch in back_edges.map(|&edge| cfg.source(edge)) {
            if tests[of].is_none_or(|test| !dominators.dominates(test, latch)) {
                waiting.insert(latch);
            }
        }
    }
    waiting
}

impl<'a> Search<'a> {
    /// `blocks` are in the loops' order, each with its innermost loop.
    fn new(
        function: &'a Function,
        flow: &'a Flow,
        scratch: &'a Bump,
        blocks: impl Iterator<Item = (Block, Loop)> + Clone,
    ) -> Self {
        let makers = Table::new(scratch, function.vars.len(), Maker::Other);
        let mut search = Self { function, flow, makers, advances_in: Table::new(scratch, function.vars.len(), None) };
        for (block, of) in blocks.clone() {
            search.record_makers(block, of);
        }
        for (block, of) in blocks {
            search.find_advancing(block, of);
        }
        search
    }

    fn polled(&mut self, blocks: impl Iterator<Item = Block> + Clone) -> Vec<(Loop, Place)> {
        let function = self.function;
        let blocks = blocks.map(|block| &function.blocks[block]);
        let mut polled = self.loads_behind(blocks.clone().filter_map(|block| block.terminator.operand()).collect());
        if !polled.is_empty() {
            // What the loop stores may be what it polls, as in `while (!seen) seen = flag`.
            let stored = |inst: &Inst| if let Op::Store(_, _, value) = inst.op { Some(value) } else { None };
            polled.extend(self.loads_behind(blocks.flat_map(|block| &block.insts).filter_map(stored).collect()));
        }
        polled
    }

    fn record_makers(&mut self, block: Block, of: Loop) {
        let data = &self.function.blocks[block];
        for (index, &param) in data.params.iter().enumerate() {
            self.makers[param] = Maker::Param(block, index);
        }
        for inst in &data.insts {
            if let Some(dest) = inst.dest {
                self.makers[dest] = Maker::Op(of, &inst.op);
            }
        }
    }

    fn find_advancing(&mut self, block: Block, of: Loop) {
        let Self { function, flow, .. } = *self;
        for (index, &param) in function.blocks[block].params.iter().enumerate() {
            let is_header = block == flow.loops.header(of);
            let mut edges = flow.cfg.incoming(block).iter().filter(|&&edge| !is_header || flow.cfg.is_retreating(edge));
            let advances = edges.all(|&edge| match jump(function, &flow.cfg, edge).args[index] {
                next if is_header => self.is_step(next, param),
                next => next.as_var().is_some_and(|var| self.advances_in[var] == Some(of)),
            });
            self.advances_in[param] = advances.then_some(of);
        }
        for inst in &function.blocks[block].insts {
            let mut advances = false;
            inst.op.uses(|var| advances |= self.advances_in[var] == Some(of));
            if let Some(dest) = inst.dest {
                self.advances_in[dest] = advances.then_some(of);
            }
        }
    }

    /// Whether `next` comes from `counter` by adding constants and following links.
    fn is_step(&self, next: Operand, counter: Var) -> bool {
        let previous = |value: &Operand| match self.makers[value.as_var()?] {
            Maker::Op(_, &Op::Binary(BinaryOp::Add | BinaryOp::Sub, from, Operand::Const(_))) => Some(from),
            Maker::Op(_, &Op::Load(_, from)) => Some(from.base),
            _ => None,
        };
        std::iter::successors(Some(next), previous).skip(1).take(LONGEST_STEP).any(|value| value == counter.into())
    }

    fn loads_behind(&mut self, mut pending: Vec<Operand>) -> Vec<(Loop, Place)> {
        let (function, cfg) = (self.function, &self.flow.cfg);
        let mut polled = Vec::new();
        while let Some(value) = pending.pop() {
            let Operand::Var(var) = value else { continue };
            match std::mem::replace(&mut self.makers[var], Maker::Other) {
                Maker::Other => {}
                Maker::Param(block, index) => {
                    pending.extend(cfg.incoming(block).iter().map(|&edge| jump(function, cfg, edge).args[index]));
                }
                Maker::Op(_, Op::Load(..) | Op::Compare(_, Operand::Var(_), Operand::Var(_)))
                    if self.advances_in[var].is_some() => {}
                Maker::Op(of, op) => {
                    if let Op::Load(scalar, from) = *op {
                        polled.push((of, Place::new(from, scalar.size())));
                    }
                    op.operands(|operand| pending.push(operand));
                }
            }
        }
        polled
    }
}
