//! Orders functions so that callees are optimised before their callers, and records what callers may know of them.

use cranelift_entity::SecondaryMap;
use kempe_ir::{DataItem, Declarations, Definition, Function, Module, Op, Symbol, Terminator};

/// What is known about a function that has been optimised.
#[derive(Clone, Copy)]
pub struct Summary {
    pub index: usize,
    pub size: usize,
    pub can_return: bool,
    pub can_be_inlined: bool,
}

pub type Finished = SecondaryMap<Symbol, Option<Summary>>;

/// The module around the functions being optimised.
pub struct Surroundings<'a> {
    pub declarations: &'a Declarations,
    pub functions: &'a [Function],
    pub finished: &'a Finished,
    /// How often the module mentioned each symbol before any inlining.
    pub mentions: &'a SecondaryMap<Symbol, u32>,
    pub registers: usize,
}

pub fn finish(finished: &mut Finished, declarations: &Declarations, index: usize, function: &Function) {
    // An `alloca` in a loop would keep growing the caller's frame.
    let is_tied_to_its_frame = function.is_variadic
        || function.insts().any(|inst| matches!(inst.op, Op::Alloca(_)))
        || declarations.calls_returns_twice(function);
    finished[function.symbol] = Some(Summary {
        index,
        size: function.size(),
        can_return: function.blocks.values().any(|block| matches!(block.terminator, Terminator::Return(_))),
        can_be_inlined: !is_tied_to_its_frame && declarations.symbols[function.symbol].section.is_none(),
    });
}

/// Batches of function indices, and how often each symbol is mentioned. A function comes in a later batch than those
/// that it mentions, except where that would close a cycle.
pub fn schedule(module: &Module) -> (Vec<Vec<usize>>, SecondaryMap<Symbol, u32>) {
    let definitions = module.definitions();
    let mut mentions = SecondaryMap::new();
    let mut callees = vec![Vec::new(); module.functions.len()];
    for (function, callees) in module.functions.iter().zip(&mut callees) {
        function.symbols(|symbol| {
            mentions[symbol] += 1;
            callees.extend(if let Definition::Function(index) = definitions[symbol] { Some(index) } else { None });
        });
    }
    for item in module.data.iter().flat_map(|data| &data.items) {
        if let DataItem::Address(symbol, _) = *item {
            mentions[symbol] += 1;
        }
    }
    let mut levels = vec![None; callees.len()];
    let mut is_seen = vec![false; callees.len()];
    let mut batches = Vec::<Vec<usize>>::new();
    for root in 0..callees.len() {
        let mut stack = Vec::from_iter((!std::mem::replace(&mut is_seen[root], true)).then_some((root, 0)));
        while let Some((caller, done)) = stack.pop() {
            if let Some(&callee) = callees[caller].get(done) {
                stack.push((caller, done + 1));
                stack.extend((!std::mem::replace(&mut is_seen[callee], true)).then_some((callee, 0)));
                continue;
            }
            let level = callees[caller]
                .iter()
                .filter_map(|&callee| levels[callee])
                .max()
                .map_or(0, |deepest: usize| deepest + 1);
            levels[caller] = Some(level);
            batches.resize(batches.len().max(level + 1), Vec::new());
            batches[level].push(caller);
        }
    }
    (batches, mentions)
}
