//! Translates one function: its blocks, operands and terminators.
//!
//! Blocks keep their order, those that nothing reaches are left out, and each is sealed as soon as its last
//! predecessor is done, which is when the construction of SSA form costs least.

use super::symbols::{Item, Unit};
use super::variables::Variables;
use super::{calls, refuse, variadic};
use crate::Failure;
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::{self as clif, BlockArg, FuncRef, GlobalValue, InstBuilder, TrapCode, Value, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Switch};
use cranelift_module::{DataId, FuncId, Module as _};
use kempe::Type;
use kempe::dataflow::Cfg;
use kempe::dataflow::entity::SecondaryMap;
use kempe::ir::{Block, Const, Function, Inst, Jump, Op, Operand, Slot, Symbol, Terminator};
use std::collections::HashMap;

const TRAP: TrapCode = TrapCode::unwrap_user(1);

pub fn type_of(ty: Type) -> clif::Type {
    match ty {
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::F32 => types::F32,
        Type::F64 => types::F64,
    }
}

/// Side tables, whose memory serves one function after another.
#[derive(Default)]
pub struct Tables {
    cfg: Cfg,
    pub variables: Variables,
    blocks: SecondaryMap<Block, Option<clif::Block>>,
    /// How many jumps to each block are still to be translated.
    awaited: SecondaryMap<Block, u32>,
    slots: SecondaryMap<Slot, Option<clif::StackSlot>>,
    pub functions: HashMap<FuncId, FuncRef>,
    data: HashMap<DataId, GlobalValue>,
}

pub struct Translator<'a, 'unit> {
    pub source: &'a Function,
    pub unit: &'a mut Unit<'unit>,
    pub tables: &'a mut Tables,
    pub builder: FunctionBuilder<'a>,
    /// Where a large aggregate result goes.
    pub result_address: Option<Value>,
    /// The top of the side stack on entry, in a function with `alloca`.
    pub side_stack_mark: Option<Value>,
    pub variadic: Option<variadic::Arguments>,
}

/// Fills the empty function `target`. After an error `context` is unusable.
pub fn translate(
    source: &mut Function,
    unit: &mut Unit,
    tables: &mut Tables,
    target: &mut clif::Function,
    context: &mut FunctionBuilderContext,
) -> Result<(), Failure> {
    tables.cfg.compute(source);
    if tables.cfg.predecessors(Block::ENTRY).len() > 0 {
        source.prepend_entry();
        tables.cfg.compute(source);
    }
    target.signature = calls::signature_of(source, unit.declarations)?;
    let builder = FunctionBuilder::new(target, context);
    let mut translator =
        Translator { source, unit, tables, builder, result_address: None, side_stack_mark: None, variadic: None };
    translator.declare()?;
    for id in source.blocks.keys() {
        if translator.tables.cfg.is_reachable(id) {
            translator.block(id)?;
        }
    }
    translator.builder.finalize(translator.unit.linker.module.target_config());
    Ok(())
}

impl Translator<'_, '_> {
    fn declare(&mut self) -> Result<(), Failure> {
        let Tables { cfg, variables, blocks, awaited, slots, functions, data } = self.tables;
        variables.survey(self.source, cfg, &mut self.builder);
        blocks.clear();
        awaited.clear();
        slots.clear();
        functions.clear();
        data.clear();
        for (id, block) in self.source.blocks.iter().filter(|&(id, _)| cfg.is_reachable(id)) {
            let created = *blocks[id].insert(self.builder.create_block());
            for &param in &block.params {
                self.builder.append_block_param(created, type_of(self.source.vars[param].ty));
            }
            if block.terminator.is_trap() && id != Block::ENTRY {
                self.builder.set_cold_block(created);
            }
            for jump in block.terminator.jumps() {
                awaited[jump.block] += 1;
            }
        }
        for (slot, data) in &self.source.slots {
            self.tables.slots[slot] = Some(self.new_slot(data.size, data.align)?);
        }
        Ok(())
    }

    fn label(&self, id: Block) -> clif::Block {
        self.tables.blocks[id].expect("a reachable block has been created")
    }

    fn block(&mut self, id: Block) -> Result<(), Failure> {
        let (block, label) = (&self.source.blocks[id], self.label(id));
        self.builder.switch_to_block(label);
        for (index, &param) in block.params.iter().enumerate() {
            let value = self.builder.block_params(label)[index];
            self.tables.variables.write(param, value, &mut self.builder);
        }
        if id == Block::ENTRY {
            self.builder.append_block_params_for_function_params(label);
            self.builder.seal_block(label);
            self.receive_params(label)?;
            self.mark_side_stack();
        }
        for inst in &block.insts {
            if let (Some(value), Some(dest)) = (self.inst(inst)?, inst.dest) {
                self.tables.variables.write(dest, value, &mut self.builder);
            }
        }
        self.terminator(&block.terminator)?;
        for jump in block.terminator.jumps() {
            self.tables.awaited[jump.block] -= 1;
            if self.tables.awaited[jump.block] == 0 {
                self.builder.seal_block(self.label(jump.block));
            }
        }
        Ok(())
    }

