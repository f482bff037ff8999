//! What each register and spill slot holds at each line: the liveness of each variable in each place, with a block for
//! each line.

use hashbrown::{HashMap, HashSet};
use kempe_codegen::{Mention, TracedLine};
use kempe_dataflow::{Block, Cfg, EntityRef, Graph, LiveSets, Reads, Value};
use kempe_ir::Var;
use kempe_regalloc::{Class, Location};
use std::collections::BTreeMap;

/// The most lines that all ranges together may cover. Past it, the longest go without.
const BUDGET: usize = 20_000_000;

type Place = (Location, Class);

/// Consecutive lines before each of which a place holds one variable.
pub struct Run {
    pub lines: std::ops::Range<usize>,
    pub var: Var,
}

pub struct Ranges {
    /// Registers come before slots.
    pub places: BTreeMap<Place, Vec<Run>>,
}

/// The lines as a program whose values are the variables in their places.
struct Holdings<'a> {
    lines: &'a [TracedLine],
    /// Every place and variable that is read, in order. A [`Value`] is an index of this.
    read: Vec<(Place, Var)>,
}

fn holding(mention: &Mention) -> (Place, Var) {
    ((mention.location, mention.class), mention.var)
}

impl Graph for Holdings<'_> {
    fn block_count(&self) -> usize {
        self.lines.len()
    }

    fn successors(&self, line: Block, visit: impl FnMut(Block)) {
        let successors = self.lines[line.index()].successors.iter().copied();
        successors.filter(|&next| next < self.lines.len()).map(Block::new).for_each(visit);
    }
}

impl Reads for Holdings<'_> {
    type Value = Value;

    fn value_count(&self) -> usize {
        self.read.len()
    }

    fn exposed_reads(&self, mut visit: impl FnMut(Value, Block)) {
        for (index, line) in self.lines.iter().enumerate() {
            for read in line.reads.iter().map(holding) {
                visit(Value::new(self.read.partition_point(|&other| other < read)), Block::new(index));
            }
        }
    }

    fn is_written_in(&self, value: Value, line: Block) -> bool {
        self.lines[line.index()].writes.iter().any(|write| holding(write).0 == self.read[value.index()].0)
    }
}

impl Ranges {
    pub fn new(lines: &[TracedLine]) -> Self {
        let mut read: Vec<_> = lines.iter().flat_map(|line| &line.reads).map(holding).collect();
        read.sort_unstable();
        read.dedup();
        let holdings = Holdings { lines, read };
        let mut live = LiveSets::default();
        live.walk(&Cfg::new(&holdings), &holdings, BUDGET);
        let mut places = BTreeMap::<_, Vec<Run>>::new();
        for (index, line) in lines.iter().enumerate() {
            // A place may hold a value under several names. The name that this line reads comes first.
            let passing = live.at_entry(Block::new(index)).iter().map(|value| holdings.read[value.index()]);
            for (place, var) in line.reads.iter().map(holding).chain(passing) {
                let runs = places.entry(place).or_default();
                match runs.last_mut() {
                    Some(last) if last.lines.end > index => {}
                    Some(last) if last.lines.end == index && last.var == var => last.lines.end += 1,
                    _ => runs.push(Run { lines: index..index + 1, var }),
                }
            }
        }
        Self { places }
    }

    /// How many values of `class` are live before each line, in a register or not.
    pub fn pressure(&self, class: Class, line_count: usize) -> Vec<u32> {
        let mut counts = vec![0; line_count];
        let mut seen = HashMap::<Var, HashSet<usize>>::new();
        for run in self.places.iter().filter(|(place, _)| place.1 == class).flat_map(|(_, runs)| runs) {
            let seen = seen.entry(run.var).or_default();
            run.lines.clone().filter(|&line| seen.insert(line)).for_each(|line| counts[line] += 1);
        }
        counts
    }
}
