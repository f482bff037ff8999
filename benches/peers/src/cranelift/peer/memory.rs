//! Translates accesses to memory, stack slots and `alloca`.
//!
//! Cranelift's frames have a fixed size, so `alloca` takes from a stack on the side, as it does in WebAssembly. A
//! function gives that space back when it returns. There is one such stack, so it serves one thread.

use super::function::{Translator, type_of};
use super::refuse;
use crate::Failure;
use cranelift_codegen::ir::{AtomicRmwOp, InstBuilder, MemFlagsData, Type, Value, types};
use cranelift_codegen::ir::{StackSlot, StackSlotData, StackSlotKind};
use cranelift_module::Module as _;
use kempe::ir::{Address, AtomicOp, Op, Operand, Scalar};
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;

/// An access outside its object is undefined, so Cranelift may drop a load that nothing uses. It need not be aligned.
pub const ACCESS: MemFlagsData = MemFlagsData::new().with_notrap();
const STACK_ALIGN: u32 = 16;
/// Beyond this a call of `memmove` is shorter and no slower.
const LARGEST_INLINE_COPY: u32 = 64;
/// The usual limit of the real one.
const SIDE_STACK_BYTES: usize = 8 << 20;

static SIDE_STACK_TOP: LazyLock<AtomicUsize> =
    LazyLock::new(|| vec![0u8; SIDE_STACK_BYTES].leak().as_mut_ptr_range().end.expose_provenance().into());

/// The offsets and types of the fewest integers that cover `size` bytes.
pub fn pieces(size: u32) -> impl Iterator<Item = (i32, Type)> + Clone {
    let mut covered = 0;
    std::iter::from_fn(move || {
        let ty = [types::I64, types::I32, types::I16, types::I8].into_iter().find(|ty| ty.bytes() <= size - covered)?;
        covered += ty.bytes();
        Some(((covered - ty.bytes()) as i32, ty))
    })
}

impl Translator<'_, '_> {
    pub fn new_slot(&mut self, size: u32, align: u32) -> Result<StackSlot, Failure> {
        if align > STACK_ALIGN {
            return refuse(format!("a stack slot is aligned to {align} bytes, which is more than the stack is"));
        }
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, size, align.ilog2() as u8);
        Ok(self.builder.create_sized_stack_slot(data))
    }

    pub fn load(&mut self, scalar: Scalar, to: Type, address: Address) -> Result<Value, Failure> {
        let (base, offset) = (self.value(address.base)?, address.offset);
        let ins = self.builder.ins();
        Ok(match scalar {
            Scalar::I8 => ins.sload8(to, ACCESS, base, offset),
            Scalar::U8 => ins.uload8(to, ACCESS, base, offset),
            Scalar::I16 => ins.sload16(to, ACCESS, base, offset),
            Scalar::U16 => ins.uload16(to, ACCESS, base, offset),
            Scalar::I32 if to == types::I64 => ins.sload32(ACCESS, base, offset),
            Scalar::U32 if to == types::I64 => ins.uload32(ACCESS, base, offset),
            Scalar::I32 | Scalar::U32 | Scalar::I64 | Scalar::F32 | Scalar::F64 => ins.load(to, ACCESS, base, offset),
        })
    }

    pub fn store(&mut self, scalar: Scalar, address: Address, value: Operand) -> Result<(), Failure> {
        let (base, offset, value) = (self.value(address.base)?, address.offset, self.value(value)?);
        let (is_whole, ins) = (self.type_of(value).bytes() == scalar.size(), self.builder.ins());
        match scalar.size() {
            _ if is_whole => ins.store(ACCESS, value, base, offset),
            1 => ins.istore8(ACCESS, value, base, offset),
            2 => ins.istore16(ACCESS, value, base, offset),
            _ => ins.istore32(ACCESS, value, base, offset),
        };
        Ok(())
    }

    pub fn copy_memory(&mut self, to: Value, from: Value, size: u32) {
        if size > LARGEST_INLINE_COPY {
            let size = self.builder.ins().iconst(types::I64, i64::from(size));
            return self.builder.call_memmove(self.unit.linker.module.target_config(), to, from, size);
        }
        for (offset, ty) in pieces(size) {
            let piece = self.builder.ins().load(ty, ACCESS, from, offset);
            self.builder.ins().store(ACCESS, piece, to, offset);
        }
    }

    pub fn atomic(&mut self, op: &Op) -> Result<Option<Value>, Failure> {
        let flags = MemFlagsData::trusted();
        Ok(match *op {
            Op::AtomicLoad(ty, address) => {
                let address = self.address(address)?;
                Some(self.builder.ins().atomic_load(type_of(ty), flags, address))
            }
            Op::AtomicStore(_, address, value) => {
                let (address, value) = (self.address(address)?, self.value(value)?);
                self.builder.ins().atomic_store(flags, value, address);
                None
            }
            Op::AtomicUpdate(op, ty, address, value) => {
                let op = match op {
                    AtomicOp::Add => AtomicRmwOp::Add,
                    AtomicOp::Sub => AtomicRmwOp::Sub,
                    AtomicOp::And => AtomicRmwOp::And,
                    AtomicOp::Or => AtomicRmwOp::Or,
                    AtomicOp::Xor => AtomicRmwOp::Xor,
                    AtomicOp::Swap => AtomicRmwOp::Xchg,
                    _ => return refuse(format!("`{op}` is not translated")),
                };
                let (address, value) = (self.address(address)?, self.value(value)?);
                Some(self.builder.ins().atomic_rmw(type_of(ty), flags, op, address, value))
            }
            Op::AtomicCas(_, address, ref values) => {
                let (address, expected, new) = (self.address(address)?, self.value(values[0])?, self.value(values[1])?);
                Some(self.builder.ins().atomic_cas(flags, address, expected, new))
            }
            Op::Fence => {
                self.builder.ins().fence();
                None
            }
            _ => unreachable!("`{}` is not atomic", op.name()),
        })
    }

    fn address(&mut self, address: Address) -> Result<Value, Failure> {
        let base = self.value(address.base)?;
        Ok(self.offset(base, address.offset))
    }

    fn side_stack(&mut self) -> Value {
        self.builder.ins().iconst(types::I64, SIDE_STACK_TOP.as_ptr().expose_provenance() as i64)
    }

    pub fn mark_side_stack(&mut self) {
        if self.source.insts().any(|inst| matches!(inst.op, Op::Alloca(_))) {
            let stack = self.side_stack();
            self.side_stack_mark = Some(self.builder.ins().load(types::I64, ACCESS, stack, 0));
        }
    }

    pub fn alloca(&mut self, size: Operand) -> Result<Value, Failure> {
        let (size, stack) = (self.value(size)?, self.side_stack());
        let top = self.builder.ins().load(types::I64, ACCESS, stack, 0);
        let top = self.builder.ins().isub(top, size);
        let top = self.builder.ins().band_imm_s(top, -i64::from(STACK_ALIGN));
        self.builder.ins().store(ACCESS, top, stack, 0);
        Ok(top)
    }

    pub fn release_side_stack(&mut self) {
        if let Some(mark) = self.side_stack_mark {
            let stack = self.side_stack();
            self.builder.ins().store(ACCESS, mark, stack, 0);
        }
    }
}
