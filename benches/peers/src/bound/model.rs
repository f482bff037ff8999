//! The integer program for one register class: Appel and George's optimal spilling, with moves, fixed registers and
//! shrink-wrapped saves.
//!
//! A *stay* is a value at one point, with a column for how many registers of each [`Place`] hold it. From one stay to
//! the next a count may fall for nothing, and rises only by a *load*: a move, reload or rematerialisation, which all
//! cost the same. The invariant is that every allocation gives a solution that costs no more than it does: count only
//! the locations that some path goes on to read. The size is instructions times live values times places.
//!
//! Edits before a block's first step are charged to the edges into it, and so are its spills of inherited values. Edits
//! after its last step are charged to the edges out. Code that never ran is left out.

use super::function::{Function, Way};
use super::program::{Column, Program, UNLIMITED};
use super::values::{Mention, Step, StepKind, Value, Values, Web};
use kempe::codegen::Counts;
use kempe::dataflow::EntityRef;
use kempe::dataflow::entity::{PrimaryMap, SecondaryMap, entity_impl};
use kempe::regalloc::{Block, Reg, RegSet, RegisterClass};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// With no more caller-saved registers than this, each is a place of its own for every value. With more, that would
/// give the solver many equal choices to search.
const MOST_DISTINCT_REGISTERS: usize = 2;

/// Registers that the model does not tell apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// A caller-saved register that an operand of the value's web is fixed to.
    Fixed(Reg),
    /// The other caller-saved registers.
    CallerSaved,
    CalleeSaved,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stay(u32);
entity_impl!(Stay);

struct StayData {
    value: Value,
    counts: BTreeMap<Place, Column>,
}

/// Each register of the stays `to` was one of `from`, or is one of the `gains`.
pub struct Link {
    pub from: Stay,
    pub to: Vec<Stay>,
    pub gains: BTreeMap<Place, Column>,
    /// What each gain costs.
    pub weight: u64,
    /// On an edge, how often the value is stored there.
    pub spills: Option<Column>,
}

type Stays = BTreeMap<Value, Stay>;

pub struct Model<'a> {
    pub function: &'a Function,
    pub values: &'a Values,
    registers: &'a RegisterClass,
    pub program: Program,
    stays: PrimaryMap<Stay, StayData>,
    pub links: Vec<Link>,
    /// The links of each place where edits can be made.
    pub gaps: Vec<Range<usize>>,
    /// Sets of stays that are at the same point.
    pub moments: Vec<Vec<Stay>>,
    /// The stays before each block's first step.
    pub entries: BTreeMap<Block, Stays>,
    /// How many slots hold each value, by the end of its block.
    pub slots: BTreeMap<Value, Column>,
    /// The most values that each web has live at once.
    pub widths: SecondaryMap<Web, usize>,
    /// The registers that each web's operands are fixed to.
    pub fixed: SecondaryMap<Web, RegSet>,
    /// The columns other than gains that cost something, with what one unit costs of each kind.
    prices: Vec<(Column, Counts)>,
}

impl<'a> Model<'a> {
    pub fn new(function: &'a Function, values: &'a Values, registers: &'a RegisterClass) -> Self {
        let (program, stays, links, gaps, moments, entries, slots, widths, fixed, prices) = Default::default();
        let mut model = Self {
            function,
            values,
            registers,
            program,
            stays,
            links,
            gaps,
            moments,
            entries,
            slots,
            widths,
            fixed,
            prices,
        };
        model.survey_webs();
        let held = model.add_saves();
        let exits: BTreeMap<_, _> =
            function.blocks_run().map(|block| (block, model.add_block(block, held[&block]))).collect();
        for way in function.ways() {
            model.add_way(way, &exits[&way.from]);
        }
        model
    }

    pub fn value(&self, stay: Stay) -> Value {
        self.stays[stay].value
    }

    pub fn counts(&self, stay: Stay) -> &BTreeMap<Place, Column> {
        &self.stays[stay].counts
    }

    /// The columns that add up to the number of registers that hold `stay`.
    pub fn registers_of(&self, stay: Stay) -> Vec<Column> {
        self.stays[stay].counts.values().copied().collect()
    }

    /// What a solution spends on each kind of overhead.
    pub fn breakdown(&self, solution: &[f64]) -> Counts {
        let spent = |column: Column, weight: u64| (solution[column.index()] * weight as f64).round() as u64;
        let mut counts = Counts::default();
        for link in &self.links {
            let in_registers: f64 = self.registers_of(link.from).iter().map(|column| solution[column.index()]).sum();
            let kind = match self.values.is_constant(self.value(link.from)) {
                true => &mut counts.remats,
                false if in_registers.round() == 0.0 => &mut counts.reloads,
                false => &mut counts.moves,
            };
            *kind += link.gains.values().map(|&gain| spent(gain, link.weight)).sum::<u64>();
        }
        for &(column, price) in &self.prices {
            let mut weights = price.named();
            counts += Counts::from_named(|_| weights.next().map_or(0, |(_, weight)| spent(column, weight)));
        }
        counts
    }

