//! The three structures that most clients want together, recomputed only when the graph changes.

use crate::{Cfg, Dominators, Graph, Loops};

/// A graph with its dominators and loops.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Flow {
    /// The graph.
    pub cfg: Cfg,
    /// Its dominator tree.
    pub dominators: Dominators,
    /// Its loop forest.
    pub loops: Loops,
}

impl Flow {
    /// Analyses `graph`.
    pub fn new(graph: &impl Graph) -> Self {
        let mut flow = Self::default();
        flow.update(graph);
        flow
    }

    /// Makes this describe `graph`. If the shape is unchanged, that costs one comparison per edge.
    pub fn update(&mut self, graph: &impl Graph) -> &Self {
        if !self.cfg.matches(graph) {
            self.cfg.compute(graph);
            self.dominators.compute(&self.cfg);
            self.loops.compute(&self.cfg, &self.dominators);
        }
        self
    }
}
