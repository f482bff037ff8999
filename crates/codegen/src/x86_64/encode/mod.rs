//! An instruction as bytes. Of several encodings it has the shortest, and of equals the one that the GNU assembler takes.

mod format;
#[cfg(all(test, target_arch = "x86_64", target_os = "linux"))]
mod tests;

use super::inst::{Binary, Callee, Compute, Count, Exchange, Extension, Float, Inst, Lanes, Memory, Pair};
use super::inst::{Precision, Rm, Shift, Size, Unary, Vector};
use super::registers::Gpr;
use crate::binary::{BranchForm, Encode, Encoder, Goal, Referent, RelocationKind};
use format::{OPERAND_SIZE, Opcode, REPEAT, plain, push_with, scalar, sized, wide};

const fn form(size: u8, bits: u32, write: fn(&mut Vec<u8>, u32, i64)) -> BranchForm {
    let (end, half) = (size as i64, 1 << (bits - 1));
    BranchForm { size, reach: end - half..=end + half - 1, write }
}

static JUMP: [BranchForm; 2] = [
    form(2, 8, |out, _, distance| out.extend([0xeb, (distance - 2) as u8])),
    form(5, 32, |out, _, distance| push_with(out, &[0xe9], distance - 5, 4)),
];

static JUMP_IF: [BranchForm; 2] = [
    form(2, 8, |out, code, distance| out.extend([0x70 + code as u8, (distance - 2) as u8])),
    form(6, 32, |out, code, distance| push_with(out, &[0x0f, 0x80 + code as u8], distance - 6, 4)),
];

/// Appends the fewest instructions that do nothing and take `size` bytes.
pub fn pad(out: &mut Vec<u8>, size: usize) {
    const NOPS: [&[u8]; 12] = [
        &[],
        &[0x90],
        &[0x66, 0x90],
        &[0x0f, 0x1f, 0x00],
        &[0x0f, 0x1f, 0x40, 0],
        &[0x0f, 0x1f, 0x44, 0, 0],
        &[0x66, 0x0f, 0x1f, 0x44, 0, 0],
        &[0x0f, 0x1f, 0x80, 0, 0, 0, 0],
        &[0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0],
        &[0x66, 0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0],
        &[0x66, 0x2e, 0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0],
        &[0x66, 0x66, 0x2e, 0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0],
    ];
    let longest = NOPS.len() - 1;
    for _ in 0..size / longest {
        out.extend_from_slice(NOPS[longest]);
    }
    out.extend_from_slice(NOPS[size % longest]);
}

/// The bytes of a 64-bit `lea`, up to its 32-bit displacement.
pub(super) fn lea_before_displacement(to: Gpr, base: Gpr) -> Vec<u8> {
    let mut bytes = Vec::new();
    wide(Size::Quad, 0x8d).before_displacement(&mut bytes, to.into(), base.into());
    bytes
}

