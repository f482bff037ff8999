//! What a machine must provide.

use crate::binary::Fragment;
use crate::{Checked, Convention, Finished, Optional, Output, Platform, Selector};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::BitSet;
use kempe_ir::{Data, Declarations, Error, File, Function, Module, Op, Operand, Position, Symbol, Var};
use kempe_regalloc::RegisterFile;

/// A machine to generate code for.
///
/// Copies, constants, calls, variadics, jumps and returns are selected by shared code, and reach the target only as
/// [`Line`](crate::Line)s to print. Edits may come between any two instructions, so none may leave state such as flags
/// for the next: a comparison and its branch are one `Op`.
pub trait Target: Send + Sync + Sized + 'static {
    /// One of the machine's own instructions, without its registers.
    type Op: Send + Sync;

    /// The registers: [`INT`](crate::INT) and [`FLOAT`](crate::FLOAT). A function with `alloca` has a dynamic frame,
    /// for which the target may keep a frame pointer back.
    fn registers(&self, has_dynamic_frame: bool) -> &RegisterFile;

    /// How functions call each other.
    fn convention(&self) -> &Convention;

    /// Emits the instructions for `dest = op`. It is arithmetic, a load, a store, a block copy, an `alloca`, or
    /// something that the target [`selects`](Self::selects) by choice. A volatile access comes as a plain one.
    fn select(&self, selector: &mut Selector<Self>, dest: Option<Var>, op: &Op);

    /// Whether [`select`](Self::select) takes an optional operation. By default it takes none. Answer `false` for any that
    /// you do not know, since there will be more.
    fn selects(&self, _operation: Optional) -> bool {
        false
    }

    /// Whether a branch on overflow comes to [`select_checked`](Self::select_checked), with its arithmetic.
    #[doc(hidden)]
    fn has_checked_arithmetic(&self) -> bool {
        false
    }

    /// Emits instructions that write the result, and of which the last goes to the first successor if it overflowed.
    #[doc(hidden)]
    fn select_checked(&self, selector: &mut Selector<Self>, _: Checked) {
        selector.unsupported("the target has no checked arithmetic");
    }

    /// Whether the target prints tail calls, and the code with which a `tail` function pops its arguments.
    #[doc(hidden)]
    fn has_tail_calls(&self) -> bool {
        false
    }

    /// Makes the target's own last changes to a function before selection. They must keep its SSA form and its blocks.
    /// `pieces` are the indices of the parameters that came as parts of aggregates.
    #[doc(hidden)]
    fn prepare(&self, _: &Unit, _: &mut Function, _pieces: &[usize]) {}

    /// Emits instructions, of which the last goes to the first successor if `condition` is not zero.
    fn select_branch(&self, selector: &mut Selector<Self>, condition: Operand);

    /// Emits instructions, of which the last goes to the successor of the case that equals `value`, or else to the
    /// last successor. The cases are in increasing order, and dense enough for a table.
    fn select_switch(&self, selector: &mut Selector<Self>, value: Operand, cases: &[i64]);

    /// Emits instructions that put the address of this thread's `symbol`, plus `offset`, in `dest`. By default it is a
    /// [constant](crate::Line::Constant) like any other address.
    #[doc(hidden)]
    fn select_thread_local(&self, selector: &mut Selector<Self>, dest: Var, symbol: Symbol, offset: i32) {
        selector.constant(dest, Operand::Symbol(symbol, offset));
    }

    /// Prints what comes before a unit's functions.
    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String);

    /// Prints one function.
    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output);

    /// The platform, if the target can [encode](Self::encode_function) for one.
    #[doc(hidden)]
    fn platform(&self) -> Option<Platform> {
        None
    }

    /// Encodes one function, and counts its instructions in `out`.
    #[doc(hidden)]
    fn encode_function(&self, _function: &Finished<Self::Op>, _out: &mut Output) -> Option<Fragment> {
        None
    }
}

/// What errors call a target.
pub(crate) fn name_of<T: Target>() -> &'static str {
    let path = std::any::type_name::<T>();
    path.split('<').next().and_then(|plain| plain.rsplit("::").next()).unwrap_or(path)
}

#[cold]
pub(crate) fn fail_in(declarations: &Declarations, function: &Function, position: Position, problem: &str) -> Error {
    declarations.error(position, format!("in function `{}`: {problem}", declarations.name(function.symbol)))
}

/// What code generation needs to know about the module around a function.
pub struct Unit<'a> {
    declarations: &'a Declarations,
    defined: BitSet<Symbol>,
    /// The logarithm of each data object's alignment, as far as it is known.
    alignments: SecondaryMap<Symbol, u8>,
    pub(crate) file_numbers: SecondaryMap<File, u32>,
}

impl<'a> Unit<'a> {
    /// Describes `module`.
    pub fn new(module: &'a Module) -> Self {
        let symbols =
            module.functions.iter().map(|function| function.symbol).chain(module.data.iter().map(|data| data.symbol));
        Self::defining(&module.declarations, symbols).aligning(&module.data)
    }

    /// Describes a module that defines `symbols`, for a caller that has taken its functions out.
    pub fn defining(declarations: &'a Declarations, symbols: impl IntoIterator<Item = Symbol>) -> Self {
        let mut defined = BitSet::default();
        symbols.into_iter().for_each(|symbol| _ = defined.insert(symbol));
        Self { declarations, defined, alignments: SecondaryMap::new(), file_numbers: declarations.file_numbers() }
    }

    /// Lets code count on the alignment of `data`. Not part of the stable interface.
    #[doc(hidden)]
    pub fn aligning(mut self, data: &[Data]) -> Self {
        for data in data {
            self.alignments[data.symbol] = data.align.trailing_zeros() as u8;
        }
        self
    }

    /// What the address of `symbol` is known to be a multiple of.
    #[inline]
    pub(crate) fn alignment(&self, symbol: Symbol) -> u64 {
        1 << self.alignments[symbol]
    }

    /// The module's symbols, types and files.
    #[inline]
    pub fn declarations(&self) -> &'a Declarations {
        self.declarations
    }

    /// Whether the module defines `symbol`.
    #[inline]
    pub fn defines(&self, symbol: Symbol) -> bool {
        self.defined.contains(symbol)
    }
}
