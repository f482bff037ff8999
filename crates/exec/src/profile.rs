//! How often each way out of each block is taken.

use cranelift_entity::SecondaryMap;
use kempe_ir::{Block, Function, Module, Symbol};

/// By unit, function, block and way.
pub(crate) struct Profile(Vec<SecondaryMap<Symbol, SecondaryMap<Block, Vec<u64>>>>);

impl Profile {
    pub fn new(units: &[Module]) -> Self {
        Self(vec![SecondaryMap::new(); units.len()])
    }

    pub fn count(&mut self, unit: usize, function: &Function, block: Block, way: usize) {
        let ways = function.blocks[block].terminator.jumps().len();
        if ways > 1 {
            let counts = &mut self.0[unit][function.symbol][block];
            counts.resize(ways, 0);
            counts[way] += 1;
        }
    }

    /// Makes the counts the odds of each branch and switch that was reached. The others keep theirs.
    pub fn write_to(self, units: &mut [Module]) {
        for (unit, counts) in units.iter_mut().zip(self.0) {
            for function in &mut unit.functions {
                for (block, counts) in counts[function.symbol].iter().filter(|(_, counts)| !counts.is_empty()) {
                    function.blocks[block].odds = counts[..].into();
                }
            }
        }
    }
}
