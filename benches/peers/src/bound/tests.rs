use super::report::Report;
use super::{Cache, Function, Proof, exhaustive, lower_bound};
use crate::contenders::Contender;
use kempe::bench::Program;
use kempe::dataflow::EntityRef;
use kempe::regalloc::{
    Block, Class, Listing, MachineCode, Operand, Reg, RegSet, RegisterClass, RegisterFile, Role, Var,
};
use kempe::{Format, Source};

const VARIABLES: usize = 3;
/// Caller-saved and callee-saved registers. Three of one kind make a pool of the first, and two of the second.
const MACHINES: [(usize, usize); 6] = [(2, 0), (1, 1), (2, 1), (1, 2), (3, 0), (3, 1)];
/// Each block's successors: a line, a fork, a triangle, a diamond, and loops tested at the bottom and at the top.
const SHAPES: [&[&[usize]]; 6] = [
    &[&[]],
    &[&[1, 2], &[], &[]],
    &[&[1, 2], &[2], &[]],
    &[&[1, 2], &[3], &[3], &[]],
    &[&[1], &[1, 2], &[]],
    &[&[1], &[2, 3], &[1], &[]],
];

/// Knuth's linear congruential generator.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % limit
    }

    fn var(&mut self) -> Var {
        Var::new(self.below(VARIABLES))
    }
}

fn machine((caller_saved, callee_saved): (usize, usize)) -> RegisterFile {
    let count = caller_saved + callee_saved;
    let class = RegisterClass::new("int", (0..count).map(|index| format!("r{index}")));
    RegisterFile::new([class.with_callee_saved(RegSet::first(count) - RegSet::first(caller_saved))])
}

fn listing() -> Listing {
    let mut code = Listing::default();
    for _ in 0..VARIABLES {
        code.add_var(Class::new(0));
    }
    code
}

/// What a random function is made of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    /// Calls, parameters and results, on any machine and in any shape.
    Calls,
    /// A loop in a pool of registers, none of them fixed, where only tracers find the moves.
    Loops,
}

fn push_random_inst(code: &mut Listing, random: &mut Random, family: Family, caller_saved: usize) {
    let (a, b, result) = (Operand::read(random.var()), Operand::read(random.var()), Operand::write(random.var()));
    match (random.below(7), family) {
        (0 | 1, _) => code.push_with(Role::Copy, &[result, a], &[]),
        (2 | 3, Family::Calls) => {
            let arguments = [a, b].into_iter().zip(0..random.below(caller_saved + 1) as u8);
            let mut operands: Vec<_> = arguments.map(|(operand, reg)| operand.fixed(Reg::new(reg))).collect();
            operands.extend((random.below(2) == 0).then_some(result.fixed(Reg::new(0))));
            code.push_with(Role::Plain, &operands, &[RegSet::first(caller_saved)])
        }
        (2..=4, Family::Loops) => {
            // As for a block parameter whose old value outlives the making of its new one.
            code.push(&[result, a]);
            code.push(&[a]);
            code.push_with(Role::Copy, &[Operand::write(a.var), Operand::read(result.var)], &[])
        }
        (4, Family::Calls) => code.push(&[result, a]),
        _ => code.push(&[result, a, b]),
    };
}

/// A function that has taken every edge.
fn random_function(random: &mut Random, family: Family) -> Function {
    let (registers, shape) = match family {
        Family::Calls => (MACHINES[random.below(MACHINES.len())], SHAPES[random.below(SHAPES.len())]),
        Family::Loops => ((3, 0), SHAPES[SHAPES.len() - 1 - random.below(2)]),
    };
    let passed = |operand: Operand, reg| if family == Family::Calls { operand.fixed(Reg::new(reg)) } else { operand };
    let (mut code, mut has_constant) = (listing(), false);
    let parameters = (0..registers.0.min(2)).map(|index| passed(Operand::write(Var::new(index)), index as u8));
    code.push(&parameters.collect::<Vec<_>>());
    for &successors in shape {
        for _ in 0..random.below(2 + 6 / shape.len()) {
            if random.below(8) == 0 && !std::mem::replace(&mut has_constant, true) {
                code.push_with(Role::Constant, &[Operand::write(random.var())], &[]);
            } else {
                push_random_inst(&mut code, random, family, registers.0);
            }
        }
        match successors.len() {
            0 => code.push(&[passed(Operand::read(random.var()), 0)]),
            1 => code.push(&[]),
            _ => code.push(&[Operand::read(random.var())]),
        };
        code.end_block(&successors.iter().copied().map(Block::new).collect::<Vec<_>>());
    }
    let mut function = Function::new(&code, &machine(registers));
    let eighths = 1 + random.below(7);
    while function.calls() == 0 || function.blocks().any(|block| function.runs[block].taken.contains(&0)) {
        walk(&mut function, || usize::from(random.below(8) >= eighths));
    }
    function
}

/// Counts one call of `function`, in which `choose` decides each branch.
fn walk(function: &mut Function, mut choose: impl FnMut() -> usize) {
    let mut next = Some(Block::ENTRY);
    while let Some(block) = next {
        let (runs, successors) = (&mut function.runs[block], function.code.successors(block));
        let index = if successors.len() > 1 { choose() } else { 0 };
        runs.started += 1;
        runs.finished += 1;
        next = successors.get(index).copied().inspect(|_| runs.taken[index] += 1);
    }
}

fn bound(function: &Function) -> u64 {
    let bound = lower_bound(function, &mut Cache::default()).unwrap();
    assert_eq!(bound.proof, Proof::Solved);
    bound.overhead
}

