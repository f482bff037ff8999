//! The outline of a target of your own: integer code for a machine with four registers.

use kempe::codegen::{Convention, Finished, Line, Output, Selector, Target, Unit};
use kempe::ir::{Data, Op, Operand, Var};
use kempe::regalloc::{self, Location, Reg, RegisterClass, RegisterFile};
use kempe::{Compiler, Error, Format, Source};

struct Tiny(RegisterFile, Convention);

fn emit(selector: &mut Selector<Tiny>, name: &'static str, dest: Option<Var>, inputs: &[Operand]) {
    let reads = inputs.iter().map(|&input| regalloc::Operand::read(selector.register(input)));
    let operands: Vec<_> = dest.map(regalloc::Operand::write).into_iter().chain(reads).collect();
    selector.emit(name, &operands);
}

impl Target for Tiny {
    /// An instruction is only its name.
    type Op = &'static str;

    fn registers(&self, _: bool) -> &RegisterFile {
        &self.0
    }

    fn convention(&self) -> &Convention {
        &self.1
    }

    fn select(&self, selector: &mut Selector<Self>, dest: Option<Var>, op: &Op) {
        match *op {
            Op::Binary(op, a, b) => emit(selector, op.name(), dest, &[a, b]),
            Op::Compare(condition, a, b) => emit(selector, condition.name(), dest, &[a, b]),
            _ => selector.unsupported("this machine has only arithmetic"),
        }
    }

    fn select_branch(&self, selector: &mut Selector<Self>, condition: Operand) {
        emit(selector, "test", None, &[condition]);
    }

    fn select_switch(&self, selector: &mut Selector<Self>, _: Operand, _: &[i64]) {
        selector.unsupported("this machine has no jump tables");
    }

    fn begin_unit(&self, _: &Unit, _: &[Data], _: &mut String) {}

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        let place = |location: &Location| match *location {
            Location::Reg(reg) => format!("x{}", reg.index()),
            Location::Slot(slot) => format!("[sp+{}]", function.frame().spill_offset(slot)),
        };
        let list = |locations: &[Location]| locations.iter().map(place).collect::<Vec<_>>().join(", ");
        function.print_lines(out, |out, line, _| {
            let text = match line {
                Line::Start { label, .. } => return out.text().push_str(&format!("L{}:\n", label.number())),
                Line::Op(name, at) => format!("{name} {}", list(at)),
                Line::Branch(name, at, to, _) => {
                    format!("{name} {}, L{}, L{}", list(at), to[0].number(), to[1].number())
                }
                Line::Constant { value, to, .. } => format!("set x{}, {}", to.index(), value.as_int().unwrap_or(0)),
                Line::Move { from, to, .. } => format!("move {}", list(&[to, from])),
                Line::Jump(to) => format!("jump L{}", to.number()),
                Line::Enter => format!("enter {}", function.frame().size()),
                Line::Leave => "leave".into(),
                Line::Return => "return".into(),
                Line::Call(..) | Line::Save(..) | Line::Restore(..) | Line::Trap => "halt".into(),
            };
            out.instruction().push_str(&format!("  {text}\n"));
        });
    }
}

fn main() -> Result<(), Error> {
    let classes = [RegisterClass::new("int", ["x0", "x1", "x2", "x3"]), RegisterClass::new("float", ["f0"])];
    let target = Tiny(RegisterFile::new(classes), Convention::new(vec![Reg::new(0)], vec![], Reg::new(0), Reg::new(0)));
    let text = "export function $square(%x: i64) -> i64 {\n@entry:\n  %y: i64 = mul %x, %x\n  return %y\n}";
    let compiled =
        Compiler::new().target(target).verify(true).compile(Format::Kir.read(&Source::new("square.kir", text))?)?;
    print!("{}", compiled.text);
    assert_eq!(compiled.text, "L0:\n  mul x0, x0, x0\n  return\n");
    Ok(())
}
