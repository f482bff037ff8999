//! Instructions and jumps.

use super::function::Body;
use super::types::{base_type, scalar};
use kempe_ir::Type::{F32, F64, I32, I64};
use kempe_ir::syntax::{Mark, Positions};
use kempe_ir::{
    AbiType, Arg, BinaryOp, Block, Call, Condition, Const, Error, Op, Operand, Position, Scalar, Terminator, Type,
    UnaryOp, Var,
};

/// For suggestions.
const NAMES: &str = "add sub mul div udiv rem urem and or xor shl shr sar neg copy cast phi call vaarg vastart blit jmp jnz ret hlt dbgloc \
    alloc1 alloc2 alloc4 alloc8 alloc16 load loadw loadl loads loadd loadsw loaduw loadsh loaduh loadsb loadub storeb storeh storew storel stores stored \
    extsw extuw extsh extuh extsb extub exts truncd stosi stoui dtosi dtoui swtof uwtof sltof ultof ceqw cnew csltw cslew csgtw csgew cultw \
    culew cugtw cugew ceql cnel csltl cslel csgtl csgel cultl culel cugtl cugel ceqs cnes clts cles cgts cges cos cuos ceqd cned cltd cled \
    cgtd cged cod cuod";

/// How other intermediate languages spell some of them.
const NEIGHBOURS: [(&[&str], &str); 5] = [
    (&["return"], "ret"),
    (&["jump", "goto"], "jmp"),
    (&["br", "branch", "brif", "if"], "jnz"),
    (&["trap", "unreachable"], "hlt"),
    (&["mov", "move", "id", "const"], "copy"),
];

/// The integers that `loadsb` or `extuh` name.
fn narrow(suffix: &str) -> Option<Scalar> {
    Some(match suffix {
        "sb" => Scalar::I8,
        "ub" => Scalar::U8,
        "sh" => Scalar::I16,
        "uh" => Scalar::U16,
        "sw" => Scalar::I32,
        "uw" => Scalar::U32,
        _ => return None,
    })
}

fn comparison(name: &str) -> Option<(Condition, Type)> {
    let (relation, letter) = name.strip_prefix('c')?.split_at_checked(name.len().checked_sub(2)?)?;
    let ty = base_type(letter)?;
    let condition = match (relation, ty.is_float()) {
        ("o", true) => Condition::Ordered,
        ("uo", true) => Condition::Unordered,
        ("slt" | "sle" | "sgt" | "sge", false) => Condition::from_name(&relation[1..])?,
        ("eq" | "ne", _) | ("lt" | "le" | "gt" | "ge", true) | ("ult" | "ule" | "ugt" | "uge", false) => {
            Condition::from_name(relation)?
        }
        _ => return None,
    };
    Some((condition, ty))
}

/// A conversion, and the type that it takes to give a `to`.
fn conversion(name: &str, to: Type) -> Option<(UnaryOp, Type)> {
    Some(match name {
        "neg" => (UnaryOp::Neg, to),
        "exts" => (UnaryOp::FloatToFloat, F32),
        "truncd" => (UnaryOp::FloatToFloat, F64),
        "stosi" => (UnaryOp::FloatToInt, F32),
        "dtosi" => (UnaryOp::FloatToInt, F64),
        "stoui" => (UnaryOp::FloatToUint, F32),
        "dtoui" => (UnaryOp::FloatToUint, F64),
        "swtof" => (UnaryOp::IntToFloat, I32),
        "sltof" => (UnaryOp::IntToFloat, I64),
        "uwtof" => (UnaryOp::UintToFloat, I32),
        "ultof" => (UnaryOp::UintToFloat, I64),
        "cast" => {
            (UnaryOp::Bitcast, [I32, I64, F32, F64].into_iter().find(|&from| UnaryOp::Bitcast.accepts(from, to))?)
        }
        _ => return None,
    })
}

impl Body<'_, '_> {
    /// Reads one line of a block, and returns its jump if it is one.
    #[inline]
    pub fn statement(&mut self) -> Result<Option<Terminator>, Error> {
        if self.reader.scanner.peek() == Some(b'%') {
            return self.assignment().map(|()| None);
        }
        let mark = self.reader.scanner.mark();
        let name = self.reader.scanner.word();
        let op = match name {
            "jmp" => return Ok(Some(Terminator::jump(self.target()?))),
            "jnz" => {
                return Ok(Some(Terminator::branch(
                    self.value(I32)?,
                    self.comma()?.target()?,
                    self.comma()?.target()?,
                )));
            }
            "ret" => return self.returned(mark).map(|value| Some(Terminator::Return(value))),
            "hlt" => return Ok(Some(Terminator::Trap)),
            "dbgloc" => return self.debug_location().map(|()| None),
            "call" => self.call(None)?,
            "vastart" => Op::VaStart(self.value(I64)?),
            "blit" => Op::CopyMemory {
                from: self.value(I64)?,
                to: self.comma()?.value(I64)?,
                size: self.comma()?.reader.scanner.integer()?,
            },
            _ => {
                let scalar = name
                    .strip_prefix("store")
                    .and_then(scalar)
                    .ok_or_else(|| self.unknown(mark, name, "an instruction that gives no result"))?;
                let value = if scalar.is_float() { self.value(scalar.ty())? } else { self.loose_value(scalar.ty())? };
                Op::Store(scalar, self.comma()?.value(I64)?.into(), value)
            }
        };
        self.push(None, op);
        Ok(None)
    }

    #[inline]
    fn comma(&mut self) -> Result<&mut Self, Error> {
        self.reader.scanner.expect(",").map(|()| self)
    }

