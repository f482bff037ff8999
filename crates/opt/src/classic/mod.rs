//! The textbook passes, on variables that may be assigned many times. An analysis that would exceed its linear budget
//! makes its pass do nothing.

pub mod constants;
pub mod copies;
pub mod dead;
mod dominating;
pub mod local;
pub mod subexpressions;
