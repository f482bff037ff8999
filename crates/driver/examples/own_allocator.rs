//! A register allocator of your own, judged by kempe's checker. This one keeps every value in memory.

use kempe::regalloc::{Access, Allocation, AllocationBuilder, Allocator, Block, Constraint, Edit, Error, Inst};
use kempe::regalloc::{Location, MachineCode, Origin, Place, RegSet, RegisterFile, Role, Var};
use kempe::{Compiler, Format, Source};

/// Enough for the pseudo machine, which has no tied, early or late operands, and whose branches write nothing.
#[derive(Default)]
struct SpillEverything;

impl Allocator for SpillEverything {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        let mut out = AllocationBuilder::new(code);
        let slots: Vec<_> =
            (0..code.var_count() as u32).map(|var| out.add_slot(code.class(Var::from_u32(var)))).collect();
        let count = Block::up_to(code.block_count()).map(|block| code.inst_count(block) as u32).sum();
        for (inst, next) in (0..count).map(|index| (Inst::from_u32(index), Inst::from_u32(index + 1))) {
            let operands = code.operands(inst);
            let fixed = |constraint| if let Constraint::Fixed(reg) = constraint { Some(reg) } else { None };
            let mut taken: RegSet = operands.iter().filter_map(|operand| fixed(operand.constraint)).collect();
            for (index, operand) in operands.iter().enumerate() {
                let free = registers[code.class(operand.var)].allocatable() - taken;
                let reg =
                    fixed(operand.constraint).or(free.lowest()).ok_or_else(|| Error::new(inst, "too many operands"))?;
                // A result may share a register with an input. For a copy it must, since a copy emits nothing.
                if operand.access == Access::Read && code.role(inst) != Role::Copy {
                    taken.insert(reg);
                }
                let (reg, slot) = (Location::Reg(reg), Location::Slot(slots[operand.var.as_u32() as usize]));
                out.locations_mut(inst)[index] = reg;
                match operand.access {
                    Access::Read => {
                        out.push_edit(Place::Before(inst), Edit::new(operand.var, Origin::Location(slot), reg))
                    }
                    Access::Write => {
                        out.push_edit(Place::Before(next), Edit::new(operand.var, Origin::Location(reg), slot))
                    }
                }
            }
        }
        Ok(out.finish())
    }
}

const PROGRAM: &str = "export function $gcd(%a: i64, %b: i64) -> i64 {
@test:
  branch %b, @step, @done
@step:
  %rest: i64 = rem %a, %b
  %a: i64 = copy %b
  %b: i64 = copy %rest
  jump @test
@done:
  return %a
}";

fn main() -> Result<(), kempe::Error> {
    let module = Format::Kir.read(&Source::new("gcd.kir", PROGRAM))?;
    // `verify` runs the checker, which proves that every read gets the right value.
    let ours = Compiler::new().allocator(SpillEverything::default).verify(true).compile(module.clone())?;
    let usual = Compiler::new().compile(module)?;
    println!("overhead: {} instructions, against {}", ours.counts().overhead(), usual.counts().overhead());
    assert!(ours.counts().spills > 0 && usual.counts().spills == 0);
    Ok(())
}
