//! Machine code described against version 1, by a user of the allocator alone. It is run where the allocator put its
//! values. Add tests to this file, but use nothing newer.

use crate::outside_allocator::FirstAllocator;
use kempe::regalloc::{Access, Allocation, Allocator, Block, Class, Inst, Irc, Location, MachineCode, Operand, Origin};
use kempe::regalloc::{Place, Reg, RegSet, RegisterClass, RegisterFile, Role, Split, Var, check};
use std::collections::HashMap;

const ACCUMULATOR: Reg = Reg::new(0);
const CALL_CLOBBERS: [RegSet; 1] = [RegSet::first(2)];

/// A two-address instruction set. The written operand comes first.
#[derive(Clone, Copy)]
enum Opcode {
    Input,
    Set(i64),
    Copy,
    Add,
    /// A call, which destroys registers.
    Square,
    /// Decrements, and takes the first way unless the result is zero.
    Loop,
    Output,
}

struct Routine {
    insts: Vec<(Opcode, Vec<Operand>)>,
    /// Each block's length, successors and frequency.
    blocks: Vec<(usize, Vec<Block>, f32)>,
    var_count: usize,
}

impl Routine {
    fn opcode(&self, inst: Inst) -> Opcode {
        self.insts[inst.as_u32() as usize].0
    }
}

impl MachineCode for Routine {
    fn block_count(&self) -> usize {
        self.blocks.len()
    }

    fn successors(&self, block: Block) -> &[Block] {
        &self.blocks[block.as_u32() as usize].1
    }

    fn inst_count(&self, block: Block) -> usize {
        self.blocks[block.as_u32() as usize].0
    }

    fn var_count(&self) -> usize {
        self.var_count
    }

    fn class(&self, _: Var) -> Class {
        Class::new(0)
    }

    fn operands(&self, inst: Inst) -> &[Operand] {
        &self.insts[inst.as_u32() as usize].1
    }

    fn clobbers(&self, inst: Inst) -> &[RegSet] {
        if matches!(self.opcode(inst), Opcode::Square) { &CALL_CLOBBERS } else { &[] }
    }

    fn role(&self, inst: Inst) -> Role {
        match self.opcode(inst) {
            Opcode::Set(_) => Role::Constant,
            Opcode::Copy => Role::Copy,
            _ => Role::Plain,
        }
    }

    fn frequency(&self, block: Block) -> Option<f32> {
        Some(self.blocks[block.as_u32() as usize].2)
    }

    fn may_share_slots(&self) -> bool {
        true
    }
}

/// Reads `count` and `step`, and writes the sum of `n² + step + 100` for `n` from `count` down to 1, and then `count`.
fn sum_of_squares() -> Routine {
    let [count, step, bonus, sum, n, square] = [0, 1, 2, 3, 4, 5].map(Var::from_u32);
    let (read, write, [body, end]) = (Operand::read, Operand::write, [1, 2].map(Block::from_u32));
    let add = |term| (Opcode::Add, vec![write(sum).tied(1), read(sum), read(term).or_memory()]);
    Routine {
        insts: vec![
            (Opcode::Input, vec![write(count).fixed(ACCUMULATOR)]),
            (Opcode::Input, vec![write(step).fixed(ACCUMULATOR)]),
            (Opcode::Set(100), vec![write(bonus)]),
            (Opcode::Copy, vec![write(n), read(count)]),
            (Opcode::Set(0), vec![write(sum)]),
            (Opcode::Square, vec![write(square).fixed(ACCUMULATOR), read(n).fixed(ACCUMULATOR)]),
            add(square),
            add(step),
            add(bonus),
            (Opcode::Loop, vec![write(n).tied(1), read(n)]),
            (Opcode::Output, vec![read(sum).fixed(ACCUMULATOR)]),
            (Opcode::Output, vec![read(count).fixed(ACCUMULATOR)]),
        ],
        blocks: vec![(5, vec![body], 1.0), (5, vec![body, end], 8.0), (2, vec![], 1.0)],
        var_count: 6,
    }
}

