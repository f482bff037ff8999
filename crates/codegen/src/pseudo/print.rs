//! Prints `.pasm`.

use super::select::{Arg, Mnemonic, PseudoOp};
use crate::finish::line::Step;
use crate::machine::{TailCall, TailCallee};
use crate::{ArgumentPlace, FLOAT, Finished, INT, Label, Line, Output, Signature, Unit};
use kempe_ir::syntax::{Quoted, Sigiled, write_data, write_declaration, write_version};
use kempe_ir::{Data, Operand, Slot};
use kempe_regalloc::{Class, Location, RegisterFile};
use std::fmt::{self, Display, Write, from_fn};

pub(super) fn header(registers: &RegisterFile, unit: &Unit, data: &[Data], out: &mut String) -> fmt::Result {
    write_version(out)?;
    for (class, name) in [(&registers[INT], "int"), (&registers[FLOAT], "float")] {
        for (regs, kind) in [(class.caller_saved(), "caller_saved"), (class.callee_saved(), "callee_saved")] {
            write!(out, "registers {name} {kind}")?;
            regs.iter().try_for_each(|reg| write!(out, " {}", class.register_name(reg)))?;
            out.push('\n');
        }
    }
    if !data.is_empty() {
        out.push('\n');
    }
    data.iter().try_for_each(|data| write_data(out, unit.declarations(), data))
}

pub(super) fn function(registers: &RegisterFile, function: &Finished<PseudoOp>, out: &mut Output) {
    // Writing to a string cannot fail.
    let printer = Printer { registers, function };
    _ = printer.heading(out.text());
    function.print_steps(out, |out, step, position| {
        _ = match step {
            Step::Line(line) => printer.line(out, line),
            Step::TrapBecause(reason) => writeln!(out.instruction(), "  trap {}", Quoted(reason.as_bytes())),
            Step::TailCall(call) => printer.tail_call(out, call),
        };
        // Positions go beside the text, which then does not change when the source is only laid out anew.
        out.positions.resize(out.instructions as usize, position);
    });
    out.text().push_str("}\n");
}

struct Printer<'a> {
    registers: &'a RegisterFile,
    function: &'a Finished<'a, PseudoOp>,
}

