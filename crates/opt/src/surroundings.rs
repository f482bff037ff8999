//! What a pass may know of the module around its function.

use crate::call_graph::CallGraph;
use cranelift_entity::SecondaryMap;
use kempe_dataflow::BitSet;
use kempe_ir::{Declarations, Function, Op, Symbol, Terminator};

/// The module around the functions being optimised.
pub struct Surroundings<'a> {
    pub declarations: &'a Declarations,
    pub functions: &'a [Function],
    pub own_symbols: &'a BitSet<Symbol>,
    /// These two are empty unless the pipeline inlines.
    pub graph: &'a CallGraph,
    pub finished: &'a SecondaryMap<Symbol, Option<Summary>>,
    pub registers: usize,
    /// The highest figure among the odds in the module as it was written.
    pub highest_odds: u64,
}

/// What is known about a function that has been optimised.
#[derive(Clone, Copy)]
pub struct Summary {
    pub index: usize,
    pub size: usize,
    pub can_return: bool,
    pub has_tail_calls: bool,
    pub can_be_inlined: bool,
}

impl Summary {
    pub fn new(declarations: &Declarations, index: usize, function: &Function) -> Self {
        // An `alloca` in a loop would keep growing the caller's frame.
        let is_tied_to_its_frame = function.is_variadic
            || function.insts().any(|inst| matches!(inst.op, Op::Alloca(_)))
            || declarations.calls_returns_twice(function);
        Self {
            index,
            size: function.size(),
            can_return: function
                .blocks
                .values()
                .any(|block| matches!(block.terminator, Terminator::Return(_) | Terminator::TailCall(_))),
            has_tail_calls: function.tail_calls().next().is_some(),
            can_be_inlined: !is_tied_to_its_frame && declarations.symbols[function.symbol].section.is_none(),
        }
    }
}
