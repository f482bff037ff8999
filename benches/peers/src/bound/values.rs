//! Folds the copies of one register class away, by value numbering (Kildall's partitions).
//!
//! A *value* is a set of variables that are copies of each other on every path, within one block. The invariant is that
//! two variables which the checker can find in one location belong to one value. A *web* is the values that edges
//! connect. The cost is a few sweeps of instructions times live variables.

use super::function::{Function, Way};
use kempe::dataflow::EntityRef;
use kempe::dataflow::entity::{PrimaryMap, SecondaryMap, entity_impl};
use kempe::regalloc::{Access, Block, Class, Constraint, Inst, MachineCode, Reg, Role, Var};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value);

/// A web, named by one of its values.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Web(u32);
entity_impl!(Web);

/// What tells the values of one block apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    /// It was there when the block started, and this is the first of its variables.
    Inherited(Var),
    Result(Inst, Var),
    Constant(Inst),
}

type Partition = BTreeMap<Var, Origin>;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum StepKind {
    #[default]
    Plain,
    Call,
    Constant,
}

/// An operand: its value, and the register that it is fixed to.
pub type Mention = (Value, Option<Reg>);

/// An instruction that matters to the class.
#[derive(Default)]
pub struct Step {
    pub kind: StepKind,
    pub reads: Vec<Mention>,
    pub writes: Vec<Mention>,
    pub live_after: BTreeSet<Value>,
}

pub struct BlockValues {
    pub inherited: BTreeSet<Value>,
    /// There is at least one.
    pub steps: Vec<Step>,
    /// The inherited values with a variable that several predecessors write: the block's parameters.
    pub merged: BTreeSet<Value>,
    at_entry: BTreeMap<Var, Value>,
    at_exit: BTreeMap<Var, Value>,
}

/// The values of the blocks that ran.
pub struct Values {
    pub blocks: BTreeMap<Block, BlockValues>,
    pub webs: SecondaryMap<Value, Web>,
    origins: PrimaryMap<Value, Origin>,
}

impl Values {
    /// Gives nothing if a variable may be read before it is written, since such a variable needs no location.
    pub fn new(function: &Function, class: Class) -> Option<Self> {
        let code = ClassCode { function, class };
        let live = code.live_at_entries();
        if !live[Block::ENTRY].is_empty() {
            return None;
        }
        let partitions = code.partitions(&live);
        let mut values = Self { blocks: BTreeMap::new(), webs: SecondaryMap::new(), origins: PrimaryMap::new() };
        for block in function.blocks_run() {
            let numbered = code.number(block, &partitions[&block], &live, &mut values.origins);
            values.blocks.insert(block, numbered);
        }
        values.find_webs(function);
        Some(values)
    }

    pub fn is_constant(&self, value: Value) -> bool {
        matches!(self.origins[value], Origin::Constant(_))
    }

    /// What each value becomes along `way`. One becomes several where they differ on another way in.
    pub fn heirs(&self, way: Way) -> BTreeMap<Value, BTreeSet<Value>> {
        let mut heirs = BTreeMap::<_, BTreeSet<_>>::new();
        for (var, &heir) in &self.blocks[&way.to].at_entry {
            heirs.entry(self.blocks[&way.from].at_exit[var]).or_default().insert(heir);
        }
        heirs
    }

    fn find_webs(&mut self, function: &Function) {
        let mut neighbours = SecondaryMap::<Value, Vec<Value>>::new();
        for (value, heirs) in function.ways().flat_map(|way| self.heirs(way)) {
            for heir in heirs {
                neighbours[value].push(heir);
                neighbours[heir].push(value);
            }
        }
        let mut seen = SecondaryMap::<Value, bool>::new();
        for first in self.origins.keys() {
            let mut pending = vec![first];
            while let Some(value) = pending.pop() {
                if !std::mem::replace(&mut seen[value], true) {
                    self.webs[value] = Web::new(first.index());
                    pending.extend(&neighbours[value]);
                }
            }
        }
    }
}

type Live = SecondaryMap<Block, BTreeSet<Var>>;

/// The code as one class sees it.
struct ClassCode<'a> {
    function: &'a Function,
    class: Class,
}

