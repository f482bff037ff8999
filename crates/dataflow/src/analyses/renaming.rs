//! Pruned SSA renaming, on demand from each use (after Braun, Buchwald, Hack and others).
//!
//! A read looks backwards for its value, and a phi is made only where different values meet on the way, so every phi
//! is live. The loop forest says in advance whether a loop assigns the variable, which makes the result minimal for
//! reducible graphs without dominance frontiers. A variable costs its live range in blocks, or nothing if its only
//! write dominates its reads.

use crate::{Block, Flow, Lists, Var};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};

/// The result of one write or one phi.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Value(u32);
entity_impl!(Value, "val");

impl Value {
    /// What a variable holds before it is assigned.
    pub const UNDEFINED: Value = Value(0);
}

/// One read of a variable. Reads are numbered from 0 in the order recorded.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Read(u32);
entity_impl!(Read, "read");

/// A merge of values at the start of a block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Phi<'a> {
    /// The merged value.
    pub value: Value,
    /// The block that it starts.
    pub block: Block,
    /// What arrives along each of the block's [incoming](crate::Cfg::incoming) edges.
    pub args: &'a [Value],
}

/// Sweeps that remove phis made trivial by folded copies. Any left over are redundant but correct.
const TRIVIAL_PHI_SWEEPS: usize = 8;

#[derive(Clone, Copy, Default)]
struct ValueData {
    var: Var,
    block: Block,
    /// The previous block's last write of the same variable.
    earlier_write: PackedOption<Value>,
    /// Where a phi's arguments start in `args`.
    first_arg: Option<u32>,
}

/// What is known about the variable being resolved in one block. Entries for other variables are stale.
#[derive(Clone, Copy, Default)]
struct Known {
    var: PackedOption<Var>,
    at_entry: PackedOption<Value>,
    written: PackedOption<Value>,
}

/// Links each read of a variable to the one value that it sees.
///
/// Record each reachable block once, in any order: [`enter`](Self::enter) it, then give its reads and writes in
/// program order. Then [`resolve`](Self::resolve).
#[derive(Clone, Default)]
pub struct Renaming {
    values: PrimaryMap<Value, ValueData>,
    replacements: PrimaryMap<Value, Value>,
    reads: PrimaryMap<Read, Value>,
    block: Block,
    last_write: SecondaryMap<Var, PackedOption<Value>>,
    exposed: Vec<(Var, (Block, Read))>,
    copies: Vec<(Value, Read)>,
    phis: Vec<Value>,
    args: Vec<Value>,

    exposed_by_var: Lists<Var, (Block, Read)>,
    /// The predecessors of each block that come before it.
    earlier: Lists<Block, Block>,
    known: Vec<Known>,
    write_positions: Vec<usize>,
    stack: Vec<(Block, usize)>,
}

impl Renaming {
    /// Forgets the last function, keeping its memory. Call this before recording.
    pub fn reset(&mut self) {
        self.values.clear();
        self.replacements.clear();
        self.reads.clear();
        self.last_write.clear();
        self.exposed.clear();
        self.copies.clear();
        self.phis.clear();
        self.args.clear();
        self.new_value(ValueData::default());
    }

    /// Makes room for a function of this many statements. Not part of the stable interface.
    #[doc(hidden)]
    pub fn reserve(&mut self, statements: usize) {
        self.values.reserve(statements);
        self.replacements.reserve(statements);
        self.reads.reserve(statements);
        self.exposed.reserve(statements / 2);
    }

    /// Starts recording `block`.
    #[inline]
    pub fn enter(&mut self, block: Block) {
        self.block = block;
    }

    /// Records a read.
    #[inline]
    pub fn read(&mut self, var: Var) -> Read {
        match self.last_write[var].expand() {
            Some(value) if self.values[value].block == self.block => self.reads.push(value),
            _ => {
                self.exposed.push((var, (self.block, self.reads.next_key())));
                self.reads.push(Value::UNDEFINED)
            }
        }
    }

    /// Records a write. Writes are numbered from 1 in the order recorded.
    #[inline]
    pub fn write(&mut self, var: Var) -> Value {
        if self.last_write.get(var).is_none() {
            self.last_write.resize(2 * var.index() + 16);
        }
        let earlier_write = match self.last_write[var].expand() {
            Some(value) if self.values[value].block == self.block => self.values[value].earlier_write,
            other => other.into(),
        };
        let value = self.new_value(ValueData { var, block: self.block, earlier_write, first_arg: None });
        self.last_write[var] = value.into();
        value
    }

