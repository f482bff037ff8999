//! A pass of your own in the pipeline: it replaces calls to `square` by a multiplication, which later passes then fold.

use kempe::ir::{BinaryOp, Function, Op};
use kempe::opt::{Context, Pass};
use kempe::{Compiler, Error, Format, OptLevel, Pipeline, Source};

struct ExpandSquare;

impl Pass for ExpandSquare {
    fn name(&self) -> &str {
        "expand-square"
    }

    fn run(&self, function: &mut Function, context: &mut Context) -> Result<(), Error> {
        let Some(square) = context.declarations().find("square") else { return Ok(()) };
        for inst in function.blocks.values_mut().flat_map(|block| &mut block.insts) {
            if let (Some(_), Op::Call(call)) = (inst.dest, &inst.op)
                && let ([argument], true) = (&call.args[..], call.target() == Some(square))
            {
                inst.op = Op::Binary(BinaryOp::Mul, argument.value, argument.value);
            }
        }
        Ok(())
    }
}

const PROGRAM: &str = "export function $area() -> i64 {
@entry:
  %side: i64 = copy 12
  %area: i64 = call $square(%side)
  return %area
}";

fn main() -> Result<(), Error> {
    let mut module = Format::Kir.read(&Source::new("area.kir", PROGRAM))?;
    let pipeline = Pipeline::new(OptLevel::O1).with_at(0, ExpandSquare);
    // With `verify`, a pass that breaks the IR is named in the error.
    Compiler::new().pipeline(pipeline).verify(true).optimize(&mut module)?;
    print!("{module}");
    assert!(module.to_string().contains("return 144"));
    Ok(())
}
