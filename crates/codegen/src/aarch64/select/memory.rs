//! Addresses with an index, and thread-locals.

use super::Cx;
use super::operands::{extension, shifted};
use crate::aarch64::inst::{Alu, Extension, Inst, Offset, Reference, Second, Shift, Step};
use crate::aarch64::registers::X16;
use crate::risc::memory::Transport;
use crate::risc::{Access, Register, Transfer, Width, emit};
use crate::{INT, Platform};
use kempe_ir::{Address, BinaryOp, Op, Operand, Symbol, Var};
use kempe_regalloc::{Operand as Reg, Reg as Number};

/// An index, how it is extended, and whether it is multiplied by the size of the access.
type Index = (Operand, Option<Extension>, bool);

#[inline]
pub fn access(cx: &mut Cx, transport: Transport, address: Address) {
    let address = transport.peeled(cx, address);
    match indexed(cx, transport.access, address) {
        Some((base, (index, extension, is_scaled))) => emit(cx, |asm| {
            let (base, offset) = (asm.read(base), Offset::Index(asm.read(index), extension, is_scaled));
            Inst::Access(transport.access, transport.data(asm), base, offset)
        }),
        None => transport.emit(cx, address),
    }
}

#[inline]
fn indexed(cx: &Cx, access: Access, Address { base: sum, offset }: Address) -> Option<(Operand, Index)> {
    let &Op::Binary(BinaryOp::Add, a, b) = cx.foldable(sum).filter(|_| offset == 0 && cx.is_local(sum))? else {
        return None;
    };
    let index = |value| -> Index {
        let scaled = shifted(cx, value).filter(|&(_, shift, count)| shift == Shift::Left && count == access.scale());
        let inner = scaled.map_or(value, |(inner, ..)| inner);
        match extension(cx, inner) {
            Some((narrow, how @ (Extension::I32 | Extension::U32))) => (narrow, Some(how), scaled.is_some()),
            _ => (inner, None, scaled.is_some()),
        }
    };
    // A sum that can take in a shift as it is costs one instruction either way, and may serve other accesses.
    let is_plain = |value| shifted(cx, value).is_none() && extension(cx, value).is_none();
    match (index(a), index(b)) {
        (_, index @ (_, _, true)) => Some((a, index)),
        (index @ (_, _, true), _) => Some((b, index)),
        (_, index @ (_, Some(_), _)) => Some((a, index)),
        (index @ (_, Some(_), _), _) => Some((b, index)),
        (_, index) => (is_plain(a) && is_plain(b) || cx.has_one_use(sum)).then_some((a, index)),
    }
}

/// Thread-locals are found through descriptors, which work in a library that is loaded late. In an ELF executable, the
/// linker puts a constant or a load in place of the call.
pub fn thread_local(cx: &mut Cx, platform: Platform, dest: Var, symbol: Symbol) {
    const X0: Register = Register::int(0);
    let descriptor = Reference::Descriptor(symbol);
    let load = |to, offset| Inst::Access(Access::word(true, INT), to, X0, offset);
    let [integers, floats] = cx.caller_saved();
    cx.use_stack_for_call();
    emit(cx, |asm| {
        asm.operand(Reg::write(dest).fixed(Number::new(0)));
        asm.clobbers[1] = floats;
        asm.push(Inst::Page(X0, descriptor));
        if platform == Platform::AArch64Apple {
            asm.clobbers[0] = integers;
            asm.push(load(X0, Offset::Low(descriptor)));
            asm.push(load(X16, Offset::Fixed(0, Step::None)));
            return Inst::Transfer(Transfer::Call, Err(X16));
        }
        asm.push(load(X16, Offset::Low(descriptor)));
        asm.push(Inst::AddLow(X0, X0, descriptor));
        asm.push(Inst::CallDescriptor(symbol, X16));
        asm.push(Inst::ThreadPointer(X16));
        Inst::Alu(Alu::Add, Width::Wide, X0, X16, Second::Register(X0))
    });
}
