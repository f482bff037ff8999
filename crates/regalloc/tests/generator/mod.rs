//! Random machine functions with arbitrary constraints, clobbers, register files and control flow.

use fastrand::Rng;
use kempe_regalloc::{
    Access, Block, Class, Constraint, Listing, MachineCode, Operand, Reg, RegSet, RegisterClass, RegisterFile, Role,
    Timing, Var,
};

pub fn generate(seed: u64) -> (Listing, RegisterFile) {
    let mut random = Rng::with_seed(seed);
    let sizes: Vec<u8> = (0..random.usize(1..=3))
        .map(|_| if random.u8(..10) == 0 { random.u8(1..=64) } else { random.u8(2..=7) })
        .collect();
    let file = RegisterFile::new(sizes.iter().map(|&size| {
        RegisterClass::new("class", (0..size).map(|reg| format!("r{reg}")))
            .with_callee_saved(RegSet::from_bits(random.u64(..)))
    }));
    let mut code = Listing::default();
    let vars: Vec<Var> =
        (0..random.usize(1..24)).map(|_| code.add_var(Class::new(random.u16(..sizes.len() as u16)))).collect();
    let block_count = random.u32(1..14);
    let mut generator = Generator { random, file: &file, code, vars };
    for block in 0..block_count {
        if block == 0 && generator.random.u8(..4) > 0 {
            generator.vars.iter().for_each(|&var| _ = generator.code.push(&[Operand::write(var)]));
        }
        (0..generator.random.usize(1..10)).for_each(|_| generator.inst());
        let mut successors: Vec<u32> =
            (0..generator.random.usize(..3)).map(|_| generator.random.u32(..block_count)).collect();
        successors.extend(Some(block + 1).filter(|&next| next < block_count && generator.random.u8(..5) > 0));
        generator.code.end_block(&successors.into_iter().map(Block::from_u32).collect::<Vec<_>>());
    }
    let Generator { mut random, mut code, .. } = generator;
    match random.u8(..8) {
        0 => code.keep_slots_apart(),
        1 | 2 => code.set_frequencies((0..block_count).map(|_| random.f32() * 10.0)),
        _ => {}
    }
    (code, file)
}

struct Generator<'a> {
    random: Rng,
    file: &'a RegisterFile,
    code: Listing,
    vars: Vec<Var>,
}

impl Generator<'_> {
    fn var(&mut self) -> Var {
        self.vars[self.random.usize(..self.vars.len())]
    }

    fn inst(&mut self) {
        let (to, from) = (self.var(), self.var());
        match self.random.u8(..10) {
            0 | 1 if self.code.class(to) == self.code.class(from) => {
                self.code.push_with(Role::Copy, &[Operand::write(to), Operand::read(from)], &[])
            }
            2 => self.code.push_with(Role::Constant, &[Operand::write(to)], &[]),
            kind => loop {
                let clobbers: Vec<RegSet> = self
                    .file
                    .classes()
                    .map(|class| match kind {
                        3 => self.file[class].caller_saved(),
                        4 => RegSet::from_bits(self.random.u64(..) & self.random.u64(..)),
                        _ => RegSet::EMPTY,
                    })
                    .collect();
                let operands = self.operands(kind < 7);
                if self.file.classes().all(|class| self.is_satisfiable(class, &operands, clobbers[class.index()])) {
                    break self.code.push_with(Role::Plain, &operands, &clobbers);
                }
            },
        };
    }

    fn operands(&mut self, is_exotic: bool) -> Vec<Operand> {
        let mut operands: Vec<Operand> = Vec::new();
        let (reads, writes) =
            if is_exotic { (self.random.usize(..6), self.random.usize(..3)) } else { (self.random.usize(..3), 1) };
        for index in 0..reads + writes {
            let var = self.var();
            let class = self.code.class(var);
            let operand = if index < reads { Operand::read(var) } else { Operand::write(var) };
            let tie = (0..reads.min(index)).find(|&input| {
                let is_taken = operands.iter().any(|other| other.constraint == Constraint::Tied(input as u8));
                let input = operands[input];
                self.code.class(input.var) == class
                    && input.timing == Timing::Early
                    && input.constraint != Constraint::Any
                    && !is_taken
            });
            let operand = match (self.random.u8(..8), tie) {
                (0 | 1, _) if is_exotic => {
                    operand.fixed(Reg::new(self.random.u8(..self.file[class].allocatable().len() as u8)))
                }
                (2 | 3, Some(input)) if index >= reads => operand.tied(input as u8),
                (4 | 5, _) => operand.or_memory(),
                _ => operand,
            };
            let operand = if is_exotic && self.random.u8(..5) == 0 {
                if index < reads { operand.late() } else { operand.early() }
            } else {
                operand
            };
            if index < reads || operands[reads..].iter().all(|other| other.var != var) {
                operands.push(operand);
            }
        }
        operands
    }

    /// A greedy search that shares nothing with the allocators, and gives every operand a register of its own.
    fn is_satisfiable(&self, class: Class, operands: &[Operand], clobbers: RegSet) -> bool {
        let mut spans = Vec::new();
        for (index, operand) in operands.iter().enumerate().filter(|(_, operand)| self.code.class(operand.var) == class)
        {
            let is_tied = operands.iter().any(|other| other.constraint == Constraint::Tied(index as u8));
            let is_write = operand.access == Access::Write;
            let span =
                (!is_write || operand.timing == Timing::Early, is_write || is_tied || operand.timing == Timing::Late);
            match operand.constraint {
                Constraint::Fixed(reg) => spans.push((0, RegSet::of(reg), span, is_write || is_tied)),
                Constraint::Reg => {
                    spans.push((2 - u8::from(span.0 && span.1), self.file[class].allocatable(), span, false))
                }
                _ => {}
            }
        }
        spans.sort_by_key(|&(order, ..)| order);
        let (mut early, mut late) = (RegSet::EMPTY, RegSet::EMPTY);
        spans.into_iter().all(|(_, choices, (is_early, is_late), may_be_clobbered)| {
            let when = |applies: bool, set| if applies { set } else { RegSet::EMPTY };
            let free =
                choices - when(is_early, early) - when(is_late, late) - when(is_late && !may_be_clobbered, clobbers);
            let chosen: RegSet = free.lowest().into_iter().collect();
            (early, late) = (early | when(is_early, chosen), late | when(is_late, chosen));
            !chosen.is_empty()
        })
    }
}
