//! Finds the functions in which a call may return twice. Their memory must stay as the source has it.
//!
//! The IR has no mark for `setjmp` and its kin, so they are known by name, and followed through pointers as far as one
//! module can see. A wrong guess that a call returns twice costs only speed.

use crate::{Call, DataItem, Declarations, Function, Module, Operand, Symbol};
use hashbrown::HashSet;

/// Run-time libraries put prefixes of their own before these, as in `rt.setjmp` and `__sigsetjmp`.
const NAMES: [&str; 5] = ["setjmp", "set_jmp", "savectx", "vfork", "getcontext"];

/// What a module's declarations know about functions that return twice.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReturnsTwice {
    /// Every function asks whether there are any, and a bit set would scan the whole module to answer.
    symbols: HashSet<Symbol>,
    has_longjmp: bool,
    /// Whether any call through a pointer may reach one of them.
    is_address_taken: bool,
}

/// It is derived from the rest of the module, so it never tells two modules apart.
impl PartialEq for ReturnsTwice {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl ReturnsTwice {
    pub fn declare(&mut self, symbol: Symbol, name: &str) {
        let holds = |part: &str| name.as_bytes().windows(part.len()).any(|at| at.eq_ignore_ascii_case(part.as_bytes()));
        // Few names have the `j`, `x` or `v` that each of these has.
        if !name.bytes().any(|byte| matches!(byte | 0x20, b'j' | b'x' | b'v')) {
            return;
        }
        if NAMES.into_iter().any(holds) {
            self.symbols.insert(symbol);
        }
        self.has_longjmp |= holds("longjmp");
    }

    fn is_taken_in(&self, function: &Function) -> bool {
        let mut is_taken = false;
        function.taken_symbols(|symbol| is_taken |= self.symbols.contains(&symbol));
        is_taken
    }
}

impl Declarations {
    /// Whether `function` may call `setjmp` or one of its kin.
    pub fn calls_returns_twice(&self, function: &Function) -> bool {
        let known = &self.returns_twice;
        if known.symbols.is_empty() {
            // The `setjmp` that goes with a `longjmp` may arrive from another unit as a pointer.
            let may_be_setjmp = |call: &Call| call.target().is_none() && call.result.is_some() && !call.args.is_empty();
            return known.has_longjmp && function.calls().any(may_be_setjmp);
        }
        let mut has_indirect_call = false;
        for call in function.calls() {
            match call.callee {
                Operand::Symbol(callee, _) if known.symbols.contains(&callee) => return true,
                Operand::Symbol(..) => {}
                Operand::Var(_) | Operand::Const(_) | Operand::Slot(..) => has_indirect_call = true,
            }
        }
        has_indirect_call && (known.is_address_taken || known.is_taken_in(function))
    }
}

impl Module {
    /// Tells the declarations whether a pointer to `setjmp` can pass from one function to another. Not part of the
    /// stable interface.
    #[doc(hidden)]
    pub fn find_pointers_to_setjmp(&mut self) {
        let known = &mut self.declarations.returns_twice;
        let mut in_data = self.data.iter().flat_map(|data| &data.items).filter_map(DataItem::symbol);
        known.is_address_taken = !known.symbols.is_empty()
            && (in_data.any(|symbol| known.symbols.contains(&symbol))
                || self.functions.iter().any(|function| known.is_taken_in(function)));
    }
}