    /// Records a copy that is to be folded away: reads of `target` see the value of `source`.
    #[inline]
    pub fn copy(&mut self, target: Var, source: Var) {
        let read = self.read(source);
        let value = self.write(target);
        self.copies.push((value, read));
    }

    #[inline]
    fn new_value(&mut self, data: ValueData) -> Value {
        self.replacements.push(self.values.next_key());
        self.values.push(data)
    }

    /// Places phis and finds the value of every read. A phi in the entry block is undefined on the way in.
    pub fn resolve(&mut self, flow: &Flow) {
        self.exposed.retain(|&(var, (block, read))| {
            let Some(write) = self.last_write[var].expand() else { return false };
            let ValueData { block: home, earlier_write, .. } = self.values[write];
            let is_direct = earlier_write.is_none() && home != block && flow.dominators.dominates(home, block);
            if is_direct {
                self.reads[read] = write;
            }
            !is_direct
        });
        if let Some(last) = self.exposed.iter().map(|&(var, _)| var).max() {
            let cfg = &flow.cfg;
            self.known.clear();
            self.known.resize(cfg.block_count(), Known::default());
            self.earlier.clear();
            for block in cfg.blocks() {
                cfg.predecessors(block)
                    .filter(|&from| cfg.rank(from) < cfg.rank(block))
                    .for_each(|from| self.earlier.push(from));
                self.earlier.close();
            }
            let mut by_var = std::mem::take(&mut self.exposed_by_var);
            by_var.regroup(last.index() + 1, self.exposed.iter().copied());
            for var in (0..=last.index()).map(Var::new).filter(|&var| !by_var[var].is_empty()) {
                self.resolve_var(flow, var, &by_var[var]);
            }
            self.exposed_by_var = by_var;
        }
        self.fold(flow);
    }

    fn resolve_var(&mut self, flow: &Flow, var: Var, reads: &[(Block, Read)]) {
        self.write_positions.clear();
        let mut next = self.last_write[var];
        while let Some(write) = next.expand() {
            let block = self.values[write].block;
            self.known[block.index()] = Known { var: var.into(), at_entry: None.into(), written: write.into() };
            self.write_positions.push(flow.loops.position(block));
            next = self.values[write].earlier_write;
        }
        self.write_positions.sort_unstable();

        let mut filled = self.phis.len();
        for &(block, read) in reads {
            self.reads[read] = self.value_at_entry(flow, var, block);
        }
        // Filling one phi's arguments may make more.
        while let Some(&phi) = self.phis.get(filled) {
            filled += 1;
            let ValueData { block, first_arg, .. } = self.values[phi];
            for (arg, from) in (first_arg.unwrap_or(0) as usize..).zip(flow.cfg.predecessors(block)) {
                if flow.cfg.is_reachable(from) {
                    self.args[arg] =
                        self.known_at_exit(var, from).unwrap_or_else(|| self.value_at_entry(flow, var, from));
                }
            }
        }
    }

    #[inline]
    fn known_at_exit(&self, var: Var, block: Block) -> Option<Value> {
        let known = &self.known[block.index()];
        if known.var == var.into() { known.written.expand().or(known.at_entry.expand()) } else { None }
    }

    /// A depth-first search over forward edges only, so it cannot cycle.
    fn value_at_entry(&mut self, flow: &Flow, var: Var, start: Block) -> Value {
        let known = self.known[start.index()];
        if let Some(value) = known.at_entry.expand().filter(|_| known.var == var.into()) {
            return value;
        }
        let mut value = Value::UNDEFINED;
        self.stack.push((start, 0));
        while let Some((block, done)) = self.stack.pop() {
            let shortcut = self.untouched_since(flow, block);
            let sources = if shortcut.is_some() { shortcut.as_slice() } else { &self.earlier[block] };
            if done == 0 && self.may_change_around(flow, block) {
                value = self.new_phi(flow, var, block);
            } else if let Some(missing) =
                sources[done..].iter().position(|&from| self.known_at_exit(var, from).is_none())
            {
                self.stack.push((block, done + missing + 1));
                self.stack.push((sources[done + missing], 0));
                continue;
            } else {
                let mut arriving = sources.iter().map(|&from| self.known_at_exit(var, from));
                let first = arriving.next().flatten().unwrap_or(Value::UNDEFINED);
                value = if arriving.all(|other| other == Some(first)) { first } else { self.new_phi(flow, var, block) };
            }
            let known = &mut self.known[block.index()];
            let written = if known.var == var.into() { known.written } else { None.into() };
            *known = Known { var: var.into(), at_entry: value.into(), written };
        }
        value
    }