    /// A column whose every unit costs what `set_price` says.
    pub fn add_priced(&mut self, limit: usize, set_price: impl FnOnce(&mut Counts)) -> Column {
        let mut price = Counts::default();
        set_price(&mut price);
        let column = self.program.column(price.overhead(), limit);
        self.prices.push((column, price));
        column
    }

    fn survey_webs(&mut self) {
        let webs = &self.values.webs;
        for block in self.values.blocks.values() {
            for &(value, reg) in block.steps.iter().flat_map(|step| step.reads.iter().chain(&step.writes)) {
                self.fixed[webs[value]] |= reg.map_or(RegSet::EMPTY, RegSet::of);
            }
            for live in block.steps.iter().map(|step| &step.live_after).chain([&block.inherited]) {
                let mut widths = BTreeMap::<Web, usize>::new();
                for &value in live {
                    let width = widths.entry(webs[value]).or_default();
                    *width += 1;
                    self.widths[webs[value]] = self.widths[webs[value]].max(*width);
                }
            }
        }
    }

    /// Returns, for each block, how many callee-saved registers have been saved. Shrink-wrapping keeps that number the
    /// same throughout a loop.
    fn add_saves(&mut self) -> BTreeMap<Block, Column> {
        let (function, size) = (self.function, self.registers.callee_saved().len());
        let components = function.components();
        let mut columns = BTreeMap::new();
        let mut column = |block| *columns.entry(components[block]).or_insert_with(|| self.program.column(0, size));
        let held: BTreeMap<_, _> = function.blocks_run().map(|block| (block, column(block))).collect();
        let never_returned: u64 = function.blocks().map(|block| function.runs[block].abandoned()).sum();
        let ways = function.ways().map(|way| (Some(held[&way.from]), held[&way.to], way.count));
        for (before, after, count) in ways.chain([(None, held[&Block::ENTRY], function.calls())]) {
            if before != Some(after) {
                let restores = count.saturating_sub(never_returned);
                let saved = self.add_priced(size, |price| (price.saves, price.restores) = (count, restores));
                self.program.at_most([after], before.into_iter().chain([saved]), 0);
            }
        }
        held
    }

    /// The places that `value` can be in, each with the most registers there that could be of use to it.
    fn places(&self, value: Value) -> Vec<(Place, usize)> {
        let (web, caller_saved) = (self.values.webs[value], self.registers.caller_saved());
        let distinct = if caller_saved.len() <= MOST_DISTINCT_REGISTERS { caller_saved } else { self.fixed[web] };
        let pools =
            [(Place::CallerSaved, caller_saved - distinct), (Place::CalleeSaved, self.registers.callee_saved())];
        // A second copy in one pool helps only to feed another value of the web, or to make way for one.
        let useful = |pool: RegSet| if self.widths[web] > 1 { pool.len() } else { pool.len().min(1) };
        let pools = pools.into_iter().map(|(place, pool)| (place, useful(pool))).filter(|&(_, limit)| limit > 0);
        distinct.iter().map(|reg| (Place::Fixed(reg), 1)).chain(pools).collect()
    }

    fn add_stay(&mut self, value: Value, is_allowed: impl Fn(Place) -> bool) -> Stay {
        let places = self.places(value).into_iter().filter(|&(place, _)| is_allowed(place));
        let counts = places.map(|(place, limit)| (place, self.program.column(0, limit))).collect();
        self.stays.push(StayData { value, counts })
    }

    /// A value that is live must be somewhere, unless it can be made again.
    fn keep(&mut self, stay: Stay) {
        let value = self.value(stay);
        if !self.values.is_constant(value) {
            self.program.at_least_one(self.registers_of(stay).into_iter().chain([self.slots[&value]]));
        }
    }

    /// Links stays by loads that cost `weight` each, or with no weight, by nothing.
    fn link(&mut self, from: Stay, to: Vec<Stay>, weight: Option<u64>) -> &mut Link {
        let mut gains = BTreeMap::new();
        for (place, limit) in self.places(self.value(from)) {
            let after: Vec<_> = to.iter().filter_map(|&stay| self.stays[stay].counts.get(&place).copied()).collect();
            if !after.is_empty() {
                let gain = weight.map(|weight| self.program.column(weight, limit));
                self.program.at_most(after, self.stays[from].counts.get(&place).copied().into_iter().chain(gain), 0);
                gains.extend(gain.map(|gain| (place, gain)));
            }
        }
        self.links.push_mut(Link { from, to, gains, weight: weight.unwrap_or(0), spills: None })
    }

