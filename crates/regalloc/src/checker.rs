//! A symbolic checker, which shares no reasoning with the allocators.
//!
//! It runs the allocated code on sets of names: each location holds the virtual registers whose current value it has.
//! Where paths meet the sets are intersected, to a fixed point. Every read must then find its name. A virtual register
//! that has not been written is acceptable anywhere. The cost is that of liveness, times the few sweeps needed.

use crate::input::{Input, InputMemory};
use crate::{
    Access, Allocation, Block, Class, Constraint, Edit, Error, Inst, Location, MachineCode, Operand, Origin, Place,
};
use crate::{RegisterFile, Role, Timing, Var};
use cranelift_entity::{EntityRef, SecondaryMap};
use hashbrown::HashMap;
use kempe_dataflow::{BitSet, LiveSets};
use smallvec::SmallVec;
use std::collections::BTreeSet;

/// Proves that in `allocation` every read of `code` gets the right value, and every constraint holds.
pub fn check(code: &dyn MachineCode, registers: &RegisterFile, allocation: &Allocation) -> Result<(), Error> {
    let mut memory = InputMemory::default();
    let input = memory.read(code, registers)?;
    let checker = Checker { input, allocation };
    for inst in (0..input.inst_total()).map(Inst::new) {
        checker.constraints(inst).map_err(|problem| Error::new(inst, problem))?;
    }
    for (place, edit) in allocation.edits() {
        let inst = if let Place::Before(inst) = place { Some(inst) } else { None };
        checker.edit(place, edit).map_err(|problem| Error::new(inst, format!("an edit at {place:?} {problem}")))?;
    }
    checker.values()
}

/// Something that can hold a value. A constant instruction holds its value for ever.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Holder {
    Location(Class, Location),
    Constant(Inst),
}

/// The holders of each live virtual register that may have been written, in order of virtual register.
type Snapshot = Vec<(Var, SmallVec<[Holder; 2]>)>;

#[derive(Default)]
struct State {
    names: HashMap<Holder, SmallVec<[Var; 2]>>,
    /// A virtual register that has not been written has no entry.
    holders: HashMap<Var, SmallVec<[Holder; 2]>>,
}

impl State {
    fn new(snapshot: &Snapshot) -> Self {
        let mut state = Self { holders: snapshot.iter().cloned().collect(), ..Self::default() };
        for (var, holders) in snapshot {
            holders.iter().for_each(|&holder| state.names.entry(holder).or_default().push(*var));
        }
        state
    }

    fn add(&mut self, var: Var, holder: Holder) {
        self.names.entry(holder).or_default().push(var);
        self.holders.entry(var).or_default().push(holder);
    }

    fn destroy(&mut self, holder: Holder) {
        for var in self.names.remove(&holder).unwrap_or_default() {
            self.holders.entry(var).or_default().retain(|other| *other != holder);
        }
    }

    fn forget(&mut self, var: Var) {
        for holder in self.holders.remove(&var).unwrap_or_default() {
            self.names.entry(holder).or_default().retain(|other| *other != var);
        }
    }

    fn holds(&self, holder: Holder, var: Var) -> bool {
        self.holders.get(&var).is_none_or(|holders| holders.contains(&holder))
    }

    fn apply(&mut self, edit: &Edit, class: Class) {
        let from = match edit.from {
            Origin::Location(location) => Holder::Location(class, location),
            Origin::Constant(inst) => Holder::Constant(inst),
        };
        let names = self.names.get(&from).cloned().unwrap_or_default();
        let to = Holder::Location(class, edit.to);
        self.destroy(to);
        names.into_iter().for_each(|var| self.add(var, to));
    }

    fn snapshot(&self, vars: impl Iterator<Item = Var>) -> Snapshot {
        vars.filter_map(|var| Some((var, self.holders.get(&var)?.clone()))).collect()
    }
}

struct Checker<'a> {
    input: Input<'a>,
    allocation: &'a Allocation,
}

