//! Builds a function one instruction at a time, with no SSA and no sealing.
//!
//! No method fails or panics. The first misuse is remembered, and [`Builder::finish`] returns it.

mod arithmetic;
mod calls;
mod control;
mod handles;
mod memory;

pub use control::{OpenElse, OpenIf, OpenLoop};
pub use handles::{Label, Value, Variable};

use crate::verify::{Checker, Problem};
use crate::{
    AbiType, Block, Error, Function, Inst, Linkage, Module, Op, Operand, Param, Position, Symbol, Terminator, Type,
    typing,
};
use handles::Owner;
use kempe_dataflow::BitSet;

/// Builds one function of a module. It starts in the entry block.
///
/// Methods that compute something return a fresh [`Variable`], and take variables, addresses and Rust numbers alike.
/// A number takes the type that its place calls for.
#[must_use = "a function is added to its module by `finish`"]
pub struct Builder<'m> {
    module: &'m mut Module,
    function: Function,
    owner: Owner,
    block: Block,
    terminated: BitSet<Block>,
    /// The block that was last ended with a branch or switch.
    latest_choice: Option<Block>,
    /// The slot in which several results are gathered.
    results: Option<Value>,
    position: Position,
    error: Option<Error>,
}

impl Module {
    /// Starts an exported function with these named parameters.
    pub fn build_function(&mut self, name: &str, params: &[(&str, Type)], result: Option<Type>) -> Builder<'_> {
        let symbol = self.declarations.symbol(name);
        self.declarations.symbols[symbol].linkage = Linkage::Export;
        let mut function = Function::new(symbol);
        function.result = result.map(AbiType::Value);
        let entry = function.add_name("entry");
        let block = function.add_block(entry);
        let (terminated, latest_choice, results, position) = Default::default();
        let mut builder = Builder {
            module: self,
            function,
            owner: Owner::fresh(),
            block,
            terminated,
            latest_choice,
            results,
            position,
            error: None,
        };
        for &(name, ty) in params {
            builder.add_param(name, ty.into());
        }
        builder
    }
}

