//! The builder's accesses to memory, and its constant data.

use super::{Builder, Value, Variable};
use crate::{Address, AtomicOp, DataItem, Op, Operand, Scalar, Type};

impl Builder<'_> {
    fn address(&mut self, base: impl Into<Value>, offset: i32) -> Address {
        Address { base: self.operand(base), offset }
    }

    /// The address of a read-only, zero-terminated string.
    #[must_use]
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> Value {
        self.module.add_string(text).into()
    }

    /// The address of a read-only array of `scalar`s. The items are numbers or, for `i64`, addresses of symbols. Equal tables
    /// share one object.
    #[must_use]
    pub fn table(&mut self, scalar: impl Into<Scalar>, items: impl IntoIterator<Item = impl Into<Value>>) -> Value {
        let scalar = scalar.into();
        let mut contents = Vec::new();
        for item in items {
            match (self.operand(item), contents.last_mut()) {
                (Operand::Const(value), last) if let Some(bytes) = value.stored_as(scalar) => match last {
                    Some(DataItem::Bytes(last)) => last.extend(bytes),
                    _ => contents.push(DataItem::Bytes(bytes.collect())),
                },
                (Operand::Symbol(symbol, offset), _)
                    if scalar == Scalar::I64 && self.module.declarations.symbols.is_valid(symbol) =>
                {
                    contents.push(DataItem::Address(symbol, offset.into()))
                }
                _ => self.fail(format!("an item of a table is not a constant that fits in {scalar}")),
            }
        }
        self.module.add_table(scalar.size(), contents).into()
    }

    /// Reads memory at `base + offset`. Integers of up to 32 bits give an `i32`.
    #[must_use]
    pub fn load(&mut self, scalar: impl Into<Scalar>, base: impl Into<Value>, offset: i32) -> Variable {
        let (scalar, from) = (scalar.into(), self.address(base, offset));
        self.compute(scalar.ty(), Op::Load(scalar, from))
    }

    /// Writes `value` to memory at `base + offset`.
    pub fn store(&mut self, scalar: impl Into<Scalar>, base: impl Into<Value>, offset: i32, value: impl Into<Value>) {
        let (to, value) = (self.address(base, offset), self.operand(value));
        self.push(None, Op::Store(scalar.into(), to, value));
    }

    /// A [load](Self::load) that is made exactly once, in order with the other volatile and atomic accesses.
    pub fn volatile_load(&mut self, scalar: impl Into<Scalar>, base: impl Into<Value>, offset: i32) -> Variable {
        let (scalar, from) = (scalar.into(), self.address(base, offset));
        self.compute(scalar.ty(), Op::VolatileLoad(scalar, from))
    }

    /// The same for a [store](Self::store).
    pub fn volatile_store(
        &mut self,
        scalar: impl Into<Scalar>,
        base: impl Into<Value>,
        offset: i32,
        value: impl Into<Value>,
    ) {
        let (to, value) = (self.address(base, offset), self.operand(value));
        self.push(None, Op::VolatileStore(scalar.into(), to, value));
    }

    /// Reads the aligned integer at `base + offset`. All atomic operations are sequentially consistent.
    #[must_use]
    pub fn atomic_load(&mut self, ty: Type, base: impl Into<Value>, offset: i32) -> Variable {
        let from = self.address(base, offset);
        self.compute(ty, Op::AtomicLoad(ty, from))
    }

    /// Writes the aligned integer at `base + offset`.
    pub fn atomic_store(&mut self, ty: Type, base: impl Into<Value>, offset: i32, value: impl Into<Value>) {
        let (to, value) = (self.address(base, offset), self.operand(value));
        self.push(None, Op::AtomicStore(ty, to, value));
    }

    /// Combines the aligned integer at `base + offset` with `value`, and gives what it was.
    pub fn atomic_update(
        &mut self,
        op: AtomicOp,
        ty: Type,
        base: impl Into<Value>,
        offset: i32,
        value: impl Into<Value>,
    ) -> Variable {
        let (to, value) = (self.address(base, offset), self.operand(value));
        self.compute(ty, Op::AtomicUpdate(op, ty, to, value))
    }

    /// Makes the aligned integer at `base + offset` be `new` if it is `expected`, and gives what it was.
    pub fn atomic_cas(
        &mut self,
        ty: Type,
        base: impl Into<Value>,
        offset: i32,
        expected: impl Into<Value>,
        new: impl Into<Value>,
    ) -> Variable {
        let (to, values) = (self.address(base, offset), [self.operand(expected), self.operand(new)]);
        self.compute(ty, Op::AtomicCas(ty, to, Box::new(values)))
    }

    /// Orders all earlier accesses before all later ones.
    pub fn fence(&mut self) {
        self.push(None, Op::Fence);
    }

    /// Copies `size` bytes between places that are the same or do not overlap.
    pub fn copy_memory(&mut self, to: impl Into<Value>, from: impl Into<Value>, size: u32) {
        let (to, from) = (self.operand(to), self.operand(from));
        self.push(None, Op::CopyMemory { to, from, size });
    }

    /// The address of `size` fresh bytes that last until the function returns.
    #[must_use]
    pub fn alloca(&mut self, size: impl Into<Value>) -> Variable {
        let size = self.operand(size);
        self.compute(Type::I64, Op::Alloca(size))
    }

    /// Makes a list of the function's variadic arguments at `list`. It takes up to 24 bytes, or 32 on AArch64 Linux:
    /// `Compiler::va_list_size` gives the target's.
    pub fn va_start(&mut self, list: impl Into<Value>) {
        let list = self.operand(list);
        self.push(None, Op::VaStart(list));
    }

    /// Takes the next argument from such a list.
    pub fn va_arg(&mut self, ty: Type, list: impl Into<Value>) -> Variable {
        let list = self.operand(list);
        self.compute(ty, Op::VaArg(list))
    }
}
