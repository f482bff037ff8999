//! An instruction as text, in AT&T syntax.

use super::inst::{Binary, Callee, Code, Compute, Count, Exchange, Extension, Float, Inst, Lanes, Memory, Pair};
use super::inst::{Precision, Rm, Shift, Size, Unary, Vector};
use super::registers::{Gpr, Xmm};
use crate::emit::gnu::{Names, Print, push_number, takes_suffix};
use crate::emit::{DwarfRegister, Landing};
use kempe_ir::Symbol;

impl Print for Inst {
    const COMMENT: &str = "#";

    fn print(&self, names: &Names, out: &mut String) {
        Text { names, out, separator: " ", relocation: None }.inst(self);
    }

    fn register_name(register: DwarfRegister) -> &'static str {
        Gpr::ALL.get(usize::from(register.0)).map_or("%rip", |gpr| gpr.name(Size::Quad))
    }
}

/// One instruction's text so far.
struct Text<'a> {
    names: &'a Names<'a>,
    out: &'a mut String,
    /// What comes before the next operand.
    separator: &'static str,
    /// For a displacement that no suffix can ask for. It must end the instruction.
    relocation: Option<(&'static str, Symbol)>,
}

impl Text<'_> {
    fn inst(&mut self, inst: &Inst) {
        use Size::{Byte, Long, Quad};
        match *inst {
            Inst::Binary(op, size, pair) => self.name([op.name(), size.suffix()]).pair(size, pair),
            Inst::Locked(op, size, pair) => self.name(["lock ", op.name(), size.suffix()]).pair(size, pair),
            Inst::Exchange(op, size, at, reg) => self.name([op.name(), size.suffix()]).gpr(size, reg).memory(at),
            Inst::Fence => self.name(["mfence"]),
            Inst::MoveWide(to, value) => self.name(["movabsq"]).immediate(value).gpr(Quad, to),
            Inst::Extend(Extension::Sign(narrow, wide), to, from) => {
                self.name(["movs", narrow.suffix(), wide.suffix()]).integer(narrow, from).gpr(wide, to)
            }
            Inst::Extend(Extension::Zero(narrow), to, from) => {
                self.name(["movz", narrow.suffix(), "l"]).integer(narrow, from).gpr(Long, to)
            }
            Inst::Lea(Quad, to, Memory::InSection(base, symbol)) if !takes_suffix(self.names.symbol(symbol)) => {
                self.section_offset_as_bytes(to, base, symbol)
            }
            Inst::Lea(size, to, at) => self.name(["lea", size.suffix()]).memory(at).gpr(size, to),
            Inst::Unary(op, size, operand) => self.name([op.name(), size.suffix()]).integer(size, operand),
            Inst::Compute(op, size, to, from) => {
                self.name([op.name(), size.suffix()]).integer(size, from).gpr(size, to)
            }
            Inst::MultiplyBy(size, to, from, factor) => {
                self.name(["imul", size.suffix()]).immediate(factor).integer(size, from).gpr(size, to)
            }
            Inst::Shift(op, size, to, Count::Immediate(count)) => {
                self.name([op.name(), size.suffix()]).immediate(count).gpr(size, to)
            }
            Inst::Shift(op, size, to, Count::Cl) => {
                self.name([op.name(), size.suffix()]).gpr(Byte, Gpr::Rcx).gpr(size, to)
            }
            Inst::ByteSwap(size, reg) => self.name(["bswap", size.suffix()]).gpr(size, reg),
            Inst::SpreadSign(size) => self.name([if size == Quad { "cqto" } else { "cltd" }]),
            Inst::Set(code, to) => self.name(["set", code.name()]).gpr(Byte, to),
            Inst::MoveIf(code, size, to, from) => self.name(["cmov", code.name()]).integer(size, from).gpr(size, to),
            Inst::Push(from) => self.name(["pushq"]).integer(Quad, from),
            Inst::Pop(to) => self.name(["popq"]).gpr(Quad, to),
            Inst::CopyBytes => self.name(["rep movsb"]),

            Inst::Float(op, precision, to, from) => self.name(op.name(precision)).float(from).xmm(to),
            Inst::Load(lanes, to, from) => self.name(["mov", lanes.suffix()]).memory(from).xmm(to),
            Inst::Store(lanes, to, from) => self.name(["mov", lanes.suffix()]).xmm(from).memory(to),
            Inst::Vector(op, to, from) => self.name([op.name()]).xmm(from).xmm(to),
            Inst::Round(precision, to, from, mode) => {
                self.name(["round", precision.suffix()]).immediate(mode).xmm(from).xmm(to)
            }
            Inst::IntToFloat(precision, size, to, from) => {
                self.name(["cvtsi2", precision.suffix(), size.suffix()]).integer(size, from).xmm(to)
            }
            Inst::FloatToInt(size, precision, to, from) => {
                self.name(["cvtt", precision.suffix(), "2si"]).float(from).gpr(size, to)
            }
            Inst::BitsToFloat(size, to, from) => self.name([size.bit_move()]).gpr(size, from).xmm(to),
            Inst::BitsToInt(size, to, from) => self.name([size.bit_move()]).xmm(from).gpr(size, to),

            Inst::Jump(to) => self.name(["jmp"]).landing(to),
            Inst::JumpIf(code, to) => self.name(["j", code.name()]).landing(to),
            Inst::JumpTo(callee) => self.name(["jmp"]).callee(callee),
            Inst::JumpThrough(pointer) => self.name(["jmp"]).through(pointer),
            Inst::JumpOut(pointer) => self.name(["rex64 jmp"]).through(Rm::Reg(pointer)),
            Inst::Call(callee) => self.name(["call"]).callee(callee),
            Inst::CallThrough(pointer) => self.name(["call"]).through(Rm::Reg(pointer)),
            Inst::CallDescriptor(symbol) => self.call_descriptor(symbol),
            Inst::Return(0) => self.name(["ret"]),
            Inst::Return(popped) => self.name(["ret"]).immediate(popped),
            Inst::Trap => self.name(["ud2"]),
        };
        if let Some((kind, symbol)) = self.relocation {
            self.out.extend(["\n\t.reloc .-4, R_X86_64_", kind, ", "]);
            self.names.push_address(self.out, symbol, -4);
        }
    }

    #[inline]
    fn name<const N: usize>(&mut self, parts: [&str; N]) -> &mut Self {
        for part in parts {
            self.out.push_str(part);
        }
        self
    }

    /// Starts an operand with `text`.
    #[inline]
    fn operand(&mut self, text: &str) -> &mut Self {
        let separator = std::mem::replace(&mut self.separator, ", ");
        self.name([separator, text])
    }

    #[inline]
    fn gpr(&mut self, size: Size, reg: Gpr) -> &mut Self {
        self.operand(reg.name(size))
    }

    #[inline]
    fn xmm(&mut self, reg: Xmm) -> &mut Self {
        self.operand(reg.name())
    }

    #[inline]
    fn immediate(&mut self, value: impl Into<i64>) -> &mut Self {
        push_number(self.operand("$").out, value.into());
        self
    }

    fn integer(&mut self, size: Size, operand: Rm<Gpr>) -> &mut Self {
        match operand {
            Rm::Reg(reg) => self.gpr(size, reg),
            Rm::Memory(at) => self.memory(at),
        }
    }

    fn float(&mut self, operand: Rm<Xmm>) -> &mut Self {
        match operand {
            Rm::Reg(reg) => self.xmm(reg),
            Rm::Memory(at) => self.memory(at),
        }
    }

    fn pair(&mut self, size: Size, pair: Pair) -> &mut Self {
        match pair {
            Pair::Register(to, from) => self.gpr(size, from).integer(size, to),
            Pair::Memory(to, from) => self.memory(from).gpr(size, to),
            Pair::Immediate(to, value) => self.immediate(value).integer(size, to),
        }
    }

    fn through(&mut self, pointer: Rm<Gpr>) -> &mut Self {
        self.separator = " *";
        self.integer(Size::Quad, pointer)
    }

    fn landing(&mut self, landing: Landing) -> &mut Self {
        self.names.push_landing(self.operand("").out, landing);
        self
    }

    fn callee(&mut self, callee: Callee) -> &mut Self {
        let (symbol, offset, suffix) = match callee {
            Callee::Direct(symbol, offset) => (symbol, offset, ""),
            Callee::Plt(symbol) => (symbol, 0, "@PLT"),
        };
        self.names.push_address(self.operand("").out, symbol, offset.into());
        // The suffix only says what the assembler does anyway.
        self.name([if !suffix.is_empty() && takes_suffix(self.names.symbol(symbol)) { suffix } else { "" }])
    }

    /// A `lea` for a name that takes no suffix. MinGW's assembler has no other way to ask for its relocation.
    fn section_offset_as_bytes(&mut self, to: Gpr, base: Gpr, symbol: Symbol) -> &mut Self {
        for (index, byte) in super::encode::lea_before_displacement(to, base).into_iter().enumerate() {
            push_number(self.name([if index == 0 { ".byte " } else { ", " }]).out, byte.into());
        }
        self.names.push_symbol(self.name(["\n\t.secrel32 "]).out, symbol);
        self
    }

    fn call_descriptor(&mut self, symbol: Symbol) -> &mut Self {
        if takes_suffix(self.names.symbol(symbol)) {
            self.names.push_symbol(self.name(["call *"]).out, symbol);
            return self.name(["@TLSCALL(%rax)"]);
        }
        self.names.push_symbol(self.name([".type "]).out, symbol);
        self.names.push_symbol(self.name([", @tls_object\n\t.reloc ., R_X86_64_TLSDESC_CALL, "]).out, symbol);
        self.name(["\n\tcall *(%rax)"])
    }

    fn memory(&mut self, memory: Memory) -> &mut Self {
        self.operand("");
        match memory {
            Memory::At { base, index, offset } => {
                if offset != 0 {
                    push_number(self.out, offset.into());
                }
                self.name(["(", base.map_or("", |base| base.name(Size::Quad))]);
                if let Some((index, scale)) = index {
                    self.name([",", index.name(Size::Quad), ["", ",2", ",4", ",8"][scale.ilog2() as usize]]);
                }
                return self.name([")"]);
            }
            Memory::Offset(base, number) | Memory::Below(base, number) => {
                push_number(self.name([if matches!(memory, Memory::Below(..)) { "-" } else { "" }]).out, number.into());
                return self.name(["(", base.name(Size::Quad), ")"]);
            }
            Memory::ThreadPointer => return self.name(["%fs:0"]),
            Memory::ThreadBlocks => return self.name(["%gs:88"]),
            Memory::InSection(base, symbol) => {
                self.names.push_symbol(self.out, symbol);
                return self.name(["@SECREL32(", base.name(Size::Quad), ")"]);
            }
            Memory::ThreadIndex(_) => self.out.push_str("_tls_index"),
            Memory::AddressOf(symbol) => self.names.push_address_word(self.out, symbol),
            Memory::Symbol(symbol, offset) => self.names.push_address(self.out, symbol, offset.into()),
            Memory::Got(symbol) => self.relocated(symbol, Some("@GOTPCREL"), "GOTPCREL"),
            Memory::StrictGot(symbol) => self.relocated(symbol, None, "GOTPCREL"),
            Memory::Descriptor(symbol) => self.relocated(symbol, Some("@TLSDESC"), "GOTPC32_TLSDESC"),
            Memory::Literal(bits) => self.names.push_literal(self.out, bits),
            Memory::Table(table) => self.names.push_table(self.out, table),
        }
        self.name(["(%rip)"])
    }

    /// A displacement by its suffix if the name can take one, and otherwise by the name of its relocation.
    fn relocated(&mut self, symbol: Symbol, suffix: Option<&str>, relocation: &'static str) {
        let data = self.names.symbol(symbol);
        if let Some(suffix) = suffix.filter(|_| takes_suffix(data)) {
            self.names.push_symbol(self.out, symbol);
            self.out.push_str(suffix);
        } else {
            self.out.push('0');
            self.relocation = Some((relocation, symbol));
        }
    }
}