    /// Makes the stays at one point fit in the registers, of which `held` callee-saved ones are available.
    fn fit(&mut self, moment: Vec<Stay>, held: Column) {
        let mut occupants = BTreeMap::<Place, Vec<Column>>::new();
        for (&place, &count) in moment.iter().flat_map(|&stay| &self.stays[stay].counts) {
            occupants.entry(place).or_default().push(count);
            if let Place::Fixed(_) = place {
                occupants.entry(Place::CallerSaved).or_default().push(count);
            }
        }
        let caller_saved = self.registers.caller_saved().len();
        for (place, counts) in occupants {
            match place {
                Place::Fixed(_) => self.program.at_most(counts, [], 1),
                Place::CallerSaved if caller_saved <= MOST_DISTINCT_REGISTERS => {}
                Place::CallerSaved => self.program.at_most(counts, [], caller_saved as i32),
                Place::CalleeSaved => self.program.at_most(counts, [held], 0),
            }
        }
        self.moments.push(moment);
    }

    fn slot_limit(&self, value: Value) -> usize {
        if self.widths[self.values.webs[value]] > 1 { UNLIMITED } else { 1 }
    }

    /// Returns the stays after the block's last step.
    fn add_block(&mut self, block: Block, held: Column) -> Stays {
        let (contents, weight) = (&self.values.blocks[&block], self.function.runs[block].finished);
        for &value in &contents.inherited {
            let slots = self.program.column(0, self.slot_limit(value));
            self.slots.insert(value, slots);
        }
        let mut stays = self.add_reads(&contents.steps[0], &contents.inherited, held);
        self.entries.insert(block, stays.clone());
        for (index, step) in contents.steps.iter().enumerate() {
            if index > 0 {
                let reading = self.add_reads(step, &contents.steps[index - 1].live_after, held);
                for (value, &stay) in &reading {
                    self.link(stays[value], vec![stay], Some(weight));
                }
                self.gaps.push(self.links.len() - reading.len()..self.links.len());
                stays = reading;
            }
            stays = self.add_writes(step, &stays, weight, held);
        }
        stays
    }

    /// Returns the stays of the `live` values as `step` reads.
    fn add_reads(&mut self, step: &Step, live: &BTreeSet<Value>, held: Column) -> Stays {
        let mut stays = Stays::new();
        for &value in live {
            let is_read = mentions(&step.reads, value);
            let stay = self.add_stay(value, |place| is_read || survives(place, step));
            if !is_read {
                self.keep(stay);
            }
            stays.insert(value, stay);
        }
        for &(value, reg) in &step.reads {
            match reg {
                Some(reg) => self.program.at_least_one([self.stays[stays[&value]].counts[&Place::Fixed(reg)]]),
                None => self.program.at_least_one(self.registers_of(stays[&value])),
            }
        }
        self.fit(stays.values().copied().collect(), held);
        stays
    }

    /// Returns the stays of the values that are live once `step` has written.
    fn add_writes(&mut self, step: &Step, reading: &Stays, weight: u64, held: Column) -> Stays {
        let mut stays = reading.clone();
        stays.retain(|value, _| step.live_after.contains(value));
        if step.writes.is_empty() && step.kind != StepKind::Call {
            return stays;
        }
        for (&value, stay) in stays.iter_mut().filter(|(value, _)| mentions(&step.reads, **value)) {
            // The step may overwrite a register that it has read.
            let before = std::mem::replace(stay, self.add_stay(value, |place| survives(place, step)));
            self.link(before, vec![*stay], None);
            self.keep(*stay);
        }
        for &(value, reg) in &step.writes {
            let stay =
                self.add_stay(value, |place| reg.map_or(survives(place, step), |reg| place == Place::Fixed(reg)));
            // A constant in a loop can find its own value still live.
            let written = match stays.insert(value, stay) {
                Some(before) => self.link(before, vec![stay], Some(0)).gains.values().copied().collect(),
                None => self.registers_of(stay),
            };
            self.program.at_most(written.clone(), [], 1);
            if step.kind != StepKind::Constant {
                self.program.at_least_one(written);
            }
            if !self.slots.contains_key(&value) {
                let spills = self.add_spills(value, weight);
                self.slots.insert(value, spills);
            }
        }
        self.fit(stays.values().copied().collect(), held);
        stays
    }

    fn add_spills(&mut self, value: Value, weight: u64) -> Column {
        self.add_priced(self.slot_limit(value), |price| price.spills = weight)
    }

    fn add_way(&mut self, way: Way, leaving: &Stays) {
        // Edits in the next block are charged here, and those may not all have run.
        let weight = way.count.saturating_sub(self.function.runs[way.to].abandoned());
        let first_link = self.links.len();
        for (value, heirs) in self.values.heirs(way) {
            let arriving = heirs.iter().map(|heir| self.entries[&way.to][heir]).collect();
            let spills = self.add_spills(value, weight);
            self.link(leaving[&value], arriving, Some(weight)).spills = Some(spills);
            self.program.at_most(heirs.iter().map(|heir| self.slots[heir]), [self.slots[&value], spills], 0);
        }
        self.gaps.push(first_link..self.links.len());
    }
}

fn mentions(operands: &[Mention], value: Value) -> bool {
    operands.iter().any(|&(mentioned, _)| mentioned == value)
}

fn survives(place: Place, step: &Step) -> bool {
    step.kind != StepKind::Call || place == Place::CalleeSaved
}
