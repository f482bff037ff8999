//! Edits to a module, and to a function's control flow and numbering, that many passes need. Each takes linear time or less.

use crate::{BasicBlock, Block, DataItem, Definition, Function, Linkage, Module, Op, Operand, Symbol, Terminator, Var};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use kempe_dataflow::{BitSet, Cfg};

impl Module {
    /// Deletes the functions and data that nothing can reach from `roots`, from an exported symbol, or from a
    /// definition with a section of its own.
    pub fn remove_unused(&mut self, roots: impl IntoIterator<Item = Symbol>) {
        let definitions = self.definitions();
        let mut is_used = BitSet::default();
        let visible = self
            .declarations
            .symbols
            .iter()
            .filter(|(_, data)| data.linkage != Linkage::Private || data.section.is_some());
        let mut pending: Vec<Symbol> =
            visible.map(|(symbol, _)| symbol).chain(roots).filter(|&symbol| is_used.insert(symbol)).collect();
        while let Some(symbol) = pending.pop() {
            let reach = |symbol| pending.extend(is_used.insert(symbol).then_some(symbol));
            match definitions[symbol] {
                Definition::Function(index) => self.functions[index].symbols(reach),
                Definition::Data(index) => self.data[index].items.iter().filter_map(DataItem::symbol).for_each(reach),
                Definition::External => {}
            }
        }
        for function in self.functions.iter().filter(|function| !is_used.contains(function.symbol)) {
            // What is left would read as another unit's function.
            let data = &mut self.declarations.symbols[function.symbol];
            (data.is_tail, data.declared) = (false, None);
        }
        self.functions.retain(|function| is_used.contains(function.symbol));
        self.data.retain(|data| is_used.contains(data.symbol));
    }
}

impl Function {
    /// Visits each mention of a symbol.
    pub fn symbols(&self, mut visit: impl FnMut(Symbol)) {
        self.blocks.values().for_each(|block| {
            block.operands(|operand| {
                if let Operand::Symbol(symbol, _) = operand {
                    visit(symbol)
                }
            })
        });
    }

    /// Visits each mention of a symbol other than as the function that a call calls. Not part of the stable interface.
    #[doc(hidden)]
    pub fn taken_symbols(&self, mut visit: impl FnMut(Symbol)) {
        let mut visit = |operand| {
            if let Operand::Symbol(symbol, _) = operand {
                visit(symbol)
            }
        };
        for block in self.blocks.values() {
            for inst in &block.insts {
                match &inst.op {
                    Op::Call(call) if call.target().is_some() => call.args.iter().for_each(|arg| visit(arg.value)),
                    other => other.operands(&mut visit),
                }
            }
            match block.terminator.tail_call() {
                Some(call) if call.target().is_some() => call.args.iter().for_each(|arg| visit(arg.value)),
                _ => block.terminator.operands(&mut visit),
            }
        }
    }

    /// Keeps only the blocks of `order`, renumbered in that order. None of them may jump to another.
    pub fn reorder_blocks(&mut self, order: impl IntoIterator<Item = Block>) {
        self.blocks = self.take_blocks(order);
    }

    /// Moves the function, with its blocks in `order`, into memory of its exact size. What is left is empty, and keeps
    /// the memory that it has grown for a reader's next function. Not part of the stable interface.
    #[doc(hidden)]
    pub fn take_built(&mut self, order: impl IntoIterator<Item = Block>) -> Self {
        let blocks = self.take_blocks(order);
        let (params, vars, slots, names) =
            (self.params.clone(), self.vars.clone(), self.slots.clone(), self.names.clone());
        let built = Self { params, vars, slots, blocks, names, ..*self };
        self.params.clear();
        self.vars.clear();
        self.slots.clear();
        self.blocks.clear();
        self.names.clear();
        (self.is_variadic, self.result) = (false, None);
        built
    }

    fn take_blocks(&mut self, order: impl IntoIterator<Item = Block>) -> PrimaryMap<Block, BasicBlock> {
        let mut renumbered = SecondaryMap::<Block, Block>::with_capacity(self.blocks.len());
        let order = order.into_iter();
        let mut blocks = PrimaryMap::with_capacity(order.size_hint().1.unwrap_or(self.blocks.len()));
        for old in order {
            renumbered[old] = blocks.push(std::mem::take(&mut self.blocks[old]));
        }
        for block in blocks.values_mut() {
            block.terminator.jumps_mut().iter_mut().for_each(|jump| jump.block = renumbered[jump.block]);
        }
        blocks
    }

    /// Deletes the blocks that `cfg` cannot reach, and returns whether there were any.
    pub fn remove_unreachable_blocks(&mut self, cfg: &Cfg) -> bool {
        let any = cfg.reverse_postorder().len() < self.blocks.len();
        if any {
            self.reorder_blocks(cfg.blocks().filter(|&block| cfg.is_reachable(block)));
        }
        any
    }

    /// Puts a new block on the `index`th way out of `from`. The jump's arguments move to the new block.
    pub fn split_edge(&mut self, from: Block, index: usize) -> Block {
        let middle = self.add_block(None);
        let jump = std::mem::replace(&mut self.blocks[from].terminator.jumps_mut()[index], middle.into());
        self.blocks[middle].terminator = Terminator::Jump(jump);
        self.blocks[middle].position = self.blocks[from].position;
        middle
    }

    /// Puts an empty block in front, so that the entry is no branch target. The old entry becomes block 1.
    pub fn prepend_entry(&mut self) {
        let count = self.blocks.len();
        let entry = self.add_block(None);
        self.blocks[entry].terminator = Terminator::jump(Block::ENTRY);
        self.reorder_blocks(std::iter::once(entry).chain(Block::up_to(count)));
    }

    /// Replaces each use of a variable for which `replacement` gives an operand.
    pub fn replace_uses(&mut self, mut replacement: impl FnMut(Var) -> Option<Operand>) {
        for block in self.blocks.values_mut() {
            block.operands_mut(|operand| {
                if let Some(new) = operand.as_var().and_then(&mut replacement) {
                    *operand = new;
                }
            });
        }
    }

    /// Deletes the marks of where slots begin and end, so that each slot lasts until the function returns. Not part of
    /// the stable interface.
    #[doc(hidden)]
    pub fn remove_lifetime_marks(&mut self) {
        for block in self.blocks.values_mut().filter(|_| !self.slots.is_empty()) {
            block.insts.retain(|inst| inst.op.marked_slot().is_none());
        }
    }

    /// Drops the variables that the code does not mention and renumbers the rest, which keeps side tables small.
    pub fn compact_vars(&mut self) {
        let mut renumbered = vec![PackedOption::<Var>::default(); self.vars.len()];
        let mut vars = PrimaryMap::<Var, _>::with_capacity(self.vars.len());
        let mut renumber = |var: &mut Var| {
            *var = renumbered[var.index()].expand().unwrap_or_else(|| {
                renumbered[var.index()] = vars.next_key().into();
                vars.push(self.vars[*var])
            });
        };
        self.params.iter_mut().for_each(|param| renumber(&mut param.var));
        for block in self.blocks.values_mut() {
            block.params.iter_mut().for_each(&mut renumber);
            block.insts.iter_mut().filter_map(|inst| inst.dest.as_mut()).for_each(&mut renumber);
            block.operands_mut(|operand| {
                if let Operand::Var(var) = operand {
                    renumber(var);
                }
            });
        }
        self.vars = vars;
    }
}
