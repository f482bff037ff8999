//! Where a constant is put in a register: outside the loops, once for its neighbours, or right at its use.

use super::Selector;
use crate::Target;
use kempe_dataflow::Loop;
use kempe_ir::{Block, Operand, Var};
use kempe_regalloc::Inst;

/// A block counts as part of its loop's usual path if it runs on this share of the iterations.
const USUAL_SHARE: f32 = 0.3;
/// This many constants may wait for another use, each for this many statements. More would crowd out other values.
const MOST_SHARED: usize = 4;
const LONGEST_WAIT: usize = 24;

/// A constant that `inst` puts in `var`, for the statement whose instructions are `group`.
#[derive(Clone, Copy)]
pub(super) struct Made {
    value: Operand,
    var: Var,
    inst: Inst,
    group: usize,
}

impl<T: Target> Selector<'_, T> {
    /// A virtual register that holds `operand`. A constant is made outside the loops where that pays.
    #[inline]
    pub fn register(&mut self, operand: Operand) -> Var {
        operand.as_var().unwrap_or_else(|| match self.home_for_constants() {
            Some(home) => self.hoist(home, operand),
            None => self.register_here(operand),
        })
    }

    /// Whether [`register`](Self::register) would make a constant outside the loop.
    #[inline]
    pub(crate) fn hoists_constants(&self) -> bool {
        self.home_for_constants().is_some()
    }

    pub(super) fn register_here(&mut self, operand: Operand) -> Var {
        operand.as_var().unwrap_or_else(|| {
            let var = self.temporary(self.ty(operand));
            self.copy(var, operand);
            var
        })
    }

    pub(super) fn is_usual(&self, block: Block, within: Loop) -> bool {
        self.frequencies.block(block) >= USUAL_SHARE * self.frequencies.block(self.flow.loops.header(within))
    }

    fn home_for_constants(&self) -> Option<Block> {
        let outwards = |&block: &Block| {
            let within = self.flow.loops.innermost(block)?;
            let pays = self.is_usual(block, within) && !self.memory.calling_loops.contains(within);
            self.flow
                .dominators
                .parent(self.flow.loops.header(within))
                .filter(|&outside| pays && self.flow.loops.depth(outside) < self.flow.loops.depth(block))
        };
        std::iter::successors(Some(self.block), outwards).skip(1).take(8).last()
    }

    fn hoist(&mut self, home: Block, operand: Operand) -> Var {
        self.memory.hoisted.get(&(home, operand)).copied().unwrap_or_else(|| {
            let var = self.temporary(self.ty(operand));
            self.memory.vars[var].block = home;
            self.memory.hoisted.insert((home, operand), var);
            self.memory.hoisted_in[home].push((var, operand));
            var
        })
    }

    /// Like [`register`](Self::register), but nearby uses with no call between them share a constant. That suits a processor
    /// on which many take an instruction or more.
    #[inline]
    pub(crate) fn shared_register(&mut self, value: Operand) -> Var {
        let takes_a_call = |symbol| self.unit.declarations().symbols[symbol].is_thread_local;
        match value {
            Operand::Var(var) => var,
            Operand::Symbol(symbol, _) if takes_a_call(symbol) => self.register(value),
            _ if let Some(home) = self.home_for_constants() => self.hoist(home, value),
            _ => self.share(value),
        }
    }

    /// Selection goes backwards, so each use makes the constant, and takes away the instruction of the use after it.
    fn share(&mut self, value: Operand) -> Var {
        let (recent, group) = (&mut self.memory.recent, self.memory.groups.len());
        recent.retain(|made| group - made.group <= LONGEST_WAIT);
        let var = match recent.iter().position(|made| made.value == value) {
            Some(index) if recent[index].group == group => return recent[index].var,
            Some(index) => {
                let Made { var, inst, .. } = recent.remove(index);
                self.memory.superseded.insert(inst);
                var
            }
            None => {
                recent.drain(..(recent.len() + 1).saturating_sub(MOST_SHARED));
                self.temporary(self.ty(value))
            }
        };
        let inst = Inst::from_u32(self.memory.records.len() as u32);
        self.memory.recent.push(Made { value, var, inst, group });
        self.copy(var, value);
        var
    }
}