impl Encode for Inst {
    fn encode(&self, out: &mut Encoder) {
        match *self {
            Self::Binary(op, size, pair) => binary(out, op, size, pair, false),
            Self::Locked(op, size, pair) => binary(out, op, size, pair, true),
            Self::Exchange(op, size, at, reg) => {
                let code = match op {
                    Exchange::Swap => 0x86,
                    Exchange::Add => 0x0fc0,
                    Exchange::IfEqual => 0x0fb0,
                };
                Opcode { is_locked: op != Exchange::Swap, ..sized(size, code) }.memory(out, reg.into(), at)
            }
            Self::Fence => out.bytes().extend([0x0f, 0xae, 0xf0]),
            Self::MoveWide(to, value) => wide(Size::Quad, 0xb8).immediate(value, 8).short(out, to),
            Self::Extend(extension, to, from) => match extension {
                Extension::Sign(Size::Long, size) => wide(size, 0x63),
                Extension::Sign(narrow, size) => wide(size, 0x0fbe + narrow as u32).with(narrow, from),
                Extension::Zero(narrow) => plain(0, 0x0fb6 + narrow as u32).with(narrow, from),
            }
            .modrm(out, to, from),
            Self::Lea(size, to, at) => wide(size, 0x8d).memory(out, to.into(), at),
            Self::Unary(op, size, operand) => sized(size, 0xf6).with(size, operand).modrm(out, op.digit(), operand),
            Self::Compute(op, size, to, from) => match op {
                Compute::Imul => wide(size, 0x0faf),
                Compute::Bsf => wide(size, 0x0fbc),
                Compute::Bsr => wide(size, 0x0fbd),
                Compute::Tzcnt => wide(size, 0x0fbc).prefixed(REPEAT),
                Compute::Lzcnt => wide(size, 0x0fbd).prefixed(REPEAT),
                Compute::Popcnt => wide(size, 0x0fb8).prefixed(REPEAT),
            }
            .modrm(out, to, from),
            Self::MultiplyBy(size, to, from, factor) => match i8::try_from(factor) {
                Ok(_) => wide(size, 0x6b).immediate(factor, 1),
                Err(_) => wide(size, 0x69).immediate(factor, 4),
            }
            .modrm(out, to, from),
            Self::Shift(op, size, to, count) => match count {
                Count::Immediate(1) => sized(size, 0xd0),
                Count::Immediate(count) => sized(size, 0xc0).immediate(count, 1),
                Count::Cl => sized(size, 0xd2),
            }
            .modrm(out, op.digit(), Rm::Reg(to)),
            Self::ByteSwap(size, reg) => wide(size, 0x0fc8).short(out, reg),
            Self::SpreadSign(size) => wide(size, 0x99).short(out, Gpr::Rax),
            Self::Set(code, to) => {
                plain(0, 0x0f90 + code as u32).with(Size::Byte, Rm::Reg(to)).modrm(out, 0, Rm::Reg(to))
            }
            Self::MoveIf(code, size, to, from) => wide(size, 0x0f40 + code as u32).modrm(out, to, from),
            Self::Push(Rm::Reg(from)) => plain(0, 0x50).short(out, from),
            Self::Push(from) => plain(0, 0xff).modrm(out, 6, from),
            Self::Pop(to) => plain(0, 0x58).short(out, to),
            Self::CopyBytes => out.bytes().extend([REPEAT, 0xa4]),

            Self::Float(op, precision, to, from) => op.opcode(precision).modrm(out, to, from),
            Self::Load(lanes, to, from) => lanes.opcode(0x0f10).memory(out, to.into(), from),
            Self::Store(lanes, to, from) => lanes.opcode(0x0f11).memory(out, from.into(), to),
            Self::Vector(op, to, from) => op.opcode().modrm(out, to, Rm::Reg(from)),
            Self::Round(precision, to, from, mode) => {
                plain(OPERAND_SIZE, 0x0f_3a0a + precision as u32).immediate(mode, 1).modrm(out, to, Rm::Reg(from))
            }
            Self::IntToFloat(precision, size, to, from) => {
                wide(size, 0x0f2a).prefixed(scalar(precision, 0).prefix).modrm(out, to, from)
            }
            Self::FloatToInt(size, precision, to, from) => {
                wide(size, 0x0f2c).prefixed(scalar(precision, 0).prefix).modrm(out, to, from)
            }
            Self::BitsToFloat(size, to, from) => {
                wide(size, 0x0f6e).prefixed(OPERAND_SIZE).modrm(out, to, Rm::Reg(from))
            }
            Self::BitsToInt(size, to, from) => wide(size, 0x0f7e).prefixed(OPERAND_SIZE).modrm(out, from, Rm::Reg(to)),

            Self::Jump(to) => out.branch_to(&JUMP, 0, to),
            Self::JumpIf(code, to) => out.branch_to(&JUMP_IF, code as u32, to),
            Self::JumpTo(Callee::Direct(symbol, offset)) => out.branch(&JUMP, 0, Goal::Function(symbol, offset)),
            Self::JumpTo(callee) => transfer(out, 0xe9, callee),
            Self::JumpThrough(pointer) => plain(0, 0xff).modrm(out, 4, pointer),
            Self::JumpOut(pointer) => wide(Size::Quad, 0xff).modrm(out, 4, Rm::Reg(pointer)),
            Self::Call(callee) => transfer(out, 0xe8, callee),
            Self::CallThrough(pointer) => plain(0, 0xff).modrm(out, 2, Rm::Reg(pointer)),
            Self::CallDescriptor(symbol) => {
                out.relocate(RelocationKind::DescriptorCall, Referent::Symbol(symbol), 0);
                plain(0, 0xff).memory(out, 2, Memory::at(Gpr::Rax, 0));
            }
            Self::Return(0) => out.bytes().push(0xc3),
            Self::Return(popped) => push_with(out.bytes(), &[0xc2], popped.into(), 2),
            Self::Trap => out.bytes().extend([0x0f, 0x0b]),
        }
    }
}