    #[cold]
    fn unknown(&mut self, mark: Mark, name: &str, wanted: &str) -> Error {
        self.reader.scanner.rewind(mark);
        let error = self.reader.scanner.expected(wanted);
        match NEIGHBOURS.iter().find(|(theirs, _)| theirs.contains(&name)) {
            Some((_, ours)) => error.with_help(format!("did you mean `{ours}`?")),
            None => error.suggest(name, NAMES.split(' ').filter(|&known| known != name)),
        }
    }

    fn assignment(&mut self) -> Result<(), Error> {
        let dest = self.temporary()?;
        self.reader.scanner.expect("=")?;
        let abi = self.reader.abi_type()?;
        let mark = self.reader.scanner.mark();
        let name = self.reader.scanner.word();
        let ty = abi.ty();
        let op = match name {
            "call" => self.call(Some(abi))?,
            _ if abi != AbiType::Value(ty) => {
                return Err(self.reader.scanner.error(mark, "only a call can give a result of this type"));
            }
            _ if let Some(suffix) = name.strip_prefix("load") => {
                let scalar = match (suffix, ty) {
                    // Where no extension is named, the result's type alone says what is loaded.
                    ("" | "l" | "s" | "d", _) | ("uw", I32) | ("w", F32) => Some(ty.into()),
                    ("w", _) => Some(Scalar::I32),
                    _ => narrow(suffix),
                };
                Op::Load(scalar.ok_or_else(|| self.unknown(mark, name, "an instruction"))?, self.value(I64)?.into())
            }
            "add" | "sub" | "mul" | "div" | "udiv" | "rem" | "urem" | "and" | "or" | "xor" | "shl" | "shr" | "sar"
                if let Some(op) = BinaryOp::from_name(name) =>
            {
                Op::Binary(
                    op,
                    self.value(ty)?,
                    if op.is_shift() { self.comma()?.loose_value(I32)? } else { self.comma()?.value(ty)? },
                )
            }
            _ if let Some(op) = name.strip_prefix("ext").and_then(narrow).and_then(UnaryOp::extend) => {
                Op::Unary(op, self.loose_value(I32)?)
            }
            "copy" => Op::Copy(self.value(ty)?),
            "phi" => return self.phi(mark, dest, ty),
            "vaarg" => Op::VaArg(self.value(I64)?),
            "alloc1" | "alloc2" | "alloc4" => self.alloc(dest, 4)?,
            "alloc8" => self.alloc(dest, 8)?,
            "alloc16" => self.alloc(dest, 16)?,
            _ if let Some((condition, of)) = comparison(name) => {
                Op::Compare(condition, self.value(of)?, self.comma()?.value(of)?)
            }
            _ if let Some((op, from)) = conversion(name, ty) => Op::Unary(op, self.value(from)?),
            _ => return Err(self.unknown(mark, name, "an instruction that gives a result")),
        };
        self.assign(dest, ty, op);
        Ok(())
    }

    fn alloc(&mut self, dest: Var, align: u32) -> Result<Op, Error> {
        let size = self.value(I64)?;
        Ok(match size.as_int().and_then(|size| u32::try_from(size).ok()) {
            Some(size) if self.block == Block::ENTRY => {
                Op::Copy(Operand::Slot(self.function.add_slot(size, align, self.function.vars[dest].name), 0))
            }
            _ => Op::Alloca(size),
        })
    }

    fn call(&mut self, result: Option<AbiType>) -> Result<Op, Error> {
        let mut call = Call::new(self.value(I64)?, Vec::new(), result);
        self.reader.scanner.expect("(")?;
        while !self.reader.scanner.eat(")") {
            if call.fixed_args.is_none() && self.reader.scanner.eat("...") {
                call.fixed_args = Some(call.args.len());
            } else {
                let abi = self.reader.passing(call.args.first().is_some_and(|first| first.abi == AbiType::Env))?;
                let arg = Arg { value: self.value(abi.ty())?, abi };
                if abi == AbiType::Env {
                    call.args.insert(0, arg);
                    call.fixed_args = call.fixed_args.map(|count| count + 1);
                } else {
                    call.args.push(arg);
                }
            }
            if self.reader.scanner.peek() != Some(b')') {
                self.comma()?;
            }
        }
        Ok(Op::Call(Box::new(call)))
    }

    /// A `ret` without a value in a function with a result returns something unspecified.
    fn returned(&mut self, mark: Mark) -> Result<Option<Operand>, Error> {
        Ok(match (self.function.result, self.reader.scanner.at_line_end()) {
            (None, true) => None,
            (_, false) if self.reader.scanner.peek() == Some(b'}') => {
                return Err(self.reader.scanner.expected("the end of the line"));
            }
            (None, false) => {
                return Err(self
                    .reader
                    .scanner
                    .error(mark, "the function has no return type, but this returns a value"));
            }
            (Some(abi), false) => Some(self.value(abi.ty())?),
            (Some(AbiType::Aggregate(aggregate)), true) => {
                let layout = &self.reader.module.declarations.aggregates[aggregate];
                Some(Operand::Slot(self.function.add_slot(layout.size, layout.align, None), 0))
            }
            (Some(abi), true) => Some(Const::new(abi.ty(), 0).into()),
        })
    }

    /// With no `dbgfile` before it, it places nothing.
    fn debug_location(&mut self) -> Result<(), Error> {
        let line = self.reader.integer()? as u32;
        let column = if self.reader.scanner.eat(",") { self.reader.integer()? as u32 } else { 0 };
        if let (Some(file), Positions::AsAnnotated) = (self.reader.debug_file, self.reader.positions) {
            let position = Position::new(file, line, column);
            if self.debug_position.replace(position).is_none() {
                self.function.position = position;
            }
        }
        Ok(())
    }
}