    #[inline]
    fn is_written_in(&self, positions: std::ops::Range<usize>) -> bool {
        let next = self.write_positions.partition_point(|&at| at < positions.start);
        self.write_positions.get(next).is_some_and(|&at| at < positions.end)
    }

    /// The dominator of a join, if no block between the two writes the variable. Within one loop, those blocks lie
    /// between the two in the loop order.
    #[inline]
    fn untouched_since(&self, flow: &Flow, join: Block) -> Option<Block> {
        let loops = &flow.loops;
        let dominator = flow.dominators.parent(join).filter(|_| self.earlier[join].len() > 1)?;
        let is_in_one_loop = loops.innermost(join).is_none_or(|of| loops.contains(of, dominator));
        (is_in_one_loop && !self.is_written_in(loops.position(dominator) + 1..loops.position(join)))
            .then_some(dominator)
    }

    /// Whether `block` heads a loop whose retreating edges may bring a new value.
    #[inline]
    fn may_change_around(&self, flow: &Flow, block: Block) -> bool {
        flow.loops.headed_by(block).is_some_and(|found| {
            let start = flow.loops.position(block);
            !flow.loops.is_reducible(found) || self.is_written_in(start..start + flow.loops.body(found).len())
        })
    }

    fn new_phi(&mut self, flow: &Flow, var: Var, block: Block) -> Value {
        let first_arg = Some(self.args.len() as u32);
        let phi = self.new_value(ValueData { var, block, earlier_write: None.into(), first_arg });
        self.args.resize(self.args.len() + flow.cfg.incoming(block).len(), Value::UNDEFINED);
        self.phis.push(phi);
        phi
    }

    /// Removes copies, and phis that merge only one value.
    fn fold(&mut self, flow: &Flow) {
        for &(value, read) in &self.copies {
            self.replacements[value] = self.reads[read];
        }
        let replacements = &mut self.replacements;
        for _ in 0..TRIVIAL_PHI_SWEEPS {
            let before = self.phis.len();
            self.phis.retain(|&phi| {
                let ValueData { block, first_arg, .. } = self.values[phi];
                let args = self.args[first_arg.unwrap_or(0) as usize..].iter().zip(flow.cfg.predecessors(block));
                let mut only = (block == Block::ENTRY).then_some(Value::UNDEFINED);
                for (&arg, _) in args.filter(|&(_, from)| flow.cfg.is_reachable(from)) {
                    let arg = find(replacements, arg);
                    if arg != phi && *only.get_or_insert(arg) != arg {
                        return true;
                    }
                }
                replacements[phi] = only.unwrap_or(Value::UNDEFINED);
                false
            });
            if self.phis.len() == before {
                break;
            }
        }
        self.reads.values_mut().chain(&mut self.args).for_each(|value| *value = find(replacements, *value));
    }

    /// How many values there are, [`Value::UNDEFINED`] and those folded away included.
    #[inline]
    pub fn value_count(&self) -> usize {
        self.values.len()
    }

    /// The value that a read sees.
    #[inline]
    pub fn value(&self, read: Read) -> Value {
        self.reads[read]
    }

    /// The variable that a defined value was first given to.
    #[inline]
    pub fn var(&self, value: Value) -> Var {
        self.values[value].var
    }

    /// The block that makes a defined value.
    #[inline]
    pub fn block(&self, value: Value) -> Block {
        self.values[value].block
    }

    /// The phi that makes `value`, if it is not a write.
    #[inline]
    pub fn phi(&self, flow: &Flow, value: Value) -> Option<Phi<'_>> {
        let ValueData { block, first_arg, .. } = self.values[value];
        Some(Phi { value, block, args: &self.args[first_arg? as usize..][..flow.cfg.incoming(block).len()] })
    }

    /// Every phi, grouped by variable.
    pub fn phis<'a>(&'a self, flow: &'a Flow) -> impl Iterator<Item = Phi<'a>> + Clone {
        self.phis.iter().filter_map(|&value| self.phi(flow, value))
    }
}

#[inline]
fn find(replacements: &mut PrimaryMap<Value, Value>, mut value: Value) -> Value {
    while replacements[value] != value {
        replacements[value] = replacements[replacements[value]];
        value = replacements[value];
    }
    value
}
