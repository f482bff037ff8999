//! Checks that the programs of a default run execute everything that the generator is meant to reach.

use crate::behaviour::{Ending, FUEL, OWN_REASONS, host_call, observe, ordered_place, runner};
use crate::generate::Dialect;
use crate::{JIT_CASES, SIMULATED_CASES, program};
use kempe::ir::{AbiType, AtomicOp, BasicBlock, BinaryOp, Call, Condition, Function, Op, Operand, Overflow, UnaryOp};
use kempe::{Compiler, Module, Type, X86_64};
use std::collections::BTreeSet;

/// The first so many programs are enough, and both the JIT and the simulator run them.
const REACHING_CASES: u64 = 150;
const _: () = assert!(REACHING_CASES <= JIT_CASES && REACHING_CASES <= SIMULATED_CASES);

/// Words for what has been executed.
#[derive(Default)]
struct Reached(BTreeSet<String>);

impl Reached {
    fn by(numbers: impl Iterator<Item = u64>) -> Self {
        let mut reached = Self::default();
        numbers.for_each(|number| reached.program(&program(number).0));
        reached
    }

    fn note(&mut self, what: impl Into<String>) {
        self.0.insert(what.into());
    }

    fn program(&mut self, module: &Module) {
        let (mut probed, mut blocks, mut finished) = (module.clone(), Vec::new(), BTreeSet::new());
        let probe = probed.declarations.symbol("probe");
        for (function, copy) in module.functions.iter().zip(&mut probed.functions) {
            for (id, block) in &function.blocks {
                copy.blocks[id].insts.push(host_call(probe, &[Operand::int(Type::I64, blocks.len() as i64)]));
                blocks.push((function, block));
            }
        }
        let mut runner = runner(FUEL).host_function("probe", |call| {
            finished.insert(call.take::<1>()?[0] as usize);
            Ok(0)
        });
        let Ok(behaviour) = observe(|entry, out| runner.interpret(&[probed], entry, out)) else { return };
        drop(runner);
        if let Ending::Trap(Some(reason)) = behaviour.ending {
            self.note(reason);
        }
        finished.into_iter().for_each(|index| self.block(module, blocks[index].0, blocks[index].1));
    }

    fn block(&mut self, module: &Module, function: &Function, block: &BasicBlock) {
        for inst in &block.insts {
            let name = inst.op.name();
            self.note(name);
            if let Some(dest) = inst.dest {
                self.note(format!("{name} to {}", function.vars[dest].ty));
            } else {
                self.note(format!("{name} to nothing"));
            }
            match (&inst.op, ordered_place(&inst.op)) {
                (Op::Call(call), _) => self.call(module, "call", call),
                (Op::Overflows(_, a, _), _) => self.note(format!("{name} of {}", function.type_of(*a))),
                (_, Some((size, place))) => {
                    self.note(format!("ordered {name} of {size}"));
                    self.note(match place.base {
                        Operand::Slot(..) => format!("ordered {name} in a slot"),
                        Operand::Symbol(..) => format!("ordered {name} in a global"),
                        _ => format!("ordered {name} through a pointer"),
                    });
                }
                _ => {}
            }
        }
        if let Some(call) = block.terminator.tail_call() {
            let kind = if module.declarations.symbols[function.symbol].is_tail { "tail" } else { "ordinary" };
            self.call(module, &format!("{kind} tailcall"), call);
            if call.target() == Some(function.symbol) {
                self.note("own tailcall");
            }
        }
        for odds in &block.odds {
            self.note(format!("odds {odds} among {}", if block.odds.len() == 2 { "two" } else { "more" }));
        }
    }

    fn call(&mut self, module: &Module, how: &str, call: &Call) {
        let declarations = &module.declarations;
        let callee = match call.target() {
            None => "a pointer",
            Some(callee) if declarations.symbols[callee].is_tail => "a tail function",
            Some(callee) if module.function(declarations.name(callee)).is_some() => "an ordinary function",
            Some(callee) if declarations.symbols[callee].declared.is_some() => "a declared host function",
            Some(_) => "a host function",
        };
        self.note(format!("{how} of {callee}"));
        if call.args.len() > 14 {
            self.note(format!("{how} with many arguments"));
        }
        for (role, abi) in call.args.iter().map(|arg| ("with", arg.abi)).chain(call.result.map(|abi| ("for", abi))) {
            let kind = match abi {
                AbiType::Value(ty) => ty.name(),
                AbiType::Narrow(_) => "a narrow integer",
                AbiType::Env => "an environment",
                AbiType::Aggregate(aggregate) => {
                    let size = declarations.aggregates[aggregate].size;
                    self.note(format!("{size} bytes"));
                    self.note(format!("{role} {} words{}", size.div_ceil(8), if size % 2 == 1 { ", odd" } else { "" }));
                    if size <= 16 { "a small aggregate" } else { "a large aggregate" }
                }
                _ => panic!("{abi:?} is new"),
            };
            self.note(format!("{how} {role} {kind}"));
        }
    }

