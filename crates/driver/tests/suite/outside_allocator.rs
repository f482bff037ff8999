//! A register allocator written against version 1, as an outside user would write it. Add tests to this file, but teach
//! the allocator nothing newer.

use crate::first_target::FirstTarget;
use crate::support::*;
use kempe::regalloc::{
    Access, Allocation, AllocationBuilder, Allocator, Block, Constraint, Edit, Error, Inst, Location,
};
use kempe::regalloc::{MachineCode, Operand, Origin, Place, Reg, RegSet, RegisterFile, Role, Timing, Var};
use kempe::{OptLevel, X86_64};

/// Keeps every value in a slot of its own, and meets every constraint of version 1.
#[derive(Default)]
pub struct FirstAllocator;

/// Whether the operand at `index` holds its register before the instruction's clobbers, and after them.
fn phases(operands: &[Operand], index: usize) -> [bool; 2] {
    let is_overwritten = operands.iter().any(|other| other.constraint == Constraint::Tied(index as u8));
    match (operands[index].access, operands[index].timing) {
        (Access::Read, Timing::Early) => [true, is_overwritten],
        (Access::Write, Timing::Late) => [false, true],
        (Access::Read, Timing::Late) | (Access::Write, Timing::Early) => [true, true],
    }
}

/// A register for each operand, or `None` for one that is read from its slot.
fn choose_registers(code: &dyn MachineCode, file: &RegisterFile, inst: Inst) -> Result<Vec<Option<Reg>>, Error> {
    let operands = code.operands(inst);
    match code.role(inst) {
        // A copy emits nothing, so its value must come back from the register that it was loaded into.
        Role::Copy => return Ok(vec![file[code.class(operands[0].var)].allocatable().lowest(); 2]),
        Role::Plain | Role::Constant => {}
        _ => return Err(Error::new(inst, "version 1 has no such role")),
    }
    let clobbered = |class: usize| code.clobbers(inst).get(class).copied().unwrap_or(RegSet::EMPTY);
    let mut taken: Vec<_> = file.classes().map(|class| [RegSet::EMPTY, clobbered(class.index())]).collect();
    let mut chosen = vec![None; operands.len()];
    // Those with the least choice go first, and a tied write follows its read.
    let mut order: Vec<_> = (0..operands.len()).collect();
    order.sort_by_key(|&index| match operands[index].constraint {
        Constraint::Fixed(_) => 0,
        Constraint::Tied(_) => 3,
        _ if phases(operands, index) == [true; 2] => 1,
        _ => 2,
    });
    for index in order {
        let Operand { var, access, constraint, .. } = operands[index];
        let (class, phases) = (code.class(var), phases(operands, index));
        let mut rivals: Vec<_> = taken[class.index()].iter_mut().zip(phases).filter(|&(_, is_held)| is_held).collect();
        let free = rivals.iter().fold(file[class].allocatable(), |free, (set, _)| free - **set);
        let reg = match constraint {
            Constraint::Any if access == Access::Read => continue,
            Constraint::Reg | Constraint::Any => free.lowest(),
            Constraint::Fixed(reg) => Some(reg),
            Constraint::Tied(read) => chosen[usize::from(read)],
            _ => return Err(Error::new(inst, "version 1 has no such constraint")),
        };
        let reg = reg.ok_or_else(|| Error::new(inst, "too many operands"))?;
        for (set, _) in &mut rivals {
            set.insert(reg);
        }
        chosen[index] = Some(reg);
    }
    Ok(chosen)
}

impl Allocator for FirstAllocator {
    fn allocate(&mut self, code: &dyn MachineCode, file: &RegisterFile) -> Result<Allocation, Error> {
        let mut out = AllocationBuilder::new(code);
        let vars = (0..code.var_count() as u32).map(Var::from_u32);
        let slots: Vec<_> = vars.map(|var| Location::Slot(out.add_slot(code.class(var)))).collect();
        let mut end = 0;
        for block in Block::up_to(code.block_count()) {
            let start = end;
            end += code.inst_count(block) as u32;
            for number in start..end {
                let inst = Inst::from_u32(number);
                let afterwards = if number + 1 < end {
                    vec![Place::Before(Inst::from_u32(number + 1))]
                } else {
                    (0..code.successors(block).len() as u32).map(|way| Place::Edge(block, way)).collect()
                };
                for (index, reg) in choose_registers(code, file, inst)?.into_iter().enumerate() {
                    let Operand { var, access, .. } = code.operands(inst)[index];
                    let slot = slots[var.as_u32() as usize];
                    out.locations_mut(inst)[index] = reg.map_or(slot, Location::Reg);
                    let Some(reg) = reg.map(Location::Reg) else { continue };
                    match access {
                        Access::Read => out.push_edit(Place::Before(inst), Edit::new(var, Origin::Location(slot), reg)),
                        Access::Write => {
                            for &place in &afterwards {
                                out.push_edit(place, Edit::new(var, Origin::Location(reg), slot));
                            }
                        }
                    }
                }
            }
        }
        Ok(out.finish())
    }
}

const PROGRAMS: [&str; 3] = ["version1/all", "ir/irreducible", "toy/bytecode"];

#[test]
fn its_code_runs_on_the_pseudo_machine_and_on_an_outside_target() {
    for name in PROGRAMS {
        for level in LEVELS {
            for compiler in [on_pseudo(level, 3), checked(level).target(FirstTarget::default())] {
                let compiled =
                    compiler.allocator(FirstAllocator::default).compile(load(&format!("{name}.kir"))).unwrap();
                let expected = text_of(fixture(&format!("{name}.out")));
                assert_eq!(simulate(&compiled, &no_arguments()).unwrap(), expected, "{name} {level:?}");
            }
        }
    }
}

/// x86-64 has the tied, early, late and memory operands that the pseudo machine lacks.
#[test]
fn its_code_passes_the_checker_and_runs_on_x86_64() {
    for name in PROGRAMS {
        let (module, mut compiler) = (load(&format!("{name}.kir")), checked(OptLevel::O2).target(X86_64::default()));
        let usual = compiler.compile(module.clone()).unwrap();
        let compiled = compiler.allocator(FirstAllocator::default).compile(module).unwrap();
        assert!(compiled.counts().spills > usual.counts().spills, "{name}");
        if cfg!(all(target_arch = "x86_64", target_os = "linux")) {
            let folder = Folder::new();
            kempe::link_executable(&[compiled], &[], &folder.path("program")).unwrap();
            let output = finish(&mut folder.command(folder.path("program"), &[]), "").success();
            assert_eq!(output, text_of(fixture(&format!("{name}.out"))), "{name}");
        }
    }
}
