//! What a pass is, and what it is given.

use crate::surroundings::Surroundings;
use bumpalo::Bump;
use kempe_dataflow::{Flow, Problem, Renaming, Solution, Solver};
use kempe_ir::{Declarations, Error, Function};

/// Word operations that an analysis may take: this many for each instruction, and a million besides.
const WORK_PER_INSTRUCTION: u64 = 100;
const FREE_WORK: u64 = 1 << 20;

/// The state that a pass needs its function in. The pipeline converts it first if need be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Variables may be assigned many times, and blocks have no parameters.
    #[default]
    Variables,
    /// SSA form, with every block reachable and no jump to the entry. The pass must keep it so, or call
    /// [`Context::leave_ssa`].
    Ssa,
    /// Either. A pass that is given SSA form has the same duty.
    Any,
}

/// A transformation of one function. It must keep the function's meaning, and keep it passing the verifier.
pub trait Pass: Send + Sync {
    /// Its name in pipelines, timings and errors.
    fn name(&self) -> &str;

    /// The state that it needs.
    fn form(&self) -> Form {
        Form::Variables
    }

    /// Transforms `function`.
    fn run(&self, function: &mut Function, context: &mut Context) -> Result<(), Error>;
}

/// Memory that is reused from function to function.
#[derive(Default)]
pub struct Workspace {
    pub(crate) flow: Flow,
    pub(crate) renaming: Renaming,
    /// Only ever reached through `&mut self`. The lock is there to make the workspace `Sync`.
    pub(crate) scratch: std::sync::Mutex<Bump>,
    /// How many dataflow problems have been solved.
    pub analyses: u64,
}

/// What a pass can know beyond its function.
pub struct Context<'a> {
    pub(crate) surroundings: &'a Surroundings<'a>,
    pub(crate) flow: &'a mut Flow,
    pub(crate) renaming: &'a mut Renaming,
    pub(crate) scratch: &'a Bump,
    pub(crate) analyses: &'a mut u64,
    pub(crate) is_ssa: bool,
    /// Whether the function calls `setjmp`, so that its memory must stay as written.
    pub(crate) returns_twice: bool,
    /// For the inliner, whether `share-slots` is yet to come, with no user's pass before it. Only then are lifetimes worth marking.
    pub(crate) will_share_slots: bool,
}

impl<'a> Context<'a> {
    /// The module's symbols, types and files.
    pub fn declarations(&self) -> &'a Declarations {
        self.surroundings.declarations
    }

    /// The control-flow graph, dominators and loops of `function`. They are recomputed only if its shape has changed.
    pub fn flow(&mut self, function: &Function) -> &Flow {
        self.flow.update(function)
    }

    /// Says that the function may no longer be in SSA form. It is rebuilt when a later pass needs it.
    pub fn leave_ssa(&mut self) {
        self.is_ssa = false;
    }

    /// Solves a problem about `function`, or gives up if that would take more than linear work.
    pub fn solve<P: Problem>(&mut self, function: &Function, problem: &P) -> Option<Solution<P::Fact>> {
        *self.analyses += 1;
        Solver::new().solve_within(self.flow.update_cfg(function), problem, budget(function)).ok()
    }
}

pub(crate) fn budget(function: &Function) -> u64 {
    FREE_WORK + WORK_PER_INSTRUCTION * function.size() as u64
}