    fn assert_has(&self, wanted: impl IntoIterator<Item = String>) {
        let missed: Vec<_> = wanted.into_iter().filter(|what| !self.0.contains(what)).collect();
        assert!(missed.is_empty(), "no program executes {missed:?}");
    }
}

/// Each of `firsts` with each of `seconds`.
fn pairs(firsts: &[&str], seconds: &[&str]) -> Vec<String> {
    firsts.iter().flat_map(|first| seconds.iter().map(move |second| format!("{first} {second}"))).collect()
}

/// Every operator, with each type that it has.
fn arithmetic() -> Vec<String> {
    let mut wanted = Vec::from_iter(Condition::ALL.iter().map(Condition::to_string));
    for &ty in Type::ALL {
        let unary = UnaryOp::ALL.iter().filter(|op| Type::ALL.iter().any(|&from| op.accepts(from, ty)));
        wanted.extend(unary.map(|op| format!("{op} to {ty}")));
        wanted.extend(BinaryOp::ALL.iter().filter(|op| op.accepts(ty)).map(|op| format!("{op} to {ty}")));
        wanted.extend(Overflow::ALL.iter().filter(|_| !ty.is_float()).map(|op| format!("{op} of {ty}")));
    }
    wanted
}

#[test]
fn the_native_programs_reach_everything() {
    let reached = Reached::by(0..REACHING_CASES);
    reached.assert_has(arithmetic());
    reached.assert_has(["select", "memcopy", "alloca", "vastart", "vaarg", "fence", "own tailcall"].map(String::from));
    reached.assert_has(OWN_REASONS.map(String::from));
    reached.assert_has(pairs(&["odds 0", &format!("odds {}", i64::MAX)], &["among two", "among more"]));

    let updates: Vec<_> = AtomicOp::ALL.iter().map(|op| op.name()).chain(["atomic_cas"]).collect();
    reached.assert_has(pairs(&updates, &["to i32", "to i64", "to nothing"]));
    reached.assert_has(pairs(&["ordered load", "ordered store"], &["of 1", "of 2"]));
    let accesses = pairs(&["ordered"], &[&updates[..], &["load", "store", "atomic_load", "atomic_store"]].concat());
    let accesses: Vec<_> = accesses.iter().map(String::as_str).collect();
    reached.assert_has(pairs(&accesses, &["of 4", "of 8", "in a slot", "in a global", "through a pointer"]));

    let calls = ["call", "tail tailcall", "ordinary tailcall"];
    let callees = ["of a pointer", "of a tail function", "of an ordinary function", "of a declared host function"];
    reached.assert_has(pairs(&calls, &callees));
    reached.assert_has(pairs(&calls, &["with many arguments", "with an environment"]));
    for kind in ["i32", "i64", "f32", "f64", "a narrow integer", "a small aggregate", "a large aggregate"] {
        reached.assert_has(pairs(&calls, &[&format!("with {kind}"), &format!("for {kind}")]));
    }
    reached.assert_has((0..=16).map(|size| format!("{size} bytes")));
    reached.assert_has(pairs(&["with", "for"], &["0 words", "1 words", "1 words, odd", "2 words", "2 words, odd"]));
}

#[test]
fn the_programs_for_the_first_target_reach_all_that_it_expands() {
    let reached = Reached::by((0..SIMULATED_CASES).filter(|&number| !Dialect::of(number).is_full()));
    reached.assert_has(arithmetic().into_iter().chain(["own tailcall".into()]));
}

#[test]
fn arithmetic_is_paired_with_its_branch_on_overflow() {
    let mut compiler = Compiler::new().target(X86_64::default());
    let mut has_jump =
        |number| compiler.compile(program(number).0).unwrap().text.split_whitespace().any(|word| word == "jo");
    assert!((0..REACHING_CASES).any(&mut has_jump));
}
