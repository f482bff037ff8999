//! Builds System V's variadic functions, which Cranelift lacks, from what it has.
//!
//! A definition takes every argument register as a parameter, and saves those that have no name. A call is an ordinary
//! one, but the C library reads floats only if `al` is not zero, so such a call goes through a stub that sets it.

use super::calls::CONVENTION;
use super::function::Translator;
use super::memory::ACCESS;
use super::symbols::Linker;
use crate::Failure;
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{AbiParam, ArgumentPurpose, InstBuilder, Signature, StackSlot, Type, Value, types};
use cranelift_module::{FuncId, Module as _, ModuleReloc};
use kempe::ir::Operand;

/// One kind of argument register, and its part of the save area.
struct Bank {
    ty: Type,
    registers: i32,
    stride: i32,
    end: i32,
    /// The field of a `va_list` that holds the offset of the next one.
    cursor: i32,
}

const INTEGERS: Bank = Bank { ty: types::I64, registers: 6, stride: 8, end: 48, cursor: 0 };
const FLOATS: Bank = Bank { ty: types::F64, registers: 8, stride: 16, end: 176, cursor: 4 };
/// The other two fields of a `va_list`.
const NEXT_ON_STACK: i32 = 8;
const SAVE_AREA: i32 = 16;
const STACK_WORD: i32 = 8;

/// Where a function's unnamed arguments are.
#[derive(Clone, Copy)]
pub struct Arguments {
    save_area: StackSlot,
    /// The offsets there of the first integer and the first float.
    first: [i32; 2],
    on_stack: Value,
}

/// Adds a parameter for each free register, and then one that gives the address of the rest of the stack.
pub fn declare_unnamed(params: &mut Vec<AbiParam>) {
    for bank in [INTEGERS, FLOATS] {
        let named = params.iter().filter(|param| param.value_type.is_float() == bank.ty.is_float()).count();
        params.extend((named as i32..bank.registers).map(|_| AbiParam::new(bank.ty)));
    }
    params.push(AbiParam::special(types::I64, ArgumentPurpose::StructArgument(STACK_WORD as u32)));
}

/// A function that says that all eight float registers may be in use, and jumps to `target`.
pub fn stub(linker: &mut Linker, target: FuncId) -> Result<FuncId, Failure> {
    /// `mov al, 8`, `movabs r11, 0` and `jmp r11`.
    const CODE: [u8; 15] = [0xb0, 8, 0x49, 0xbb, 0, 0, 0, 0, 0, 0, 0, 0, 0x41, 0xff, 0xe3];
    if let Some(&known) = linker.stubs.get(&target) {
        return Ok(known);
    }
    let stub = linker.module.declare_anonymous_function(&Signature::new(CONVENTION))?;
    let address = ModuleReloc { offset: 4, kind: Reloc::Abs8, name: target.into(), addend: 0 };
    linker.module.define_function_bytes(stub, 16, &CODE, &[address])?;
    linker.stubs.insert(target, stub);
    Ok(stub)
}

impl Translator<'_, '_> {
    /// Takes the values of the parameters that [`declare_unnamed`] added.
    pub fn save_unnamed(&mut self, values: &[Value]) -> Result<Arguments, Failure> {
        let (&on_stack, in_registers) = values.split_last().expect("the stack's address is always there");
        let save_area = self.new_slot(FLOATS.end as u32, 16)?;
        let mut first = [INTEGERS.end, FLOATS.end];
        for &value in in_registers.iter().rev() {
            let (first, bank) = match self.type_of(value).is_float() {
                false => (&mut first[0], INTEGERS),
                true => (&mut first[1], FLOATS),
            };
            *first -= bank.stride;
            self.builder.ins().stack_store(types::I64, value, save_area, *first);
        }
        Ok(Arguments { save_area, first, on_stack })
    }

    pub fn va_start(&mut self, list: Operand) -> Result<(), Failure> {
        let Arguments { save_area, first, on_stack } = self.variadic.expect("the verifier allows it only there");
        let list = self.value(list)?;
        for (bank, first) in [INTEGERS, FLOATS].into_iter().zip(first) {
            let first = self.constant(first.into());
            self.builder.ins().store(ACCESS, first, list, bank.cursor);
        }
        let save_area = self.builder.ins().stack_addr(types::I64, save_area, 0);
        self.builder.ins().store(ACCESS, on_stack, list, NEXT_ON_STACK);
        self.builder.ins().store(ACCESS, save_area, list, SAVE_AREA);
        Ok(())
    }

    pub fn va_arg(&mut self, ty: Type, list: Operand) -> Result<Value, Failure> {
        let (bank, list) = (if ty.is_float() { FLOATS } else { INTEGERS }, self.value(list)?);
        let [saved, on_stack, done] = std::array::from_fn(|_| self.builder.create_block());
        let address = self.builder.append_block_param(done, types::I64);
        let cursor = self.builder.ins().uload32(ACCESS, list, bank.cursor);
        let is_saved = self.builder.ins().icmp_imm_s(IntCC::UnsignedLessThan, cursor, i64::from(bank.end));
        self.builder.ins().brif(is_saved, saved, [], on_stack, []);

        self.continue_in(saved);
        let next = self.offset(cursor, bank.stride);
        self.builder.ins().istore32(ACCESS, next, list, bank.cursor);
        let save_area = self.builder.ins().load(types::I64, ACCESS, list, SAVE_AREA);
        let found = self.builder.ins().iadd(save_area, cursor);
        self.builder.ins().jump(done, &[found.into()]);

        self.continue_in(on_stack);
        let found = self.builder.ins().load(types::I64, ACCESS, list, NEXT_ON_STACK);
        let next = self.offset(found, STACK_WORD);
        self.builder.ins().store(ACCESS, next, list, NEXT_ON_STACK);
        self.builder.ins().jump(done, &[found.into()]);

        self.continue_in(done);
        Ok(self.builder.ins().load(ty, ACCESS, address, 0))
    }
}