impl Builder<'_> {
    /// The module, to add data, strings, types and files to it.
    pub fn module(&mut self) -> &mut Module {
        self.module
    }

    /// Sets who can see the function. A private one that is never used can be removed.
    pub fn set_linkage(&mut self, linkage: Linkage) {
        if let Some(symbol) = self.module.declarations.symbols.get_mut(self.function.symbol) {
            symbol.linkage = linkage;
        }
    }

    /// Adds a parameter that is passed in any way.
    pub fn add_param(&mut self, name: &str, abi: AbiType) -> Variable {
        let variable = self.var(name, abi.ty());
        self.function.params.push(Param { var: variable.var, abi });
        variable
    }

    /// Sets how the result is passed.
    pub fn set_result(&mut self, result: Option<AbiType>) {
        (self.function.result, self.results) = (result, None);
    }

    /// Lets more arguments follow the named ones.
    pub fn set_variadic(&mut self) {
        self.function.is_variadic = true;
    }

    /// Makes this a `tail` function, which can [tail-call](Self::tail_call) any other whatever their arguments. It is still
    /// called like any function.
    pub fn set_tail(&mut self) {
        if let Some(symbol) = self.module.declarations.symbols.get_mut(self.function.symbol) {
            symbol.is_tail = true;
        }
    }

    /// Gives the instructions that follow a source position.
    pub fn set_position(&mut self, position: Position) {
        self.position = position;
        if self.function.position.file().is_none() {
            self.function.position = position;
        }
    }

    /// The variable that holds a parameter. It can be assigned like any other.
    #[must_use]
    pub fn param(&mut self, index: usize) -> Variable {
        match self.function.params.get(index) {
            Some(param) => Variable { var: param.var, ty: param.abi.ty(), owner: self.owner },
            None => {
                self.fail(format!("there is no parameter {index}"));
                self.var("", Type::I64)
            }
        }
    }

    /// A new variable, to [`assign`](Self::assign) any number of times. The name may be empty or used before.
    #[must_use]
    pub fn var(&mut self, name: &str, ty: Type) -> Variable {
        let name = self.function.add_name(name);
        Variable { var: self.function.add_var(ty, name), ty, owner: self.owner }
    }

    /// The address of a new stack slot.
    #[must_use]
    pub fn slot(&mut self, name: &str, size: u32, align: u32) -> Value {
        let name = self.function.add_name(name);
        Value { operand: Operand::Slot(self.function.add_slot(size, align, name), 0), owner: Some(self.owner) }
    }

    /// The address of a function or object, in this module or another.
    #[must_use]
    pub fn symbol(&mut self, name: &str) -> Value {
        Operand::Symbol(self.module.declarations.symbol(name), 0).into()
    }

    /// A new, empty block.
    #[must_use]
    pub fn block(&mut self, name: &str) -> Label {
        let name = self.function.add_name(name);
        Label { block: self.function.add_block(name), owner: self.owner }
    }

    /// Makes instructions go to the end of `label`'s block.
    pub fn switch_to(&mut self, label: Label) {
        self.block = self.target(label);
    }

    /// Whether the current block already has its terminator.
    #[must_use]
    pub fn is_terminated(&self) -> bool {
        self.terminated.contains(self.block)
    }

    /// The operand for a value, to make an [`Op`] by hand.
    pub fn operand(&mut self, value: impl Into<Value>) -> Operand {
        let Value { operand, owner } = value.into();
        let exists = operand.as_var().is_none_or(|var| self.function.vars.is_valid(var));
        if exists && owner.is_none_or(|owner| owner == self.owner) {
            return operand;
        }
        self.fail("a variable or slot belongs to another function".into());
        Operand::int(Type::I64, 0)
    }

    /// The type of a value.
    #[must_use]
    pub fn type_of(&mut self, value: impl Into<Value>) -> Type {
        let operand = self.operand(value);
        self.function.type_of(operand)
    }

    fn compute(&mut self, ty: Type, op: Op) -> Variable {
        let result = self.var("", ty);
        self.push(Some(result), op);
        result
    }

    /// Appends `dest = op`, for any operation.
    pub fn push(&mut self, dest: Option<Variable>, op: Op) {
        let mut inst = Inst::new(dest.and_then(|dest| self.operand(dest).as_var()), op).at(self.position);
        let checker = Checker { declarations: &self.module.declarations, function: &self.function };
        let checked = checker.references(&inst).and_then(|()| {
            typing::coerce_inst(&self.function, &mut inst);
            checker.inst(&inst)
        });
        if self.accept(checked) {
            self.function.blocks[self.block].insts.push(inst);
        }
    }

    fn terminate(&mut self, mut terminator: Terminator) {
        typing::coerce_terminator(&self.function, &mut terminator);
        let checked =
            Checker { declarations: &self.module.declarations, function: &self.function }.terminator(&terminator);
        if self.accept(checked) {
            if terminator.jumps().len() > 1 {
                self.latest_choice = Some(self.block);
            }
            self.function.blocks[self.block].terminator = terminator;
            self.function.blocks[self.block].position = self.position;
            self.terminated.insert(self.block);
        }
    }

    fn accept(&mut self, checked: Result<(), Problem>) -> bool {
        let checked = if self.is_terminated() { Err("the block already has a terminator".into()) } else { checked };
        checked.map_err(|problem| self.fail(problem)).is_ok()
    }

    fn target(&mut self, label: Label) -> Block {
        if label.owner != self.owner {
            self.fail("a block belongs to another function".into());
            return self.block;
        }
        label.block
    }

    #[cold]
    fn fail(&mut self, problem: Problem) {
        if self.error.is_none() {
            self.function.blocks[self.block].position = self.position;
            let index = self.function.blocks[self.block].insts.len() + usize::from(self.is_terminated());
            let checker = Checker { declarations: &self.module.declarations, function: &self.function };
            self.error = Some(checker.error(self.block, index, problem));
        }
    }

    /// Adds the function to the module, or returns the first misuse, which names the function, block and instruction.
    pub fn finish(mut self) -> Result<Symbol, Error> {
        if let Some(open) = self.function.blocks.keys().find(|&block| !self.terminated.contains(block)) {
            self.block = open;
            self.fail("the block needs a terminator: a jump, branch, switch, return, tail call or trap".into());
        }
        self.error.map_or_else(|| crate::verify_function(&self.module.declarations, &self.function), Err)?;
        let symbol = self.function.symbol;
        self.module.functions.push(self.function);
        Ok(symbol)
    }
}
