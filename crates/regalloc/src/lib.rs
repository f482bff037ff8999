//! Graph-colouring register allocation for any machine code.
//!
//! Describe the code through [`MachineCode`] and the registers in a [`RegisterFile`]. An [`Allocator`] ([`Split`] or
//! [`Irc`]) gives an [`Allocation`]: a place for each operand, and the moves to insert. [`check`] proves one right.
//! The code need not be in SSA form, and may have critical edges, irreducible loops and unreachable blocks.
//!
//! ```
//! use kempe_regalloc::{Allocator, Class, Listing, Operand, RegisterClass, RegisterFile, Split, check};
//!
//! let file = RegisterFile::new([RegisterClass::new("int", ["r0", "r1"])]);
//! let mut code = Listing::default();
//! let [a, b, c] = [(); 3].map(|()| code.add_var(Class::new(0)));
//! code.push(&[Operand::write(a)]);
//! code.push(&[Operand::write(b)]);
//! code.push(&[Operand::write(c)]);
//! code.push(&[Operand::read(b), Operand::read(c)]);
//! code.push(&[Operand::read(a)]);
//! code.end_block(&[]);
//!
//! let allocation = Split::default().allocate(&code, &file)?;
//! check(&code, &file, &allocation)?;
//! assert_eq!(allocation.edits().count(), 2); // `a` is spilled and reloaded
//! # Ok::<(), kempe_regalloc::Error>(())
//! ```

mod allocation;
mod checker;
mod code;
mod coloring;
mod error;
mod graph;
mod input;
mod irc;
mod listing;
mod moves;
mod registers;
mod seats;
mod split;

pub use allocation::{Allocation, AllocationBuilder, Edit, Location, Origin, Place, Reason, SpillSlot};
pub use checker::check;
pub use code::{Access, Constraint, Inst, MachineCode, Operand, Role, Timing};
pub use coloring::color;
pub use error::Error;
pub use graph::{ColoredGraph, ColoredNode, InterferenceGraph};
pub use irc::Irc;
pub use kempe_dataflow::{Block, Var};
pub use listing::Listing;
pub use registers::{Class, Reg, RegSet, RegisterClass, RegisterFile};
pub use split::Split;

/// A register allocator. One object serves many functions, and may keep its memory between them.
pub trait Allocator {
    /// Gives every operand a location, or says which instruction's constraints cannot be met.
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error>;

    /// Like [`allocate`](Self::allocate), and also returns the graph that was coloured, if there is one.
    fn explain(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
    ) -> Result<(Allocation, ColoredGraph), Error> {
        Ok((self.allocate(code, registers)?, ColoredGraph::default()))
    }
}
