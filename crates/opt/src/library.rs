//! What the passes know about functions of the C library, by name. A function that the module owns is never one of them.

use crate::alias::Place;
use crate::surroundings::Surroundings;
use kempe_ir::Call;

/// They neither keep nor return a pointer that they are given.
const BORROWING: [&str; 10] =
    ["fprintf", "fputs", "fread", "fwrite", "memcmp", "printf", "puts", "strcmp", "strlen", "strncmp"];
/// They keep none, but return the first.
const RETURNING: [&str; 6] = ["memcpy", "memmove", "memset", "strcat", "strcpy", "strncpy"];
/// They set as many bytes at their first argument as the third says, and do not read them.
const FILLING: [&str; 2] = ["memcpy", "memset"];

impl Surroundings<'_> {
    fn library_name(&self, call: &Call) -> Option<&str> {
        call.target().filter(|&callee| !self.own_symbols.contains(callee)).map(|callee| self.declarations.name(callee))
    }

    /// Whether the callee has finished with the pointers that it is given when it returns.
    pub fn only_borrows(&self, call: &Call, is_result_used: bool) -> bool {
        self.library_name(call)
            .is_some_and(|name| BORROWING.contains(&name) || (!is_result_used && RETURNING.contains(&name)))
    }

    /// The bytes that the first argument points to, if the callee sets them all and does not read them through it.
    pub fn filled_place(&self, call: &Call) -> Option<Place> {
        let [to, _, size] = call.args[..] else { return None };
        let size = size.value.as_int()?.try_into().ok()?;
        FILLING.contains(&self.library_name(call)?).then(|| Place::new(to.value, size))
    }
}
