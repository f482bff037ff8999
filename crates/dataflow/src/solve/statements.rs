//! Presents a problem with each statement as a block of its own.

use crate::{Block, Cfg, Direction, Effects, Graph, Lists, Meet, Order, Point, Problem};
use cranelift_entity::EntityRef;

pub struct Statements<'a, P> {
    cfg: &'a Cfg,
    problem: &'a P,
    /// The nodes of each original block. A node's number is its position among the items.
    pub nodes: Lists<Block, Point>,
}

impl<'a, P: Problem> Statements<'a, P> {
    pub fn new(cfg: &'a Cfg, problem: &'a P) -> Self {
        let mut nodes = Lists::default();
        for block in cfg.blocks() {
            (0..problem.statement_count(block).max(1)).for_each(|index| nodes.push(Point::new(block, index)));
            nodes.close();
        }
        Self { cfg, problem, nodes }
    }

    /// Turns an order of the original blocks into one of nodes.
    pub fn expand(&self, order: &Order) -> Order {
        let Order::Given(blocks) = order else { return order.clone() };
        let nodes = blocks.iter().filter(|block| block.index() < self.cfg.block_count()).flat_map(|&block| {
            let range = self.nodes.range(block);
            P::DIRECTION.indices(range.len()).map(move |index| Block::new(range.start + index))
        });
        Order::Given(nodes.collect())
    }
}

impl<P> Graph for Statements<'_, P> {
    fn block_count(&self) -> usize {
        self.nodes.items().len()
    }

    fn successors(&self, node: Block, mut visit: impl FnMut(Block)) {
        let block = self.nodes.items()[node.index()].block();
        if node.index() + 1 < self.nodes.range(block).end {
            return visit(Block::new(node.index() + 1));
        }
        self.cfg.successors(block).iter().for_each(|&next| visit(Block::new(self.nodes.range(next).start)));
    }
}

impl<P: Problem> Problem for Statements<'_, P> {
    type Fact = P::Fact;
    const DIRECTION: Direction = P::DIRECTION;
    const MEET: Meet = P::MEET;

    fn fact_count(&self) -> usize {
        self.problem.fact_count()
    }

    fn statement_count(&self, node: Block) -> usize {
        self.problem.statement_count(self.nodes.items()[node.index()].block()).min(1)
    }

    fn effects(&self, at: Point, effects: &mut impl Effects<P::Fact>) {
        self.problem.effects(self.nodes.items()[at.block().index()], effects);
    }

    fn boundary(&self, visit: impl FnMut(P::Fact)) {
        self.problem.boundary(visit);
    }
}
