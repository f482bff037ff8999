//! Statements become blocks, joined by jumps and branches.

use super::{Array, Lowering, Result, Scope, Storage, WORD, ir_type};
use crate::syntax::{Call, Declaration, Expression, Form, Kind, Name, Place, Statement, Target};
use kempe::ir::Value;

impl<'a> Lowering<'a, '_> {
    pub fn statement(&mut self, statement: &Statement<'a>) -> Result<()> {
        if self.f.is_terminated() {
            // Code after a `return` is still checked. It goes in a block that nothing reaches.
            let unreachable = self.f.block("unreachable");
            self.f.switch_to(unreachable);
        }
        match statement {
            Statement::Block(statements) => {
                self.scopes.push(Scope::new());
                statements.iter().try_for_each(|statement| self.statement(statement))?;
                self.scopes.pop();
            }
            Statement::Declare(declarations) => declarations.iter().try_for_each(|each| self.declare(each))?,
            Statement::Assign(target, operator, value) => self.assign(target, *operator, value)?,
            Statement::Unpack(targets, call) => self.unpack(targets, call)?,
            Statement::Evaluate(Expression { form: Form::Call(call), place }) => {
                self.locate(*place);
                self.call(call)?;
            }
            Statement::Evaluate(other) => return Err(self.error(other.place, "this value is never used")),
            Statement::If(arms, otherwise) => self.conditional(arms, otherwise)?,
            Statement::Loop { condition, step, body } => self.repeat(condition, step, body)?,
            Statement::Break(place) => self.leave_loop(*place, 0)?,
            Statement::Continue(place) => self.leave_loop(*place, 1)?,
            Statement::Return(place, values) => self.return_values(*place, values)?,
            Statement::Become(call) => self.tail_call(call)?,
            Statement::Undefined => self.f.trap_because(&format!("`{}` is not defined yet", self.function.name.text)),
        }
        Ok(())
    }

    fn conditional(&mut self, arms: &[(Expression<'a>, Statement<'a>)], otherwise: &Statement<'a>) -> Result<()> {
        let blocks: Vec<_> = arms.iter().map(|_| (self.f.block("then"), self.f.block("else"))).collect();
        let end = self.f.block("endif");
        for ((condition, arm), (yes, no)) in arms.iter().zip(blocks) {
            self.branch(condition, yes, no)?;
            self.f.switch_to(yes);
            self.statement(arm)?;
            self.f.fall_into(end);
            self.f.switch_to(no);
        }
        self.statement(otherwise)?;
        self.f.fall_into(end);
        Ok(())
    }

    fn repeat(&mut self, condition: &Expression<'a>, step: &Statement<'a>, body: &Statement<'a>) -> Result<()> {
        let [test, start, next, end] = ["test", "body", "step", "endloop"].map(|name| self.f.block(name));
        self.f.fall_into(test);
        self.branch(condition, start, end)?;
        self.f.switch_to(start);
        let outer = self.innermost_loop.replace([end, next]);
        self.statement(body)?;
        self.innermost_loop = outer;
        self.f.fall_into(next);
        self.statement(step)?;
        self.f.jump(test);
        self.f.switch_to(end);
        Ok(())
    }

    fn leave_loop(&mut self, place: Place, way: usize) -> Result<()> {
        let ways = self.innermost_loop.ok_or_else(|| self.error(place, "this is not inside a loop"))?;
        self.f.jump(ways[way]);
        Ok(())
    }

    pub fn declare(&mut self, Declaration { element, name, length, values }: &Declaration<'a>) -> Result<()> {
        self.locate(name.place);
        let kind = Kind::Single(*element);
        let Some(length) = *length else {
            let value = values.first().map_or(Ok(0.into()), |value| self.value_of(kind, value))?;
            return self.define(*name, kind, value);
        };
        self.count_words(length);
        let array = self.f.slot(name.text, length * WORD, WORD);
        if values.len() < length as usize {
            self.f.call_void("memset", &[array, 0.into(), i64::from(length * WORD).into()]);
        }
        for (offset, value) in (0..).step_by(WORD as usize).zip(values) {
            let value = self.value_of(kind, value)?;
            self.f.store(ir_type(kind), array, offset, value);
        }
        self.bind(*name, Kind::Array(*element), Storage::Array(Array::local(array, length)))
    }

    fn define(&mut self, name: Name<'a>, kind: Kind, value: Value) -> Result<()> {
        let variable = self.f.var(name.text, ir_type(kind));
        self.f.assign(variable, value);
        self.bind(name, kind, Storage::Variable(variable))
    }

    fn assign(&mut self, target: &Expression<'a>, operator: Option<Name>, value: &Expression<'a>) -> Result<()> {
        let (kind, storage) = self.storage(target)?;
        let mut new = self.expression(value)?;
        if let Some(operator) = operator {
            let old = self.read((kind, storage));
            new = self.operate(operator, old, new)?;
        }
        let new = self.convert(new, kind, value.place)?;
        self.write((kind, storage), new, target.place)
    }

    /// Makes the call, and then assigns its results from left to right.
    fn unpack(&mut self, targets: &[Target<'a>], call: &Call<'a>) -> Result<()> {
        for (target, result) in targets.iter().zip(self.call_for(targets.len(), call)?) {
            match *target {
                Target::New(element, name) => {
                    let value = self.convert(result, Kind::Single(element), name.place)?;
                    self.define(name, Kind::Single(element), value)?;
                }
                Target::Existing(ref target) => {
                    let (kind, storage) = self.storage(target)?;
                    let value = self.convert(result, kind, target.place)?;
                    self.write((kind, storage), value, target.place)?;
                }
            }
        }
        Ok(())
    }

    fn write(&mut self, (kind, storage): (Kind, Storage), new: Value, place: Place) -> Result<()> {
        match storage {
            Storage::Variable(variable) => self.f.assign(variable, new),
            Storage::Memory(address) => self.f.store(ir_type(kind), address, 0, new),
            Storage::Array(_) | Storage::Fixed(_) => return Err(self.error(place, "this cannot be assigned")),
        }
        Ok(())
    }
}