impl Printer<'_> {
    fn heading(&self, out: &mut String) -> fmt::Result {
        out.push('\n');
        write_declaration(out, self.function.unit().declarations(), self.function.function().symbol, "function")?;
        writeln!(out, "{} {{", self.signature(self.function.signature()))?;
        let mut locals = self.function.frame().locals().iter();
        locals
            .try_for_each(|&(slot, size, align)| writeln!(out, "  slot {} size {size} align {align}", self.slot(slot)))
    }

    /// A name and a number, which makes it unique.
    fn numbered(sigil: char, name: &str, number: u32) -> impl Display {
        from_fn(move |f| {
            if name.is_empty() {
                write!(f, "{sigil}{number}")
            } else {
                Sigiled(sigil, &format!("{name}.{number}")).fmt(f)
            }
        })
    }

    fn label(&self, label: Label) -> impl Display {
        Self::numbered('@', self.function.label_name(label), label.number())
    }

    fn slot(&self, slot: Slot) -> impl Display {
        let function = self.function.function();
        Self::numbered('&', function.name(function.slots.get(slot).and_then(|data| data.name)), slot.as_u32())
    }

    fn location(&self, class: Class, location: Location) -> impl Display {
        from_fn(move |f| match location {
            Location::Reg(reg) => f.write_str(self.registers[class].register_name(reg)),
            Location::Slot(slot) => write!(f, "[sp+{}]", self.function.frame().spill_offset(slot)),
        })
    }

    fn place(&self, place: ArgumentPlace) -> impl Display {
        from_fn(move |f| match place {
            ArgumentPlace::Reg(class, reg) => self.location(class, Location::Reg(reg)).fmt(f),
            ArgumentPlace::Stack(offset) => write!(f, "[sp{offset:+}]"),
        })
    }

    fn signature(&self, signature: &Signature) -> impl Display {
        from_fn(move |f| {
            f.write_char('(')?;
            for (index, &argument) in signature.arguments.iter().enumerate() {
                write!(f, "{}{}", if index == 0 { "" } else { ", " }, self.place(argument))?;
            }
            f.write_char(')')?;
            signature.result.map_or(Ok(()), |result| write!(f, " -> {}", self.place(result)))?;
            if signature.popped == 0 { Ok(()) } else { write!(f, " pops {}", signature.popped) }
        })
    }

    fn move_stack_pointer(out: &mut Output, bytes: i64) -> fmt::Result {
        match bytes {
            0 => Ok(()),
            1.. => writeln!(out.instruction(), "  add.i64 sp, sp, {bytes}"),
            _ => writeln!(out.instruction(), "  sub.i64 sp, sp, {}", -bytes),
        }
    }

    fn tail_call(&self, out: &mut Output, call: &TailCall) -> fmt::Result {
        Self::move_stack_pointer(out, call.shift.into())?;
        let callee = from_fn(|f| match call.callee {
            TailCallee::Symbol(symbol) => self.constant(Operand::Symbol(symbol, 0), 0).fmt(f),
            TailCallee::At(place) => self.place(place).fmt(f),
        });
        writeln!(out.instruction(), "  tailcall {callee}{}", self.signature(&call.signature))
    }

    /// A constant, or a constant address moved by `extra`.
    fn constant(&self, value: Operand, extra: i32) -> impl Display {
        from_fn(move |f| {
            let frame = self.function.frame();
            let offset = i64::from(extra)
                + match value {
                    Operand::Symbol(symbol, offset) => {
                        Sigiled('$', self.function.unit().declarations().name(symbol)).fmt(f)?;
                        offset.into()
                    }
                    Operand::Slot(slot, offset)
                        if frame.locals().binary_search_by_key(&slot, |local| local.0).is_ok() =>
                    {
                        self.slot(slot).fmt(f)?;
                        offset.into()
                    }
                    Operand::Slot(slot, offset) => {
                        (
                            f.write_str("sp")?,
                            frame.slot_offset(slot).unwrap_or(frame.size_without_locals()) as i64 + i64::from(offset),
                        )
                            .1
                    }
                    Operand::Const(value) => return value.fmt(f),
                    Operand::Var(_) => return Err(fmt::Error),
                };
            if offset == 0 { Ok(()) } else { write!(f, "{offset:+}") }
        })
    }

    fn args(&self, op: &PseudoOp, locations: &[Location]) -> impl Display {
        from_fn(move |f| {
            let mut locations = locations.iter();
            let mut next = |class| locations.next().map(|&location| self.location(class, location)).ok_or(fmt::Error);
            op.args.iter().enumerate().try_for_each(|(index, &arg)| {
                f.write_str(if index == 0 { " " } else { ", " })?;
                match arg {
                    Arg::Reg(class) => next(class)?.fmt(f),
                    Arg::Immediate(value) => value.fmt(f),
                    Arg::Memory(Some(base), offset) => write!(f, "[{}]", self.constant(base, offset)),
                    Arg::Memory(None, 0) => write!(f, "[{}]", next(INT)?),
                    Arg::Memory(None, offset) => write!(f, "[{}{offset:+}]", next(INT)?),
                }
            })
        })
    }

    fn line(&self, out: &mut Output, line: Line<PseudoOp>) -> fmt::Result {
        let frame = self.function.frame();
        match line {
            Line::Start { label, is_target: true, .. } => writeln!(out.text(), "{}:", self.label(label)),
            Line::Start { .. } => Ok(()),
            Line::Op(op, locations) => writeln!(out.instruction(), "  {}{}", op.mnemonic, self.args(op, locations)),
            Line::Branch(op, locations, labels, next) => self.branch(out, op, locations, labels, next),
            Line::Constant { value, class, to, is_repeated } => {
                let name = if is_repeated { "remat" } else { "const" };
                let ty = self.function.function().type_of(value);
                writeln!(
                    out.instruction(),
                    "  {name}.{ty} {}, {}",
                    self.location(class, Location::Reg(to)),
                    self.constant(value, 0)
                )
            }
            Line::Move { var, class, from, to } => {
                let name = if to.as_reg().is_none() {
                    "spill"
                } else if from.as_reg().is_none() {
                    "reload"
                } else {
                    "move"
                };
                write!(out.instruction(), "  {name} {}, {}", self.location(class, to), self.location(class, from))?;
                match self.function.var_name(var) {
                    _ if name == "move" => writeln!(out.text()),
                    "" => writeln!(out.text(), "  # a temporary"),
                    name => writeln!(out.text(), "  # {}", Sigiled('%', name)),
                }
            }
            Line::Call(Ok(symbol), signature) => writeln!(
                out.instruction(),
                "  call {}{}",
                self.constant(Operand::Symbol(symbol, 0), 0),
                self.signature(signature)
            ),
            Line::Call(Err(reg), signature) => writeln!(
                out.instruction(),
                "  call {}{}",
                self.location(INT, Location::Reg(reg)),
                self.signature(signature)
            ),
            Line::Enter => Self::move_stack_pointer(out, -(frame.size_without_locals() as i64)),
            Line::Leave => Self::move_stack_pointer(out, frame.size_without_locals() as i64),
            Line::Save(class, reg) => writeln!(
                out.instruction(),
                "  save [sp+{}], {}",
                frame.save_offset(class, reg),
                self.location(class, Location::Reg(reg))
            ),
            Line::Restore(class, reg) => writeln!(
                out.instruction(),
                "  restore {}, [sp+{}]",
                self.location(class, Location::Reg(reg)),
                frame.save_offset(class, reg)
            ),
            Line::Jump(to) => writeln!(out.instruction(), "  jump {}", self.label(to)),
            Line::Return => {
                Self::move_stack_pointer(out, self.function.signature().popped.into())?;
                writeln!(out.instruction(), "  return")
            }
            Line::Trap => writeln!(out.instruction(), "  trap"),
        }
    }

    fn branch(
        &self,
        out: &mut Output,
        op: &PseudoOp,
        locations: &[Location],
        labels: &[Label],
        next: Option<Label>,
    ) -> fmt::Result {
        let args = self.args(op, locations);
        match (&op.mnemonic, labels) {
            (&Mnemonic::Branch(condition, ty), &[yes, no]) if Some(yes) == next => match condition.negated(ty) {
                Some(negated) => writeln!(out.instruction(), "  b{negated}.{ty}{args}, {}", self.label(no)),
                None => writeln!(out.instruction(), "  bn{condition}.{ty}{args}, {}", self.label(no)),
            },
            (Mnemonic::Switch(_, cases), [ways @ .., default]) => {
                write!(out.instruction(), "  {}{args}", op.mnemonic)?;
                cases
                    .iter()
                    .zip(ways)
                    .try_for_each(|(case, &to)| write!(out.text(), ", {case}: {}", self.label(to)))?;
                writeln!(out.text(), ", else {}", self.label(*default))
            }
            (mnemonic, &[yes, no]) => {
                writeln!(out.instruction(), "  {mnemonic}{args}, {}", self.label(yes))?;
                if Some(no) == next { Ok(()) } else { self.line(out, Line::Jump(no)) }
            }
            _ => Err(fmt::Error),
        }
    }
}

impl Display for Mnemonic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Unary(op, ..) if op.extends().is_some() => op.fmt(f),
            Self::Unary(op, _, ty) if op.keeps_type() => write!(f, "{op}.{ty}"),
            Self::Unary(op, from, to) => write!(f, "{op}.{from}.{to}"),
            Self::Binary(op, ty) => write!(f, "{op}.{ty}"),
            Self::Compare(condition, ty) => write!(f, "{condition}.{ty}"),
            Self::Select(ty) => write!(f, "select.{ty}"),
            Self::Load(scalar) => write!(f, "load.{scalar}"),
            Self::Store(scalar) => write!(f, "store.{scalar}"),
            Self::CopyMemory => f.write_str("memcopy"),
            Self::Alloca => f.write_str("alloca"),
            Self::Fence => f.write_str("fence"),
            Self::Named(name, ty) => write!(f, "{name}.{ty}"),
            Self::Branch(condition, ty) => write!(f, "b{condition}.{ty}"),
            Self::Switch(ty, _) => write!(f, "switch.{ty}"),
        }
    }
}