impl ClassCode<'_> {
    fn operands(&self, inst: Inst, access: Access) -> impl Iterator<Item = (Var, Option<Reg>)> {
        let code = &self.function.code;
        let operands = code.operands(inst).iter();
        operands.filter(move |operand| operand.access == access && code.class(operand.var) == self.class).map(
            |operand| (operand.var, if let Constraint::Fixed(reg) = operand.constraint { Some(reg) } else { None }),
        )
    }

    fn live_at_exit(&self, block: Block, live: &Live) -> BTreeSet<Var> {
        self.function.code.successors(block).iter().flat_map(|&next| &live[next]).copied().collect()
    }

    /// Steps liveness back over `inst`. A copy to a dead variable reads nothing, since an allocation need not make it.
    fn revive(&self, inst: Inst, live: &mut BTreeSet<Var>) {
        let mut is_needed = self.function.code.role(inst) != Role::Copy;
        for (var, _) in self.operands(inst, Access::Write) {
            is_needed |= live.remove(&var);
        }
        if is_needed {
            live.extend(self.operands(inst, Access::Read).map(|(var, _)| var));
        }
    }

    fn live_at_entries(&self) -> Live {
        let (mut live, mut has_changed) = (Live::new(), true);
        while std::mem::take(&mut has_changed) {
            for block in self.function.blocks().rev() {
                let mut vars = self.live_at_exit(block, &live);
                for inst in self.function.code.insts(block).rev() {
                    self.revive(inst, &mut vars);
                }
                has_changed |= vars != live[block];
                live[block] = vars;
            }
        }
        live
    }

    /// Steps a partition forward over `inst`.
    fn assign(&self, inst: Inst, partition: &mut Partition) {
        for (var, _) in self.operands(inst, Access::Write) {
            let origin = match self.function.code.role(inst) {
                Role::Copy => partition.get(&self.function.code.operands(inst)[1].var).copied(),
                Role::Constant => Some(Origin::Constant(inst)),
                _ => Some(Origin::Result(inst, var)),
            };
            // Only a dead copy has a source that is not in the partition.
            partition.extend(origin.map(|origin| (var, origin)));
        }
    }

    /// The coarsest partition of the live variables at the start of each reachable block.
    fn partitions(&self, live: &Live) -> BTreeMap<Block, Partition> {
        let mut entries = BTreeMap::from([(Block::ENTRY, Partition::new())]);
        let mut pending = BTreeSet::from([Block::ENTRY]);
        while let Some(block) = pending.pop_first() {
            let mut leaving = entries[&block].clone();
            for inst in self.function.code.insts(block) {
                self.assign(inst, &mut leaving);
            }
            for &next in self.function.code.successors(block) {
                let refined = meet(&live[next], entries.get(&next).unwrap_or(&leaving), &leaving);
                if entries.get(&next) != Some(&refined) {
                    entries.insert(next, refined);
                    pending.insert(next);
                }
            }
        }
        entries
    }

    fn number(
        &self,
        block: Block,
        entry: &Partition,
        live: &Live,
        origins: &mut PrimaryMap<Value, Origin>,
    ) -> BlockValues {
        let code = &self.function.code;
        let mut numbers = BTreeMap::new();
        let mut value = |origin: Origin| *numbers.entry(origin).or_insert_with(|| origins.push(origin));
        let at_entry: BTreeMap<_, _> = entry.iter().map(|(&var, &origin)| (var, value(origin))).collect();
        let inherited: BTreeSet<_> = at_entry.values().copied().collect();

        let live_at_exit = self.live_at_exit(block, live);
        let (mut vars, mut live_after_each) = (live_at_exit.clone(), Vec::new());
        for inst in code.insts(block).rev() {
            live_after_each.push((inst, vars.clone()));
            self.revive(inst, &mut vars);
        }
        let (mut partition, mut steps) = (entry.clone(), Vec::new());
        for (inst, live_after) in live_after_each.into_iter().rev() {
            let kind = match code.role(inst) {
                Role::Constant if live_after.contains(&code.operands(inst)[0].var) => StepKind::Constant,
                Role::Constant | Role::Copy => {
                    self.assign(inst, &mut partition);
                    continue;
                }
                _ if self.function.is_call(inst, self.class) => StepKind::Call,
                _ => StepKind::Plain,
            };
            let mut mentions = |access, partition: &Partition| -> Vec<_> {
                self.operands(inst, access).map(|(var, reg)| (value(partition[&var]), reg)).collect()
            };
            let reads = mentions(Access::Read, &partition);
            self.assign(inst, &mut partition);
            let writes = mentions(Access::Write, &partition);
            if kind == StepKind::Call || !reads.is_empty() || !writes.is_empty() {
                let live_after = live_after.iter().map(|var| value(partition[var])).collect();
                steps.push(Step { kind, reads, writes, live_after });
            }
        }
        if steps.is_empty() {
            steps.push(Step { live_after: inherited.clone(), ..Step::default() });
        }
        let at_exit = live_at_exit.iter().map(|&var| (var, value(partition[&var]))).collect();
        let merged =
            self.written_by_several_predecessors(block).filter_map(|var| at_entry.get(&var).copied()).collect();
        BlockValues { inherited, steps, merged, at_entry, at_exit }
    }

    fn written_by_several_predecessors(&self, block: Block) -> impl Iterator<Item = Var> {
        let mut writers = BTreeMap::<Var, BTreeSet<Block>>::new();
        for way in self.function.ways().filter(|way| way.to == block) {
            for (var, _) in self.function.code.insts(way.from).flat_map(|inst| self.operands(inst, Access::Write)) {
                writers.entry(var).or_default().insert(way.from);
            }
        }
        writers.into_iter().filter(|(_, blocks)| blocks.len() > 1).map(|(var, _)| var)
    }
}

/// The partition of `vars` in which two are together if they are together in both `a` and `b`.
fn meet(vars: &BTreeSet<Var>, a: &Partition, b: &Partition) -> Partition {
    let mut firsts = BTreeMap::new();
    let origin = |&var: &Var| match (a[&var], b[&var]) {
        (constant @ Origin::Constant(_), other) if constant == other => (var, constant),
        pair => (var, Origin::Inherited(*firsts.entry(pair).or_insert(var))),
    };
    vars.iter().map(origin).collect()
}
