//! Which functions mention which: the order to optimise them in, which may recurse, and which are no longer needed.
//!
//! Callees come before their callers, so that what is inlined has been optimised. Everything here is linear in the module.

use cranelift_entity::{EntityRef, SecondaryMap};
use kempe_dataflow::{BitSet, Block, Flow, Graph, Lists};
use kempe_ir::{DataItem, Definition, Function, Linkage, Module, Symbol};

/// C functions that call nothing of the program's. Any other undefined function may call back into the module.
const LEAF_FUNCTIONS: [&str; 36] = [
    "abort", "calloc", "ceil", "cos", "dprintf", "exit", "exp", "fabs", "floor", "fprintf", "fputc", "fputs", "free",
    "fwrite", "log", "malloc", "memchr", "memcmp", "memcpy", "memmove", "memset", "pow", "printf", "putchar", "puts",
    "realloc", "sin", "snprintf", "sqrt", "sqrtf", "strchr", "strcmp", "strcpy", "strlen", "strncmp", "write",
];

/// Code is optimised again for each caller that it is inlined into, so a chain of functions that each have one caller is
/// cut into pieces of this length.
const LONGEST_CHAIN: u8 = 8;

#[derive(Default)]
pub struct CallGraph {
    definitions: SecondaryMap<Symbol, Definition>,
    /// How often the module mentions each of its functions, as it is now.
    mentions: SecondaryMap<Symbol, u32>,
    /// For each function as written, its mentions of the module's functions.
    mentioned: Vec<Vec<usize>>,
    recursive: BitSet<Symbol>,
    single_use: BitSet<Symbol>,
    /// Function indices. A function comes in a later batch than those that it mentions, except where that would close a
    /// cycle.
    pub batches: Vec<Vec<usize>>,
}

impl CallGraph {
    pub fn new(module: &Module) -> Self {
        let definitions = module.definitions();
        let mut mentions = SecondaryMap::new();
        let mut mentioned = vec![Vec::new(); module.functions.len()];
        for (function, mentioned) in module.functions.iter().zip(&mut mentioned) {
            function.symbols(|symbol| {
                mentions[symbol] += 1;
                if let Definition::Function(index) = definitions[symbol] {
                    mentioned.push(index);
                }
            });
        }
        for symbol in module.data.iter().flat_map(|data| &data.items).filter_map(DataItem::symbol) {
            mentions[symbol] += 1;
        }
        let recursive = recursive_functions(module, &definitions, &mentions);
        let batches = batches(&mentioned);
        let mut single_use = BitSet::default();
        let mut chains = vec![0; mentioned.len()];
        for &index in batches.iter().flatten() {
            let symbol = module.functions[index].symbol;
            let chain = 1 + mentioned[index].iter().map(|&callee| chains[callee]).max().unwrap_or(0);
            if mentions[symbol] == 1
                && module.declarations.symbols[symbol].linkage == Linkage::Private
                && chain < LONGEST_CHAIN
            {
                single_use.insert(symbol);
                chains[index] = chain;
            }
        }
        Self { definitions, mentions, mentioned, recursive, single_use, batches }
    }

    /// Whether inlining a function would make it unused, so that even a large one is worth inlining.
    pub fn has_single_use(&self, symbol: Symbol) -> bool {
        self.single_use.contains(symbol)
    }

    /// Whether a function may be running more than once at a time.
    pub fn may_recurse(&self, symbol: Symbol) -> bool {
        self.recursive.contains(symbol)
    }

    /// Takes note of an optimised function, and frees the code of the private functions that it has made unused.
    pub fn free_inlined(&mut self, module: &mut Module, index: usize) {
        module.functions[index].symbols(|symbol| {
            if let Definition::Function(_) = self.definitions[symbol] {
                self.mentions[symbol] += 1;
            }
        });
        for callee in std::mem::take(&mut self.mentioned[index]) {
            let symbol = module.functions[callee].symbol;
            let data = &module.declarations.symbols[symbol];
            self.mentions[symbol] -= 1;
            let is_hidden = data.linkage == Linkage::Private && data.section.is_none() && data.name() != "main";
            // Until it has been optimised, the rest of the schedule still expects it.
            if self.mentions[symbol] == 0 && is_hidden && self.mentioned[callee].is_empty() {
                module.functions[callee] = Function::new(symbol);
            }
        }
    }
}

fn batches(callees: &[Vec<usize>]) -> Vec<Vec<usize>> {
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
            let deepest = callees[caller].iter().filter_map(|&callee| levels[callee]).max();
            let level = deepest.map_or(0, |deepest: usize| deepest + 1);
            levels[caller] = Some(level);
            batches.resize(batches.len().max(level + 1), Vec::new());
            batches[level].push(caller);
        }
    }
    batches
}

/// Calls as a flow graph, so that recursions are its loops. The functions follow two nodes that stand for others.
struct Calls(Lists<Block, Block>);

impl Calls {
    /// After the entry, which reaches every function, comes all the code that the module cannot see.
    const OUTSIDE: usize = 1;
    const FIRST_FUNCTION: usize = 2;
}

impl Graph for Calls {
    fn block_count(&self) -> usize {
        self.0.key_count()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self.0[block].iter().copied().for_each(visit);
    }
}

fn recursive_functions(
    module: &Module,
    definitions: &SecondaryMap<Symbol, Definition>,
    mentions: &SecondaryMap<Symbol, u32>,
) -> BitSet<Symbol> {
    let symbols = &module.declarations.symbols;
    let node = |index: usize| Block::new(Calls::FIRST_FUNCTION + index);
    let outside = Block::new(Calls::OUTSIDE);
    let mut edges = Vec::new();
    let mut calls = SecondaryMap::<Symbol, u32>::new();
    for (index, function) in module.functions.iter().enumerate() {
        edges.push((Block::ENTRY, node(index)));
        for call in function.calls() {
            let callee = match call.target().map(|target| (target, definitions[target])) {
                Some((target, Definition::Function(callee))) if !symbols[target].is_replaceable() => {
                    calls[target] += 1;
                    node(callee)
                }
                Some((target, _)) if LEAF_FUNCTIONS.binary_search(&symbols[target].name()).is_ok() => continue,
                _ => outside,
            };
            edges.push((node(index), callee));
        }
    }
    let has_calls = edges.len() > module.functions.len();
    if !has_calls {
        return BitSet::default();
    }
    for (index, function) in module.functions.iter().enumerate() {
        let data = &symbols[function.symbol];
        let is_address_taken = mentions[function.symbol] > calls[function.symbol];
        if is_address_taken || (data.linkage != Linkage::Private && data.name() != "main") {
            edges.push((outside, node(index)));
        }
    }
    let flow = Flow::new(&Calls(Lists::grouped(Calls::FIRST_FUNCTION + module.functions.len(), edges.iter().copied())));
    let mut recursive = BitSet::default();
    for (index, function) in module.functions.iter().enumerate() {
        if flow.loops.depth(node(index)) > 0 {
            recursive.insert(function.symbol);
        }
    }
    recursive
}
