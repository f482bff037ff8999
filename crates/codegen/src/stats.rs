//! Instruction counts, by kind.

const NAMES: [&str; 7] = ["instructions", "spills", "reloads", "saves", "restores", "moves", "remats"];

/// How many instructions of each kind a program holds, or executed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// All of them.
    pub instructions: u64,
    /// Stores to spill slots.
    pub spills: u64,
    /// Loads from spill slots.
    pub reloads: u64,
    /// Stores of callee-saved registers.
    pub saves: u64,
    /// Loads of callee-saved registers.
    pub restores: u64,
    /// Copies between registers.
    pub moves: u64,
    /// Constants that the allocator repeated.
    pub remats: u64,
}

impl Counts {
    /// The instructions that exist only because registers are few.
    pub fn overhead(&self) -> u64 {
        [self.spills, self.reloads, self.saves, self.restores, self.moves, self.remats]
            .into_iter()
            .fold(0, u64::saturating_add)
    }

    /// Each count with its name.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        let Self { instructions, spills, reloads, saves, restores, moves, remats } = *self;
        NAMES.into_iter().zip([instructions, spills, reloads, saves, restores, moves, remats])
    }

    /// The counts that `count` gives for each name.
    pub fn from_named(count: impl FnMut(&'static str) -> u64) -> Self {
        let [instructions, spills, reloads, saves, restores, moves, remats] = NAMES.map(count);
        Self { instructions, spills, reloads, saves, restores, moves, remats }
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.instructions += other.instructions;
        self.spills += other.spills;
        self.reloads += other.reloads;
        self.saves += other.saves;
        self.restores += other.restores;
        self.moves += other.moves;
        self.remats += other.remats;
    }
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut total = Self::default();
        parts.for_each(|part| total += part);
        total
    }
}
