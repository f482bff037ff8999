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
    /// Whether only the graph has been brought up to date.
    is_partial: bool,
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
        self.update_cfg(graph);
        if std::mem::take(&mut self.is_partial) {
            self.dominators.compute(&self.cfg);
            self.loops.compute(&self.cfg, &self.dominators);
        }
        self
    }

    /// Updates only the graph. The dominators and loops are stale until the next [`update`](Self::update).
    pub fn update_cfg(&mut self, graph: &impl Graph) -> &Cfg {
        if !self.cfg.matches(graph) {
            self.cfg.compute(graph);
            self.is_partial = true;
        }
        &self.cfg
    }
}
