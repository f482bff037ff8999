//! A dataflow analysis of your own: definite assignment, which finds reads that may come before any write.

use kempe::dataflow::{Cfg, Code, Direction, Effects, Meet, Point, Problem, Solver};
use kempe::ir::{Block, Function, Printer, Var};
use kempe::{Error, Format, Source};

/// A variable is definitely assigned where every path has assigned it.
struct Assigned<'a>(&'a Function);

impl Problem for Assigned<'_> {
    type Fact = Var;
    const DIRECTION: Direction = Direction::Forward;
    const MEET: Meet = Meet::Intersection;

    fn fact_count(&self) -> usize {
        self.0.var_count()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.0.statement_count(block)
    }

    fn effects(&self, at: Point, effects: &mut impl Effects<Var>) {
        self.0.defs(at, |var| effects.generate(var));
    }

    fn boundary(&self, visit: impl FnMut(Var)) {
        self.0.params.iter().map(|param| param.var).for_each(visit);
    }
}

const PROGRAM: &str = "function $scale(%x: i64) -> i64 {
@entry:
  branch %x, @nonzero, @end
@nonzero:
  %factor: i64 = copy 3
  jump @end
@end:
  %y: i64 = mul %x, %factor
  return %y
}";

fn main() -> Result<(), Error> {
    let module = Format::Kir.read(&Source::new("scale.kir", PROGRAM))?;
    let function = &module.functions[0];
    let (cfg, problem, printer) =
        (Cfg::new(function), Assigned(function), Printer::new(&module.declarations, function));
    let solution = Solver::new().solve(&cfg, &problem);

    let (mut cursor, mut suspects) = (solution.cursor(&problem), Vec::new());
    for &block in cfg.reverse_postorder() {
        cursor.walk(block, |at, assigned| {
            function.uses(at, |var| suspects.extend((!assigned.contains(var)).then(|| printer.names().var(var))));
        });
    }
    println!("may be read before being assigned: {suspects:?}");
    assert_eq!(suspects, ["factor"]);
    Ok(())
}
