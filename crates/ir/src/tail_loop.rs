//! Turns a function's tail calls to itself into jumps to its start. It keeps SSA form, and the cost is linear.

use crate::{AbiType, Block, Call, Const, Function, Inst, Jump, Op, Operand, Terminator, Type, UnaryOp};

impl Function {
    /// Whether one frame can serve all the iterations of such a loop. Not part of the stable interface.
    #[doc(hidden)]
    pub fn can_reuse_frame(&self) -> bool {
        !self.is_variadic && !self.params.iter().any(|param| matches!(param.abi, AbiType::Aggregate(_)))
    }

    /// Whether `call`, as a tail call of this function, could be a jump. Not part of the stable interface.
    #[doc(hidden)]
    pub fn is_own_call(&self, call: &Call) -> bool {
        call.target() == Some(self.symbol) && call.matches(self)
    }

    /// Makes a jump of each [own](Self::is_own_call) tail call. Not part of the stable interface.
    #[doc(hidden)]
    pub fn loop_own_tail_calls(&mut self) {
        debug_assert!(self.can_reuse_frame());
        if !self.tail_calls().any(|call| self.is_own_call(call)) {
            return;
        }
        self.prepend_entry();
        let start = Block::from_u32(1);
        debug_assert!(self.blocks[start].params.is_empty());
        self.blocks[start].params = self.params.iter().map(|param| param.var).collect();
        for index in 0..self.params.len() {
            self.params[index].var = self.add_var_like(self.params[index].var);
        }
        let args = self.params.iter().map(|param| param.var.into()).collect();
        self.blocks[Block::ENTRY].terminator = Terminator::Jump(Jump { block: start, args });
        for site in self.blocks.keys() {
            if let Some(call) = self.blocks[site].terminator.tail_call().filter(|call| self.is_own_call(call)).cloned()
            {
                self.blocks[site].terminator =
                    Terminator::Jump(Jump { block: start, args: self.arguments(site, &call) });
            }
        }
    }

    /// A value for each parameter, as it would arrive from `call`, which ends `block`.
    fn arguments(&mut self, block: Block, call: &Call) -> Vec<Operand> {
        let mut values = Vec::new();
        if self.params.first().is_some_and(|param| param.abi == AbiType::Env) {
            let env = call.args.first().filter(|arg| arg.abi == AbiType::Env);
            values.push(env.map_or(Const::new(Type::I64, 0).into(), |arg| arg.value));
        }
        for arg in &call.args {
            match arg.abi {
                AbiType::Env => {}
                AbiType::Narrow(scalar) if let Some(extend) = UnaryOp::extend(scalar) => {
                    let extended = self.add_var(Type::I32, None);
                    let block = &mut self.blocks[block];
                    block.insts.push(Inst::new(extended, Op::Unary(extend, arg.value)).at(block.position));
                    values.push(extended.into());
                }
                AbiType::Value(_) | AbiType::Narrow(_) | AbiType::Aggregate(_) => values.push(arg.value),
            }
        }
        values
    }
}
