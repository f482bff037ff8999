//! What a run of a program shows.

use kempe::exec::{Outcome, RunError};
use kempe::ir::{Address, Arg, Call, Function, Inst, Op, Operand, Scalar, Symbol};
use kempe::{Entry, Module, Runner, Type};

/// A program that runs longer than this as written is skipped.
pub const FUEL: u64 = 100_000;
/// The reasons that generated traps give.
pub const OWN_REASONS: [&str; 3] = ["overflow", "overflow!", "a \"b\" # c\n"];
/// The others that a generated program stops for. Any more are faults.
const MACHINE_REASONS: [&str; 2] = ["division by zero", "a `trap` instruction was reached"];
const LOG: &str = "log access";

#[derive(Debug, PartialEq)]
pub enum Ending {
    Status(u8),
    /// With its reason, if the machine tells it.
    Trap(Option<String>),
}

#[derive(Debug)]
pub struct Behaviour {
    pub printed: String,
    pub ending: Ending,
    /// The name and size of each volatile or atomic access, and what it left in memory. Only the interpreter tells them.
    pub accesses: Option<Vec<(&'static str, u32, u64)>>,
}

impl Behaviour {
    /// Whether all that this run tells is as `expected`.
    pub fn agrees_with(&self, expected: &Self) -> bool {
        let ends_alike = match (&self.ending, &expected.ending) {
            (Ending::Trap(None), Ending::Trap(_)) => true,
            (actual, expected) => actual == expected,
        };
        ends_alike
            && self.printed == expected.printed
            && (self.accesses.is_none() || self.accesses == expected.accesses)
    }
}

pub fn runner<'h>(fuel: u64) -> Runner<'h> {
    Runner::new().fuel(fuel).keep_traps(true)
}

/// What running gives, or the message of a fault that no generated program has.
pub fn observe(run: impl FnOnce(&Entry, &mut Vec<u8>) -> Result<Outcome, RunError>) -> Result<Behaviour, String> {
    let mut printed = Vec::new();
    let outcome = run(&Entry::main([""; 0]), &mut printed).map_err(|error| error.to_string())?;
    let ending = match outcome.trap {
        None => Ending::Status(outcome.status()),
        Some(trap) if OWN_REASONS.iter().chain(&MACHINE_REASONS).any(|&known| known == trap.reason) => {
            Ending::Trap(Some(trap.reason))
        }
        Some(trap) => return Err(trap.error.to_string()),
    };
    Ok(Behaviour { printed: String::from_utf8_lossy(&printed).into(), ending, accesses: None })
}

pub fn interpret(mut module: Module, fuel: u64) -> Result<Behaviour, String> {
    let (log, mut sites, mut accesses) = (module.declarations.symbol(LOG), Vec::new(), Vec::new());
    module.functions.iter_mut().for_each(|function| log_accesses(function, log, &mut sites));
    let mut runner = runner(fuel).host_function(LOG, |call| {
        let [site, contents] = call.take()?;
        let (name, size) = sites[site as usize];
        accesses.push((name, size, contents));
        Ok(0)
    });
    let behaviour = observe(|entry, out| runner.interpret(&[module], entry, out))?;
    drop(runner);
    Ok(Behaviour { accesses: Some(accesses), ..behaviour })
}

/// A call of a host function on 64-bit integers.
pub fn host_call(function: Symbol, args: &[Operand]) -> Inst {
    let args = args.iter().map(|&value| Arg { value, abi: Type::I64.into() }).collect();
    Inst::new(None, Op::Call(Box::new(Call::new(Operand::Symbol(function, 0), args, None))))
}

/// The size and the place of a volatile or atomic access.
pub fn ordered_place(op: &Op) -> Option<(u32, Address)> {
    match *op {
        Op::VolatileLoad(scalar, place) | Op::VolatileStore(scalar, place, _) => Some((scalar.size(), place)),
        Op::AtomicLoad(ty, place)
        | Op::AtomicStore(ty, place, _)
        | Op::AtomicUpdate(_, ty, place, _)
        | Op::AtomicCas(ty, place, _) => Some((ty.bits() / 8, place)),
        _ => None,
    }
}

/// Follows each such access, and each fence, with a call of `log` on its index in `sites` and the contents of its place.
fn log_accesses(function: &mut Function, log: Symbol, sites: &mut Vec<(&'static str, u32)>) {
    for block in function.blocks.keys() {
        let mut insts = Vec::new();
        for inst in std::mem::take(&mut function.blocks[block].insts) {
            let (name, site) = (inst.op.name(), Operand::int(Type::I64, sites.len() as i64));
            if let Some((size, place)) = ordered_place(&inst.op) {
                let [base, contents] = [(); 2].map(|()| function.add_var(Type::I64, None));
                let unsigned = [Scalar::U8, Scalar::U16, Scalar::U32, Scalar::I64][size.ilog2() as usize];
                // The access may assign the variable that has its address.
                insts.extend([Inst::new(base, Op::Copy(place.base)), inst]);
                insts.push(Inst::new(contents, Op::Load(unsigned, Address { base: base.into(), ..place })));
                insts.push(host_call(log, &[site, contents.into()]));
                sites.push((name, size));
            } else if inst.op == Op::Fence {
                insts.extend([inst, host_call(log, &[site, Operand::int(Type::I64, 0)])]);
                sites.push((name, 0));
            } else {
                insts.push(inst);
            }
        }
        function.blocks[block].insts = insts;
    }
}