/// The registers and slots of a running routine. Reading one that holds nothing panics.
struct Processor<'a> {
    routine: &'a Routine,
    allocation: &'a Allocation,
    values: HashMap<Location, i64>,
    input: std::slice::Iter<'a, i64>,
    output: Vec<i64>,
}

impl Processor<'_> {
    fn edit(&mut self, place: Place) {
        for edit in self.allocation.edits_at(place) {
            let value = match edit.from {
                Origin::Location(from) => self.values[&from],
                Origin::Constant(inst) => match self.routine.opcode(inst) {
                    Opcode::Set(value) => value,
                    _ => panic!("{inst} is no constant"),
                },
            };
            self.values.insert(edit.to, value);
        }
    }

    /// Runs `inst`, and returns which way to take if it ends its block.
    fn execute(&mut self, inst: Inst) -> u32 {
        let (opcode, at) = (self.routine.opcode(inst), self.allocation.locations(inst));
        let read = |index: usize| self.values[&at[index]];
        let result = match opcode {
            Opcode::Copy => return 0,
            Opcode::Set(_) if self.allocation.is_dropped(inst) => return 0,
            Opcode::Set(value) => value,
            Opcode::Input => *self.input.next().unwrap(),
            // Two-address instructions read their destination, whatever the allocator says of the second operand.
            Opcode::Add => read(0) + read(2),
            Opcode::Loop => read(0) - 1,
            Opcode::Square => self.values[&Location::Reg(ACCUMULATOR)].pow(2),
            Opcode::Output => self.values[&Location::Reg(ACCUMULATOR)],
        };
        let clobbered = self.routine.clobbers(inst).first().copied().unwrap_or(RegSet::EMPTY);
        self.values.retain(|location, _| match *location {
            Location::Reg(reg) => !clobbered.contains(reg),
            Location::Slot(_) => true,
        });
        match self.routine.operands(inst)[0].access {
            Access::Write => _ = self.values.insert(at[0], result),
            Access::Read => self.output.push(result),
        }
        u32::from(matches!(opcode, Opcode::Loop) && result == 0)
    }
}

fn run(routine: &Routine, allocation: &Allocation, input: &[i64]) -> Vec<i64> {
    let mut processor =
        Processor { routine, allocation, values: HashMap::new(), input: input.iter(), output: Vec::new() };
    let mut block = Block::from_u32(0);
    loop {
        let start: usize = Block::up_to(block.as_u32() as usize).map(|earlier| routine.inst_count(earlier)).sum();
        let mut way = 0;
        for inst in (start..start + routine.inst_count(block)).map(|number| Inst::from_u32(number as u32)) {
            processor.edit(Place::Before(inst));
            way = processor.execute(inst);
        }
        let Some(&next) = routine.successors(block).get(way as usize) else { return processor.output };
        processor.edit(Place::Edge(block, way));
        block = next;
    }
}

#[test]
fn it_computes_the_same_under_every_allocator() {
    let routine = sum_of_squares();
    let allocators: [&mut dyn Allocator; 3] = [&mut Split::default(), &mut Irc::default(), &mut FirstAllocator];
    for allocator in allocators {
        for count in [2, 3, 8] {
            let file = RegisterFile::new([RegisterClass::new("word", (0..count).map(|index| format!("w{index}")))]);
            let allocation = allocator.allocate(&routine, &file).unwrap();
            check(&routine, &file, &allocation).unwrap();
            assert_eq!(run(&routine, &allocation, &[4, 7]), [16 + 9 + 4 + 1 + 4 * 107, 4], "{count} registers");
        }
    }
}

#[test]
fn the_checker_refuses_an_allocation_without_its_edits() {
    let (routine, file) = (sum_of_squares(), RegisterFile::new([RegisterClass::new("word", ["w0", "w1"])]));
    let mut damaged = Split::default().allocate(&routine, &file).unwrap().into_builder();
    damaged.retain_edits(|place, _| match place {
        Place::Before(_) => false,
        Place::Edge(..) => true,
    });
    assert!(check(&routine, &file, &damaged.finish()).is_err());
}
