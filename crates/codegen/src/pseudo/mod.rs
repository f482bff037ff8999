//! The pseudo machine: a load/store machine with any register file, whose assembly the simulator runs.

pub(crate) mod abi;
mod print;
mod select;

use crate::{Convention, FLOAT, Finished, INT, Optional, Output, Selector, Target, Unit};
use kempe_ir::{Data, Error, Op, Operand, Var};
use kempe_regalloc::{Reg, RegSet, RegisterClass, RegisterFile};

/// A `select` reads three registers, and a call through a pointer needs one besides its two arguments.
const FEWEST_REGISTERS: usize = 3;
const MOST_ARGUMENT_REGISTERS: usize = 6;

/// The pseudo machine.
#[derive(Clone, Debug)]
pub struct Pseudo {
    registers: RegisterFile,
    convention: Convention,
}

/// The standard machine with 16 registers in each class.
impl Default for Pseudo {
    fn default() -> Self {
        Self::standard(16)
    }
}

impl Pseudo {
    /// The standard machine with `count` integer and `count` float registers, from 3 to 64. The upper half are
    /// callee-saved, and up to six of the rest carry arguments.
    pub fn new(count: usize) -> Result<Self, Error> {
        if !(FEWEST_REGISTERS..=Reg::LIMIT).contains(&count) {
            return Err(Error::new(format!(
                "the pseudo machine has {FEWEST_REGISTERS} to {} registers, not {count}",
                Reg::LIMIT
            )));
        }
        Ok(Self::standard(count))
    }

    fn standard(count: usize) -> Self {
        let caller_saved = RegSet::first(count - count / 2);
        let class = |name, prefix| {
            RegisterClass::new(name, (0..count).map(|index| format!("{prefix}{index}")))
                .with_callee_saved(RegSet::first(count) - caller_saved)
        };
        let arguments: Vec<Reg> = caller_saved.iter().take(MOST_ARGUMENT_REGISTERS).collect();
        Self {
            registers: RegisterFile::new([class("int", 'r'), class("float", 'f')]),
            convention: Convention::new(arguments.clone(), arguments, Reg::new(0), Reg::new(0)),
        }
    }

    /// A machine with registers and a calling convention of your own.
    ///
    /// Each class needs three registers. Their names must be distinct words that start with a letter, other than `sp`.
    /// Arguments and results must be in caller-saved registers.
    pub fn custom(int: RegisterClass, float: RegisterClass, convention: Convention) -> Result<Self, Error> {
        let registers = RegisterFile::new([int, float]);
        let mut names = hashbrown::HashSet::<&str>::from_iter(["sp", "inf"]);
        for class in [INT, FLOAT] {
            let data = &registers[class];
            let arguments = convention.abi().argument_registers(class);
            let fail = |problem: &str| Err(Error::new(format!("in the register class `{}`: {problem}", data.name())));
            let is_word = |name: &str| {
                name.starts_with(|c: char| c.is_ascii_alphabetic())
                    && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            };
            if data.allocatable().len() < FEWEST_REGISTERS {
                return fail("there must be at least three registers");
            } else if let Some(bad) = data
                .allocatable()
                .iter()
                .map(|reg| data.register_name(reg))
                .find(|&name| !is_word(name) || !names.insert(name))
            {
                return fail(&format!("`{bad}` cannot be the name of a register"));
            } else if !arguments
                .iter()
                .chain(convention.abi().result_registers(class))
                .all(|&reg| data.caller_saved().contains(reg))
            {
                return fail("arguments and results must be in caller-saved registers");
            } else if arguments.iter().copied().collect::<RegSet>().len() < arguments.len() {
                return fail("a register carries two arguments");
            }
        }
        drop(names);
        Ok(Self { registers, convention })
    }
}

impl Target for Pseudo {
    type Op = select::PseudoOp;

    fn registers(&self, _: bool) -> &RegisterFile {
        &self.registers
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn select(&self, selector: &mut Selector<Self>, dest: Option<Var>, op: &Op) {
        select::operation(selector, dest, op);
    }

    /// Its instructions are the IR's own.
    fn selects(&self, _: Optional) -> bool {
        true
    }

    fn has_tail_calls(&self) -> bool {
        true
    }

    fn select_branch(&self, selector: &mut Selector<Self>, condition: Operand) {
        select::branch(selector, condition);
    }

    fn select_switch(&self, selector: &mut Selector<Self>, value: Operand, cases: &[i64]) {
        select::switch(selector, value, cases);
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        // Writing to a string cannot fail.
        _ = print::header(&self.registers, unit, data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        print::function(&self.registers, function, out);
    }
}