impl Checker<'_> {
    fn exists(&self, class: Class, location: Location) -> bool {
        match location {
            Location::Reg(reg) => self.input.registers[class].allocatable().contains(reg),
            Location::Slot(slot) => self.allocation.slot_class(slot) == Some(class),
        }
    }

    fn describe(&self, class: Class, location: Location) -> String {
        match location {
            Location::Reg(reg) => self.input.registers[class].register_name(reg).into(),
            Location::Slot(slot) => slot.to_string(),
        }
    }

    fn constraints(&self, inst: Inst) -> Result<(), String> {
        let operands = self.input.code.operands(inst);
        let locations = self.allocation.locations(inst);
        match (self.input.code.role(inst), self.allocation.is_dropped(inst)) {
            (Role::Constant, true) | (Role::Copy, _) => return Ok(()),
            (_, true) => return Err("it is dropped, but is not a constant".into()),
            _ if operands.len() != locations.len() => return Err("the allocation is for other code".into()),
            _ => {}
        }
        let mut written = BTreeSet::new();
        for (operand, &location) in operands.iter().zip(locations) {
            let class = self.input.classes[operand.var];
            let (is_allowed, is_fixed) = match operand.constraint {
                Constraint::Reg => (location.as_reg().is_some(), false),
                Constraint::Fixed(reg) => (location == Location::Reg(reg), true),
                Constraint::Tied(to) => {
                    (location == locations[usize::from(to)], operands[usize::from(to)].constraint != Constraint::Reg)
                }
                Constraint::Any => (true, false),
            };
            let is_clobbered = location.as_reg().is_some_and(|reg| self.input.clobbers(inst, class).contains(reg));
            let problem = match operand.access {
                _ if !self.exists(class, location) => "which is not available to its class",
                _ if !is_allowed => "which its constraint forbids",
                Access::Write if is_clobbered && !is_fixed => "which is clobbered",
                Access::Write if !written.insert((class, location)) => "which another operand also writes",
                _ => continue,
            };
            return Err(format!("{} is in {}, {problem}", operand.var, self.describe(class, location)));
        }
        Ok(())
    }

    fn edit(&self, place: Place, edit: &Edit) -> Result<(), &'static str> {
        let Input { code, classes, .. } = self.input;
        let is_place = match place {
            Place::Before(inst) => inst.index() < self.input.inst_total(),
            Place::Edge(block, index) => {
                block.index() < code.block_count() && (index as usize) < code.successors(block).len()
            }
        };
        let &class = classes.get(edit.var).filter(|_| is_place).ok_or("names something that does not exist")?;
        let is_source = match edit.from {
            Origin::Location(location) => self.exists(class, location),
            Origin::Constant(inst) => {
                inst.index() < self.input.inst_total()
                    && code.role(inst) == Role::Constant
                    && classes[code.operands(inst)[0].var] == class
            }
        };
        match (edit.from, edit.to) {
            _ if !is_source || !self.exists(class, edit.to) => Err("uses something that is not available to its class"),
            (Origin::Location(Location::Reg(_)), _) | (_, Location::Reg(_)) => Ok(()),
            _ => Err("has no register at either end"),
        }
    }

    fn values(&self) -> Result<(), Error> {
        let cfg = &self.input.flow.cfg;
        let live = LiveSets::solve(cfg, &self.input);
        let mut entries = SecondaryMap::<Block, Option<Snapshot>>::new();
        entries[Block::ENTRY] = Some(Snapshot::new());
        let mut pending = BTreeSet::from([0]);
        while let Some(rank) = pending.pop_first() {
            let block = cfg.reverse_postorder()[rank];
            let mut state = State::new(entries[block].as_ref().unwrap_or(&Snapshot::new()));
            // States only shrink, so a read that fails now would fail at the fixed point too.
            self.run_block(block, &mut state, &live)?;
            for (index, &next) in cfg.successors(block).iter().enumerate() {
                let mut arriving = state.snapshot(live.at_entry(next).iter());
                let mut edits = self.allocation.edits_at(Place::Edge(block, index as u32)).peekable();
                if edits.peek().is_some() {
                    let mut on_edge = State::new(&arriving);
                    edits.for_each(|edit| on_edge.apply(edit, self.input.classes[edit.var]));
                    arriving = on_edge.snapshot(live.at_entry(next).iter());
                }
                if meet(&mut entries[next], arriving) {
                    pending.insert(cfg.rank(next));
                }
            }
        }
        Ok(())
    }

    fn run_block(&self, block: Block, state: &mut State, live: &LiveSets<Var>) -> Result<(), Error> {
        let is_live_out = |var| live.at_exit(&self.input.flow.cfg, block).any(|set| set.contains(var));
        // Forgetting dead names keeps the sets small in a long block.
        let mut seen = BitSet::default();
        let mut last_mentions = Vec::new();
        for inst in self.input.insts(block).rev() {
            let vars = self.input.code.operands(inst).iter().map(|operand| operand.var);
            last_mentions.extend(vars.filter(|&var| seen.insert(var) && !is_live_out(var)).map(|var| (inst, var)));
        }
        for inst in self.input.insts(block) {
            self.allocation
                .edits_at(Place::Before(inst))
                .for_each(|edit| state.apply(edit, self.input.classes[edit.var]));
            self.run_inst(inst, state)?;
            while let Some((_, var)) = last_mentions.pop_if(|&mut (at, _)| at == inst) {
                state.forget(var);
            }
        }
        Ok(())
    }

    fn run_inst(&self, inst: Inst, state: &mut State) -> Result<(), Error> {
        let role = self.input.code.role(inst);
        let operands = self.input.code.operands(inst);
        if let (Role::Copy, &[to, from]) = (role, operands) {
            let holders = state.holders.get(&from.var).cloned();
            state.forget(to.var);
            if let Some(holders) = holders {
                state.holders.insert(to.var, SmallVec::new());
                holders.into_iter().for_each(|holder| state.add(to.var, holder));
            }
            return Ok(());
        }
        let located =
            operands.iter().zip(self.allocation.locations(inst)).filter(|_| !self.allocation.is_dropped(inst));
        let located =
            located.map(|(operand, &location)| (operand, Holder::Location(self.input.classes[operand.var], location)));
        let writes = located.clone().filter(|(operand, _)| operand.access == Access::Write);
        let read = |state: &State, timing| {
            let mut reads =
                located.clone().filter(|(operand, _)| (operand.access, operand.timing) == (Access::Read, timing));
            match reads.find(|&(operand, holder)| !state.holds(holder, operand.var)) {
                Some((Operand { var, .. }, Holder::Location(class, location))) => Err(Error::new(
                    inst,
                    format!("it reads {var} from {}, which may not hold it", self.describe(class, location)),
                )),
                _ => Ok(()),
            }
        };
        let is_early =
            |operand: &Operand| operand.timing == Timing::Early && !matches!(operand.constraint, Constraint::Tied(_));
        writes.clone().filter(|(operand, _)| is_early(operand)).for_each(|(_, holder)| state.destroy(holder));
        read(state, Timing::Early)?;
        for (class, set) in self.input.registers.classes().zip(self.input.code.clobbers(inst)) {
            set.iter().for_each(|reg| state.destroy(Holder::Location(class, Location::Reg(reg))));
        }
        writes.clone().for_each(|(_, holder)| state.destroy(holder));
        read(state, Timing::Late)?;
        operands.iter().filter(|operand| operand.access == Access::Write).for_each(|operand| state.forget(operand.var));
        writes.for_each(|(operand, holder)| state.add(operand.var, holder));
        if role == Role::Constant {
            state.add(operands[0].var, Holder::Constant(inst));
        }
        Ok(())
    }
}

/// Intersects `arriving` into a block's entry state, and returns whether that changed.
fn meet(entry: &mut Option<Snapshot>, arriving: Snapshot) -> bool {
    let Some(known) = entry else { return entry.replace(arriving).is_none() };
    let (count, mut has_shrunk) = (known.len(), false);
    for (var, holders) in arriving {
        match known[..count].binary_search_by_key(&var, |&(var, _)| var) {
            Ok(at) => {
                let shared = &mut known[at].1;
                let before = shared.len();
                shared.retain(|holder| holders.contains(holder));
                has_shrunk |= shared.len() < before;
            }
            Err(_) => known.push((var, holders)),
        }
    }
    known.sort_by_key(|&(var, _)| var);
    has_shrunk || known.len() > count
}