impl Size {
    fn suffix(self) -> &'static str {
        ["b", "w", "l", "q"][self as usize]
    }

    fn bit_move(self) -> &'static str {
        if self == Self::Quad { "movq" } else { "movd" }
    }
}

impl Precision {
    fn suffix(self) -> &'static str {
        ["ss", "sd"][self as usize]
    }
}

impl Lanes {
    fn suffix(self) -> &'static str {
        if let Self::One(precision) = self { precision.suffix() } else { "ups" }
    }
}

impl Float {
    fn name(self, precision: Precision) -> [&'static str; 2] {
        match (self, precision) {
            (Self::Convert, Precision::Single) => ["cvtss2", "sd"],
            (Self::Convert, Precision::Double) => ["cvtsd2", "ss"],
            (Self::Add, _) => ["add", precision.suffix()],
            (Self::Sub, _) => ["sub", precision.suffix()],
            (Self::Mul, _) => ["mul", precision.suffix()],
            (Self::Div, _) => ["div", precision.suffix()],
            (Self::Sqrt, _) => ["sqrt", precision.suffix()],
            (Self::Compare, _) => ["ucomi", precision.suffix()],
        }
    }
}

macro_rules! mnemonics {
    ($($kind:ident { $($variant:ident: $name:literal),* })*) => {$(
        impl $kind {
            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),*
                }
            }
        }
    )*};
}

mnemonics! {
    Binary { Add: "add", Or: "or", And: "and", Sub: "sub", Xor: "xor", Cmp: "cmp", Test: "test", Mov: "mov" }
    Exchange { Swap: "xchg", Add: "lock xadd", IfEqual: "lock cmpxchg" }
    Unary { Neg: "neg", Mul: "mul", Imul: "imul", Div: "div", Idiv: "idiv" }
    Compute { Imul: "imul", Bsf: "bsf", Bsr: "bsr", Lzcnt: "lzcnt", Tzcnt: "tzcnt", Popcnt: "popcnt" }
    Shift { Rol: "rol", Ror: "ror", Shl: "shl", Shr: "shr", Sar: "sar" }
    Vector { Mov: "movaps", And: "andps", Or: "orps", Xor: "xorps" }
    Code {
        Overflow: "o", NoOverflow: "no", Below: "b", AboveOrEqual: "ae", Equal: "e", NotEqual: "ne",
        BelowOrEqual: "be", Above: "a", Sign: "s", NoSign: "ns", Parity: "p", NoParity: "np",
        Less: "l", GreaterOrEqual: "ge", LessOrEqual: "le", Greater: "g"
    }
}