/// The bound must never be above the optimum. It must mostly be equal, so that a bound of 0 does not pass.
fn compare_with_exhaustive_search(family: Family, count: usize) {
    let mut random = Random(1);
    let (mut searched, mut equal, mut with_overhead) = (0, 0, 0);
    while searched < count {
        let function = random_function(&mut random, family);
        let Some(optimum) = exhaustive::optimum(&function) else { continue };
        let bound = bound(&function);
        assert!(bound <= optimum, "the bound is {bound}, and {optimum} is possible, in {:?}", function.code);
        searched += 1;
        equal += usize::from(bound == optimum);
        with_overhead += usize::from(optimum > 0);
    }
    println!("the bound is the optimum in {equal} of {count} functions, of which {with_overhead} need overhead");
    assert!(4 * with_overhead > count && 4 * (count - equal) < with_overhead);
}

#[test]
fn the_bound_meets_exhaustive_search_on_calls() {
    compare_with_exhaustive_search(Family::Calls, 300);
}

#[test]
fn the_bound_meets_exhaustive_search_on_loops() {
    compare_with_exhaustive_search(Family::Loops, 100);
}

#[test]
fn a_counter_that_outlives_its_increment_costs_a_move_in_each_round() {
    let (mut code, [counter, next]) = (listing(), [0, 1].map(Var::new));
    code.push(&[Operand::write(counter)]);
    code.end_block(&[Block::new(1)]);
    code.push(&[Operand::write(next), Operand::read(counter)]);
    code.push(&[Operand::read(counter)]);
    code.push_with(Role::Copy, &[Operand::write(counter), Operand::read(next)], &[]);
    code.push(&[]);
    code.end_block(&[Block::new(1), Block::new(2)]);
    code.push(&[]);
    code.end_block(&[]);
    let mut function = Function::new(&code, &machine((4, 0)));
    let mut rounds = 0..100;
    walk(&mut function, || usize::from(rounds.next().is_none()));
    assert_eq!((bound(&function), exhaustive::optimum(&function)), (100, Some(100)));
}

#[test]
fn a_register_that_is_never_restored_costs_only_its_save() {
    let (mut code, var) = (listing(), Var::new(0));
    code.push(&[Operand::write(var)]);
    code.push_with(Role::Plain, &[], &[RegSet::first(1)]);
    code.push(&[Operand::read(var)]);
    code.end_block(&[Block::new(1)]);
    code.push_with(Role::Plain, &[], &[RegSet::first(1)]);
    code.push(&[]);
    code.end_block(&[]);
    let mut function = Function::new(&code, &machine((1, 1)));
    walk(&mut function, || 0);
    assert_eq!(bound(&function), 2);
    function.runs[Block::new(1)].finished = 0;
    assert_eq!(bound(&function), 1);
}

#[test]
fn code_outside_the_model_is_skipped() {
    let [a, b] = [0, 1].map(Var::new);
    let tied = [Operand::write(b).tied(1), Operand::read(a)];
    let unwritten = [Operand::write(a), Operand::read(b)];
    for operands in [tied, unwritten] {
        let mut code = listing();
        code.push(&[Operand::write(a)]);
        code.push(&operands);
        code.end_block(&[]);
        let mut function = Function::new(&code, &machine((2, 0)));
        walk(&mut function, || 0);
        assert_eq!(lower_bound(&function, &mut Cache::default()).unwrap().proof, Proof::Skipped);
    }
}

/// It ends ten calls deep, so registers are saved and never restored, and blocks start and never finish.
const EXITS: &str = "
export function w $descend(w %n, w %k) {
@start
    jnz %n, @deeper, @bottom
@bottom
    call $exit(w 0)
    ret 0
@deeper
    %m =w sub %n, 1
    %r =w call $descend(w %m, w %n)
    %s =w call $descend(w %r, w %k)
    %t =w xor %s, %n
    ret %t
}
export function w $main() {
@start
    %r =w call $descend(w 10, w 3)
    ret %r
}";

fn report(text: &str, cache: &mut Cache) -> Report {
    let program = Program::new("test", vec![Format::Qbe.read(&Source::new("test.ssa", text)).unwrap()]);
    Report::measure(&[program], &[4, 16], &Contender::ALL, cache).unwrap()
}

#[test]
fn the_bound_holds_when_the_program_ends_inside_calls() {
    report(EXITS, &mut Cache::default()).check().unwrap();
}

#[test]
fn an_allocator_below_the_bound_is_an_error() {
    let mut report = report(EXITS, &mut Cache::default());
    let function = &mut report.runs[0].functions[0];
    function.bound.overhead = function.overheads.values().map(|counts| counts.overhead()).min().unwrap();
    report.check().unwrap();
    report.runs[0].functions[0].bound.overhead += 1;
    assert!(report.check().unwrap_err().contains("beats the bound in `descend` of test on 4 registers"));
}

#[test]
fn the_cache_gives_back_what_was_computed_and_ignores_damaged_lines() {
    let path = std::env::temp_dir().join(format!("kempe-bounds-{}", std::process::id()));
    std::fs::write(&path, "{\"key\": 1, \"overh\n").unwrap();
    let mut bound = super::Bound::zero(Proof::Stopped);
    (bound.overhead, bound.kinds.moves) = (7, 8);
    Cache::open(&path).unwrap().get_or_compute(u64::MAX, || bound).unwrap();
    let again = Cache::open(&path).unwrap().get_or_compute(u64::MAX, || unreachable!()).unwrap();
    std::fs::remove_file(&path).unwrap();
    assert_eq!(again, bound);
}