fn transfer(out: &mut Encoder, code: u8, callee: Callee) {
    let (symbol, offset) = match callee {
        Callee::Direct(symbol, offset) => (symbol, offset),
        Callee::Plt(symbol) => (symbol, 0),
    };
    let kind = if offset == 0 { RelocationKind::Call } else { RelocationKind::Relative };
    out.bytes().push(code);
    out.relocate(kind, Referent::Symbol(symbol), i64::from(offset) - 4);
    out.bytes().extend([0; 4]);
}

#[inline]
fn binary(out: &mut Encoder, op: Binary, size: Size, pair: Pair, is_locked: bool) {
    let sized = |code| Opcode { is_locked, ..sized(size, code) };
    // That of the form whose source is a register. For arithmetic, the other forms are derived from it.
    let code = match op {
        Binary::Add => 0x00,
        Binary::Or => 0x08,
        Binary::And => 0x20,
        Binary::Sub => 0x28,
        Binary::Xor => 0x30,
        Binary::Cmp => 0x38,
        Binary::Test => 0x84,
        Binary::Mov => 0x88,
    };
    let (to, value) = match pair {
        Pair::Register(to, from) => return sized(code).with(size, to).with(size, Rm::Reg(from)).modrm(out, from, to),
        Pair::Memory(to, from) => {
            let code = if op == Binary::Test { code } else { code + 2 };
            return sized(code).with(size, Rm::Reg(to)).memory(out, to.into(), from);
        }
        Pair::Immediate(to, value) => (to, value),
    };
    let bytes = [1, 2, 4, 4][size as usize];
    let unused = 64 - 8 * bytes;
    debug_assert!(size != Size::Quad || i32::try_from(value).is_ok());
    let is_short = size != Size::Byte && i8::try_from(value << unused >> unused).is_ok();
    let full = |code| sized(code).with(size, to).immediate(value, bytes);
    let digit = code as u8 >> 3;
    match (op, to) {
        (Binary::Mov, Rm::Reg(reg)) if size != Size::Quad => {
            Opcode { code: if size == Size::Byte { 0xb0 } else { 0xb8 }, ..full(0) }.short(out, reg)
        }
        (Binary::Mov, _) => full(0xc6).modrm(out, 0, to),
        (Binary::Test, Rm::Reg(Gpr::Rax)) => full(0xa8).short(out, Gpr::Rax),
        (Binary::Test, _) => full(0xf6).modrm(out, 0, to),
        _ if is_short => sized(0x82).immediate(value, 1).modrm(out, digit, to),
        (_, Rm::Reg(Gpr::Rax)) => full(code + 4).short(out, Gpr::Rax),
        _ => full(0x80).modrm(out, digit, to),
    }
}

impl Unary {
    fn digit(self) -> u8 {
        match self {
            Self::Neg => 3,
            Self::Mul => 4,
            Self::Imul => 5,
            Self::Div => 6,
            Self::Idiv => 7,
        }
    }
}

impl Shift {
    fn digit(self) -> u8 {
        match self {
            Self::Rol => 0,
            Self::Ror => 1,
            Self::Shl => 4,
            Self::Shr => 5,
            Self::Sar => 7,
        }
    }
}

impl Float {
    fn opcode(self, precision: Precision) -> Opcode {
        match self {
            Self::Sqrt => scalar(precision, 0x0f51),
            Self::Add => scalar(precision, 0x0f58),
            Self::Mul => scalar(precision, 0x0f59),
            Self::Convert => scalar(precision, 0x0f5a),
            Self::Sub => scalar(precision, 0x0f5c),
            Self::Div => scalar(precision, 0x0f5e),
            Self::Compare => plain(if precision == Precision::Double { OPERAND_SIZE } else { 0 }, 0x0f2e),
        }
    }
}

impl Lanes {
    fn opcode(self, code: u32) -> Opcode {
        if let Self::One(precision) = self { scalar(precision, code) } else { plain(0, code) }
    }
}

impl Vector {
    fn opcode(self) -> Opcode {
        match self {
            Self::Mov => plain(0, 0x0f28),
            Self::And => plain(0, 0x0f54),
            Self::Or => plain(0, 0x0f56),
            Self::Xor => plain(0, 0x0f57),
        }
    }
}
