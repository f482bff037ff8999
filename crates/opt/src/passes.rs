//! The table of built-in passes, and the order in which each level runs them.

use crate::classic::local::Powers;
use crate::{Context, Form, Pass, classic, shape, ssa};
use kempe_ir::{Error, Function};

#[derive(Clone, Copy)]
pub struct Builtin {
    pub name: &'static str,
    pub summary: &'static str,
    form: Form,
    run: fn(&mut Function, &mut Context),
}

impl Pass for Builtin {
    fn name(&self) -> &str {
        self.name
    }

    fn form(&self) -> Form {
        self.form
    }

    fn run(&self, function: &mut Function, context: &mut Context) -> Result<(), Error> {
        (self.run)(function, context);
        Ok(())
    }
}

const fn pass(name: &'static str, form: Form, run: fn(&mut Function, &mut Context), summary: &'static str) -> Builtin {
    Builtin { name, summary, form, run }
}

pub const ENTER_SSA: &str = "ssa";
pub const LEAVE_SSA: &str = "leave-ssa";
pub const INLINE: &str = "inline";
pub const SHARE_SLOTS: &str = "share-slots";

#[rustfmt::skip]
pub const ALL: &[Builtin] = {
    use Form::{Any, Ssa, Variables};
    use classic::local;
    &[
        pass("promote", Any, shape::promote::run, "turn stack slots that do not escape into variables"),
        pass("split-slots", Any, shape::promote::split, "the same, also breaking up block copies of small slots"),
        pass("simplify-cfg", Any, shape::cleanup::run, "fold branches, skip empty blocks and merge chains"),
        pass("share-traps", Any, shape::traps::share, "make the branches to equal traps go to one block"),
        pass("strength", Any, shape::strength::run, "multiply and divide by constants with cheaper operations"),
        pass("trim", Any, shape::dead::trim, "remove assignments to variables that nothing reads"),
        pass("dce", Any, shape::dead::run, "remove all that no effect depends on, dead cycles included"),
        pass("lvn", Variables, |f, cx| local::run(f, cx, Powers::ALL), "local value numbering, with the next three"),
        pass("local-copy-prop", Variables, |f, cx| local::run(f, cx, Powers::COPIES), "propagate copies in a block"),
        pass("local-const-prop", Variables, |f, cx| local::run(f, cx, Powers::CONSTANTS), "propagate and fold constants in a block"),
        pass("algebra", Variables, |f, cx| local::run(f, cx, Powers::ALGEBRA), "apply algebraic identities in a block"),
        pass("local-dce", Variables, classic::dead::run, "remove assignments that liveness shows dead"),
        pass("const-prop", Variables, classic::constants::run, "propagate constants along reaching definitions"),
        pass("cse", Variables, classic::subexpressions::run, "reuse available expressions"),
        pass("copy-prop", Variables, classic::copies::propagate, "propagate available copies"),
        pass("fuse-copies", Variables, classic::copies::fuse, "compute straight into the variable that is copied to"),
        pass(ENTER_SSA, Ssa, |_, _| {}, "convert to SSA form"),
        pass(LEAVE_SSA, Variables, |_, _| {}, "replace block parameters by copies"),
        pass(INLINE, Ssa, ssa::inline::run, "inline calls, callees first, and remove unused private definitions"),
        pass("tail-calls", Ssa, ssa::tail_calls::run, "turn self tail calls into loops"),
        pass("sccp", Ssa, ssa::sccp::run, "sparse conditional constant propagation"),
        pass("gvn", Ssa, ssa::gvn::run, "global value numbering of values and loads, and partial redundancies"),
        pass("dse", Ssa, ssa::dead_stores::run, "remove stores that nothing reads"),
        pass("switch", Ssa, ssa::switches::run, "recover switches from trees of comparisons"),
        pass("thread", Ssa, ssa::duplicate::thread, "jump past branches that an edge decides"),
        pass("rotate", Ssa, ssa::duplicate::rotate, "move each loop's test to its bottom"),
        pass("if-convert", Ssa, ssa::selects::run, "turn short diamonds into selects"),
        pass("licm", Ssa, ssa::invariants::run, "hoist invariants out of loops, while registers last"),
        pass(SHARE_SLOTS, Ssa, ssa::share_slots::run, "overlay stack slots whose lifetimes are disjoint"),
        pass("sink", Ssa, ssa::sink::run, "move computations to the paths that use them"),
    ]
};

pub const O1: &str = "promote lvn trim promote simplify-cfg fuse-copies const-prop simplify-cfg cse copy-prop lvn strength dce fuse-copies simplify-cfg share-traps";

pub const O2: &str = "promote ssa simplify-cfg switch gvn dce tail-calls inline split-slots ssa simplify-cfg sccp gvn dce \
    thread simplify-cfg tail-calls switch if-convert rotate licm gvn dse strength dce share-slots simplify-cfg share-traps sink";