    fn inst(&mut self, inst: &Inst) -> Result<Option<Value>, Failure> {
        let result = inst.dest.map(|dest| type_of(self.source.vars[dest].ty));
        let ty = || result.expect("the verifier requires a destination");
        Ok(Some(match inst.op {
            Op::Copy(a) => self.value(a)?,
            Op::Unary(op, a) => self.unary(op, ty(), a)?,
            Op::Binary(op, a, b) => self.binary(op, ty(), a, b)?,
            Op::Compare(condition, a, b) => self.compare(condition, ty(), a, b)?,
            Op::Overflows(op, a, b) => self.overflows(op, ty(), a, b)?,
            Op::Select(condition, a, b) => {
                let (condition, a, b) = (self.value(condition)?, self.value(a)?, self.value(b)?);
                self.builder.ins().select(condition, a, b)
            }
            Op::Load(scalar, address) => self.load(scalar, ty(), address)?,
            Op::Store(scalar, address, value) => return self.store(scalar, address, value).map(|()| None),
            Op::CopyMemory { to, from, size } => {
                let (to, from) = (self.value(to)?, self.value(from)?);
                self.copy_memory(to, from, size);
                return Ok(None);
            }
            Op::Alloca(size) => self.alloca(size)?,
            Op::Call(ref call) => return self.call(call),
            Op::VaStart(list) => return self.va_start(list).map(|()| None),
            Op::VaArg(list) => self.va_arg(ty(), list)?,
            Op::AtomicLoad(..) | Op::AtomicStore(..) | Op::AtomicUpdate(..) | Op::AtomicCas(..) | Op::Fence => {
                return self.atomic(&inst.op);
            }
            Op::VolatileLoad(..) | Op::VolatileStore(..) => return refuse("Cranelift has no volatile access"),
            _ => return refuse(format!("`{}` is not translated", inst.op.name())),
        }))
    }

    fn terminator(&mut self, terminator: &Terminator) -> Result<(), Failure> {
        match terminator {
            Terminator::Jump(jump) => self.jump(jump)?,
            Terminator::Branch(condition, [yes, no]) => {
                let (condition, yes_args, no_args) = (self.value(*condition)?, self.args(yes)?, self.args(no)?);
                let (yes, no) = (self.label(yes.block), self.label(no.block));
                self.builder.ins().brif(condition, yes, &yes_args, no, &no_args);
            }
            Terminator::Switch { value, cases, jumps } => self.switch(*value, cases, jumps)?,
            Terminator::Return(value) => self.leave(*value)?,
            Terminator::Trap | Terminator::TrapBecause(_) => _ = self.builder.ins().trap(TRAP),
            Terminator::TailCall(_) => return refuse("Cranelift has no tail call in the C convention"),
            _ => return refuse("a terminator is not translated"),
        }
        Ok(())
    }

    fn args(&mut self, jump: &Jump) -> Result<Vec<BlockArg>, Failure> {
        jump.args.iter().map(|&arg| Ok(self.value(arg)?.into())).collect()
    }

    fn jump(&mut self, jump: &Jump) -> Result<(), Failure> {
        let (label, args) = (self.label(jump.block), self.args(jump)?);
        self.builder.ins().jump(label, &args);
        Ok(())
    }

    fn switch(&mut self, value: Operand, cases: &[i64], jumps: &[Jump]) -> Result<(), Failure> {
        // `Switch` passes no arguments, so a way that has some gets a block of its own.
        let way = |jump: &Jump| if jump.args.is_empty() { self.label(jump.block) } else { self.builder.create_block() };
        let ways: Vec<_> = jumps.iter().map(way).collect();
        let mut switch = Switch::new();
        for (&case, &way) in cases.iter().zip(&ways) {
            switch.set_entry((case as u64 & self.source.type_of(value).mask()).into(), way);
        }
        let value = self.value(value)?;
        switch.emit(&mut self.builder, value, ways[cases.len()]);
        for (jump, way) in jumps.iter().zip(ways).filter(|(jump, _)| !jump.args.is_empty()) {
            self.continue_in(way);
            self.jump(jump)?;
        }
        Ok(())
    }

    /// Goes on in a block to which every jump has been made.
    pub fn continue_in(&mut self, block: clif::Block) {
        self.builder.seal_block(block);
        self.builder.switch_to_block(block);
    }

    pub fn value(&mut self, operand: Operand) -> Result<Value, Failure> {
        let (base, offset) = match operand {
            Operand::Var(var) => return Ok(self.tables.variables.read(var, &mut self.builder)),
            Operand::Const(value) => return Ok(self.constant(value)),
            Operand::Symbol(symbol, offset) => (self.symbol_address(symbol)?, offset),
            Operand::Slot(slot, offset) => {
                let declared = self.tables.slots[slot].expect("every slot has been created");
                let is_inside = u32::try_from(offset).is_ok_and(|offset| offset < self.source.slots[slot].size);
                let inside = if is_inside { offset } else { 0 };
                (self.builder.ins().stack_addr(types::I64, declared, inside), offset - inside)
            }
        };
        Ok(self.offset(base, offset))
    }

    pub fn offset(&mut self, address: Value, bytes: i32) -> Value {
        if bytes == 0 { address } else { self.builder.ins().iadd_imm_s(address, i64::from(bytes)) }
    }

    pub fn constant(&mut self, value: Const) -> Value {
        match value.ty() {
            Type::F32 => self.builder.ins().f32const(Ieee32::with_bits(value.bits() as u32)),
            Type::F64 => self.builder.ins().f64const(Ieee64::with_bits(value.bits())),
            ty @ (Type::I32 | Type::I64) => self.builder.ins().iconst(type_of(ty), value.bits() as i64),
        }
    }

    fn symbol_address(&mut self, symbol: Symbol) -> Result<Value, Failure> {
        let (item, module, target) = (self.unit.item(symbol)?, &mut self.unit.linker.module, &mut *self.builder.func);
        Ok(match item {
            Item::Function(id) | Item::Imported(id) => {
                let known = self.tables.functions.entry(id).or_insert_with(|| module.declare_func_in_func(id, target));
                self.builder.ins().func_addr(types::I64, *known)
            }
            Item::Data(id) => {
                let known = self.tables.data.entry(id).or_insert_with(|| module.declare_data_in_func(id, target));
                self.builder.ins().symbol_value(types::I64, *known)
            }
        })
    }
}
