//! What each register and spill slot holds at each line, found by walking back from every read to its write.

use hashbrown::{HashMap, HashSet};
use kempe_codegen::{Mention, TracedLine};
use kempe_ir::Var;
use kempe_regalloc::{Class, Location};
use std::collections::btree_map::{BTreeMap, Entry};

/// Once this many lines are covered, further slots go without their ranges.
const BUDGET: usize = 20_000_000;

/// Consecutive lines before each of which a place holds one variable.
pub struct Run {
    pub lines: std::ops::Range<usize>,
    pub var: Var,
}

pub struct Ranges {
    /// Registers come before slots.
    pub places: BTreeMap<(Location, Class), Vec<Run>>,
}

impl Ranges {
    pub fn new(lines: &[TracedLine]) -> Self {
        let mut predecessors = vec![Vec::new(); lines.len()];
        let mut reads = BTreeMap::<_, Vec<_>>::new();
        for (index, line) in lines.iter().enumerate() {
            line.successors.iter().filter(|&&next| next < lines.len()).for_each(|&next| predecessors[next].push(index));
            line.reads
                .iter()
                .for_each(|read| reads.entry((read.location, read.class)).or_default().push((index, read.var)));
        }
        let (mut places, mut covered) = (BTreeMap::new(), 0);
        for (place, mut pending) in reads {
            if covered > BUDGET {
                break;
            }
            let mut held = BTreeMap::new();
            while let Some((line, var)) = pending.pop() {
                if let Entry::Vacant(entry) = held.entry(line) {
                    entry.insert(var);
                    let writes = |write: &Mention| (write.location, write.class) == place;
                    let earlier = predecessors[line].iter().filter(|&&from| !lines[from].writes.iter().any(writes));
                    pending.extend(earlier.map(|&from| (from, var)));
                }
            }
            covered += held.len();
            places.insert(place, runs(held));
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

fn runs(held: BTreeMap<usize, Var>) -> Vec<Run> {
    let mut runs = Vec::<Run>::new();
    for (line, var) in held {
        match runs.last_mut() {
            Some(last) if last.lines.end == line && last.var == var => last.lines.end += 1,
            _ => runs.push(Run { lines: line..line + 1, var }),
        }
    }
    runs
}
