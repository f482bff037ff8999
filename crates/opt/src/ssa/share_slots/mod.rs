//! Lets stack slots whose lifetimes are disjoint share frame space: stack colouring.
//!
//! What the code [does with each slot](accesses) gives their [lifetimes], those give an interference graph, and
//! [colouring it](layout) gives each slot an offset. Slots that then overlap become one slot, so the result is ordinary
//! IR with no lifetime marks. One slot says less about aliasing than several, which is why this pass comes late.
//!
//! The cost is linear: past the budget, only the largest slots are tried.

mod accesses;
mod layout;
mod lifetimes;

use crate::Context;
use accesses::Accesses;
use cranelift_entity::entity_impl;
use kempe_ir::Function;

/// Each attempt has this many times fewer slots than the one that ran out of budget. Edges fall with the square.
const RETREAT: usize = 4;

/// A slot that may share. They are numbered from the largest to the smallest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
struct Candidate(u32);
entity_impl!(Candidate);

pub fn run(function: &mut Function, context: &mut Context) {
    // After `longjmp`, a slot is read on a path that the graph does not show.
    if function.slots.len() > 1 && !context.returns_twice {
        let mut accesses = Accesses::new(function, context);
        while accesses.slots.len() > 1 {
            if let Some(graph) = lifetimes::interference(function, &accesses, context) {
                function.remove_lifetime_marks();
                return layout::overlay(function, &accesses.slots, &graph);
            }
            accesses.keep_largest(accesses.slots.len() / RETREAT);
        }
    }
    function.remove_lifetime_marks();
}
