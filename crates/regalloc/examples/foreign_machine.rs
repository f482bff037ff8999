//! The allocator alone, on a two-address instruction set that is not in SSA form and knows nothing of kempe's IR.

use kempe_regalloc::{Allocator, Block, Class, Error, Inst, Location, MachineCode, Operand, Origin, Place};
use kempe_regalloc::{Reg, RegisterClass, RegisterFile, Split, Var, check};

/// Each instruction's name and operands, and each block's length and successors.
struct Routine {
    insts: Vec<(&'static str, Vec<Operand>)>,
    blocks: Vec<(usize, Vec<Block>)>,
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
        3
    }

    fn class(&self, _: Var) -> Class {
        Class::new(0)
    }

    fn operands(&self, inst: Inst) -> &[Operand] {
        &self.insts[inst.as_u32() as usize].1
    }
}

fn main() -> Result<(), Error> {
    let registers = RegisterFile::new([RegisterClass::new("byte", ["A", "X"])]);
    let ([count, step, sum], accumulator) = ([0, 1, 2].map(Var::from_u32), Reg::new(0));
    let (read, write, [body, end]) = (Operand::read, Operand::write, [1, 2].map(Block::from_u32));
    let multiply = Routine {
        insts: vec![
            ("in", vec![write(count).fixed(accumulator)]),
            ("in", vec![write(step).fixed(accumulator)]),
            ("clear", vec![write(sum)]),
            ("add", vec![write(sum).tied(1), read(sum), read(step).or_memory()]),
            ("decrement", vec![write(count).tied(1), read(count)]),
            ("loop", vec![read(count)]),
            ("out", vec![read(sum).fixed(accumulator)]),
        ],
        blocks: vec![(3, vec![body]), (3, vec![body, end]), (1, vec![])],
    };
    let allocation = Split::default().allocate(&multiply, &registers)?;
    check(&multiply, &registers, &allocation)?;

    let name = |location| match location {
        Location::Reg(reg) => registers[Class::new(0)].register_name(reg).to_string(),
        Location::Slot(slot) => format!("[{slot}]"),
    };
    let print_edits = |place, remark: &str| {
        for edit in allocation.edits_at(place) {
            let Origin::Location(from) = edit.from else { unreachable!("there are no constants") };
            println!("  move {}, {}{remark}", name(edit.to), name(from));
        }
    };
    let mut insts = (0..).map(Inst::from_u32).zip(&multiply.insts);
    for (block, (length, successors)) in Block::up_to(3).zip(&multiply.blocks) {
        println!("{block}:");
        for (inst, (mnemonic, _)) in insts.by_ref().take(*length) {
            print_edits(Place::Before(inst), "");
            println!(
                "  {mnemonic} {}",
                allocation.locations(inst).iter().copied().map(name).collect::<Vec<_>>().join(", ")
            );
        }
        (0..)
            .zip(successors)
            .for_each(|(way, next)| print_edits(Place::Edge(block, way), &format!("  ; on the way to {next}")));
    }
    Ok(())
}
