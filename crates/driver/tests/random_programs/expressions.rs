//! Random operands, operations and addresses.

use crate::generate::{COUNTERS, OBJECT_SIZE, POINTERS, Writer};
use kempe::Type;
use kempe::ir::{BinaryOp, Condition, Const, Overflow, Scalar, UnaryOp};

const EDGE_FLOATS: [f64; 21] = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    0.5,
    0.1,
    -0.5,
    0.49999999999999994,
    2.5,
    -3.5,
    8388607.5,
    4503599627370495.5,
    -4503599627370497.0,
    2147483648.0,
    -2147483649.0,
    9.223372036854776e18,
    1e300,
    5e-324,
    f64::INFINITY,
    f64::NAN,
];

impl Writer<'_> {
    pub fn any_type(&mut self) -> Type {
        self.pick(&[Type::I32, Type::I32, Type::I32, Type::I64, Type::I64, Type::I64, Type::F32, Type::F64])
    }

    pub fn int_type(&mut self) -> Type {
        self.pick(&[Type::I32, Type::I64])
    }

    pub fn constant(&mut self, ty: Type) -> String {
        let power = 1i64 << self.rng.u32(..ty.bits());
        let value = match (ty, self.rng.u8(..8)) {
            (Type::F32, _) => Const::from(self.pick(&EDGE_FLOATS) as f32),
            (Type::F64, _) => Const::from(self.pick(&EDGE_FLOATS)),
            (_, 0) => Const::new(ty, self.rng.u64(..)),
            (_, 1) => {
                Const::new(ty, self.pick(&[power, power.wrapping_sub(1), power + 1, power.wrapping_neg()]) as u64)
            }
            (_, 2) => Const::new(
                ty,
                self.pick(&[255, 65535, 31, 32, 63, 64, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff, i64::MIN]) as u64,
            ),
            (_, 3 | 4) => Const::new(ty, self.rng.i64(-1..=1) as u64),
            _ => Const::new(ty, self.rng.i64(-3..13) as u64),
        };
        format!("{value}:{ty}")
    }

    pub fn pool_variable(&mut self, ty: Type) -> String {
        format!("%{ty}.{}", self.rng.usize(..self.pool))
    }

    /// Favours the latest temporaries, which makes the chains that rewrite rules look for.
    pub fn variable(&mut self, ty: Type) -> String {
        let skipped = self.pick(&[0, 0, 0, 1, 2, 5]);
        let recent = self.temporaries.iter().rev().filter(|(other, _)| *other == ty).nth(skipped).cloned();
        match recent {
            _ if ty == Type::I32 && self.one_in(10) => format!("%n{}", self.rng.usize(..COUNTERS)),
            Some((_, name)) if self.rng.bool() => name,
            _ => self.pool_variable(ty),
        }
    }

    pub fn operand(&mut self, ty: Type) -> String {
        if self.one_in(5) { self.constant(ty) } else { self.variable(ty) }
    }

    pub fn second_operand(&mut self, ty: Type) -> String {
        if self.rng.bool() { self.constant(ty) } else { self.variable(ty) }
    }

    /// Assigns `operation` to a new variable that later code will not pick.
    pub fn hidden(&mut self, ty: Type, operation: impl AsRef<str>) -> String {
        let name = self.fresh("%t");
        self.line(format!("{name}: {ty} = {}", operation.as_ref()));
        name
    }

    /// A variable's value, or zero in place of a NaN, whose bits are unspecified.
    pub fn observable(&mut self, ty: Type, value: String) -> String {
        if !ty.is_float() {
            return value;
        }
        let is_nan = self.hidden(Type::I32, format!("unordered {value}, {value}"));
        self.hidden(ty, format!("select {is_nan}, 0.0, {value}"))
    }

    /// A variable's bits, as an `i64`.
    pub fn bits_of(&mut self, ty: Type, mut value: String) -> String {
        if ty.is_float() {
            value = self.hidden(if ty == Type::F32 { Type::I32 } else { Type::I64 }, format!("bitcast {value}"));
        }
        if ty.bits() == 32 { self.hidden(Type::I64, format!("extend.u32 {value}")) } else { value }
    }

    fn comparison(&mut self) -> String {
        if self.one_in(25) {
            return format!("{} {}, {}", self.pick(&["eq", "ne"]), self.pointer(), self.pointer());
        }
        if self.one_in(8) {
            let ty = self.int_type();
            return format!("{} {}, {}", self.pick(Overflow::ALL), self.operand(ty), self.second_operand(ty));
        }
        let ty = self.any_type();
        let conditions: Vec<_> = Condition::ALL.iter().filter(|condition| condition.accepts(ty)).collect();
        format!("{} {}, {}", self.pick(&conditions), self.operand(ty), self.second_operand(ty))
    }

    /// An integer to test.
    pub fn condition(&mut self) -> String {
        let ty = self.int_type();
        match self.rng.u8(..8) {
            0 => self.variable(ty),
            1 => {
                let masked = format!("and {}, {}", self.variable(ty), self.second_operand(ty));
                self.hidden(ty, masked)
            }
            _ => {
                let comparison = self.repeatable(ty, Self::comparison);
                let result = self.hidden(ty, comparison);
                self.temporaries.push((ty, result.clone()));
                result
            }
        }
    }

    fn repeatable(&mut self, ty: Type, new: impl FnOnce(&mut Self) -> String) -> String {
        let earlier: Vec<_> = self.seen.iter().filter(|(other, _)| *other == ty).cloned().collect();
        if !earlier.is_empty() && self.one_in(5) {
            return self.pick(&earlier).1;
        }
        let operation = new(self);
        if !operation.contains("%t") {
            self.seen.push((ty, operation.clone()));
        }
        operation
    }

    /// The right-hand side of an assignment, after any instructions that it needs.
    pub fn operation(&mut self, ty: Type) -> String {
        self.repeatable(ty, |this| match this.rng.u8(..16) {
            0 | 1 => format!("copy {}", this.operand(ty)),
            2..5 => this.unary(ty),
            5 if !ty.is_float() => this.comparison(),
            6 => format!("select {}, {}, {}", this.condition(), this.operand(ty), this.operand(ty)),
            7..10 => {
                let (scalar, address) = this.access(ty);
                format!("load.{scalar} {address}")
            }
            _ => this.binary(ty),
        })
    }

    fn unary(&mut self, to: Type) -> String {
        loop {
            let (op, from) = (self.pick(UnaryOp::ALL), self.any_type());
            if op.accepts(from, to) {
                return self.apply_unary(op, from);
            }
        }
    }

    pub fn apply_unary(&mut self, op: UnaryOp, from: Type) -> String {
        let value = self.operand(from);
        format!("{op} {}", if op == UnaryOp::Bitcast { self.observable(from, value) } else { value })
    }

    fn binary(&mut self, ty: Type) -> String {
        let ops =
            BinaryOp::ALL.iter().chain(&[BinaryOp::Add, BinaryOp::Add, BinaryOp::Sub, BinaryOp::And, BinaryOp::Shl]);
        let op = self.pick(&ops.copied().filter(|op| op.accepts(ty)).collect::<Vec<_>>());
        self.apply_binary(op, ty)
    }

    pub fn apply_binary(&mut self, op: BinaryOp, ty: Type) -> String {
        let right_type = if op.is_shift() { self.int_type() } else { ty };
        let (left, mut right) = (self.operand(ty), self.second_operand(right_type));
        let may_be_zero = right.starts_with(['%', '0']);
        if op.is_division() && !ty.is_float() && may_be_zero && !self.one_in(30) {
            right = self.hidden(ty, format!("or {right}, 1"));
        }
        if op == BinaryOp::CopySign {
            right = self.observable(ty, right);
        }
        format!("{op} {left}, {right}")
    }

    pub fn object(&mut self) -> String {
        format!(
            "{}+{}",
            self.pick(&["$g0", "$g1", "$g2", "&s0", "&s0", "&s1"]),
            self.pick(&[0, 0, 4, 8, OBJECT_SIZE / 2])
        )
    }

    pub fn pointer(&mut self) -> String {
        if self.one_in(3) { self.object() } else { format!("%p{}", self.rng.usize(..POINTERS)) }
    }

    /// A width that a `ty` can be loaded from or stored as, and an address in brackets.
    pub fn access(&mut self, ty: Type) -> (Scalar, String) {
        let fits = |scalar: &Scalar| {
            if ty.is_float() { *scalar == ty.into() } else { !scalar.is_float() && 8 * scalar.size() <= ty.bits() }
        };
        let scalars: Vec<_> = Scalar::ALL.iter().copied().filter(fits).collect();
        let scalar = if self.rng.bool() { ty.into() } else { self.pick(&scalars) };
        let offset = self.pick(&[0, 0, 0, 8, 8, 4, 16, 1, 6, 24]);
        let field = self.fields.iter().position(|&field| field == ty);
        let base = match (self.rng.u8(..6), field) {
            (0 | 1, Some(field)) => {
                let scalar = if self.one_in(10) { scalar } else { ty.into() };
                return (scalar, format!("[{}+{}]", self.pick(&["&fields", "&fields", "&twin"]), 8 * field));
            }
            (2, _) => self.element(),
            (3, _) => return (scalar, format!("[{}+{offset}]", self.pick(&["$g0", "$g1", "$g2", "&s0", "&s1"]))),
            _ => format!("%p{}", self.rng.usize(..POINTERS)),
        };
        (scalar, format!("[{base} +{offset}]"))
    }

    /// A pointer plus a scaled index of up to 24 bytes.
    fn element(&mut self) -> String {
        let ty = self.int_type();
        let index = self.variable(ty);
        let mut index = self.hidden(ty, format!("and {index}, 3"));
        if ty == Type::I32 {
            let extension = self.pick(&["i32", "u32"]);
            index = self.hidden(Type::I64, format!("extend.{extension} {index}"));
        }
        let (scale, base) = (self.pick(&[1, 2, 4, 8, 3]), self.pointer());
        let bytes = self.hidden(Type::I64, format!("mul {index}, {scale}"));
        self.hidden(Type::I64, format!("add {base}, {bytes}"))
    }
}
