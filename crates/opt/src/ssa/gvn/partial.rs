//! Partial redundancies. If all but at most one predecessor of a join already have a value that the join computes, the
//! last one computes it too, and the join takes it as a parameter. No path does more work than before.

use super::{Numbering, jump};
use crate::alias::{Place, reloaded};
use crate::rules;
use kempe_dataflow::Edge;
use kempe_ir::{BinaryOp, Block, Inst, Op, Operand, Type};
use smallvec::SmallVec;

const WIDEST_JOIN: usize = 4;

impl Numbering<'_> {
    /// `op` as it reads at the source of `edge`, unless it depends on an instruction of the current block.
    fn translate(&self, op: &Op, edge: Edge) -> Option<Op> {
        let (mut op, mut is_known) = (op.clone(), true);
        op.operands_mut(|operand| {
            if let Some(var) = operand.as_var().filter(|&var| self.values[var].home == self.block) {
                let index = self.function.blocks[self.block].params.iter().take(32).position(|&param| param == var);
                is_known &= index.is_some();
                *operand = index.map_or(*operand, |index| jump(self.function, &self.flow.cfg, edge).args[index]);
            }
        });
        is_known.then_some(op)
    }

    #[inline]
    fn merge(
        &mut self,
        inst: &Inst,
        ty: Type,
        mut look_up: impl FnMut(&mut Self, &mut Op, Block) -> Option<Operand>,
    ) -> Option<Operand> {
        let cfg = &self.flow.cfg;
        let edges = self.flow.cfg.incoming(self.block);
        if !(2..=WIDEST_JOIN).contains(&edges.len())
            || self.is_header()
            || !edges.iter().all(|&edge| self.taken.contains(edge))
        {
            return None;
        }
        let mut args = SmallVec::<[Option<Operand>; WIDEST_JOIN]>::new();
        let mut missing = None;
        for &edge in edges {
            let mut op = self.translate(&inst.op, edge)?;
            let found = look_up(self, &mut op, cfg.source(edge));
            args.push(found);
            if found.is_none()
                && (missing.replace((cfg.source(edge), op)).is_some() || cfg.successors(cfg.source(edge)).len() > 1)
            {
                return None;
            }
        }
        let inserted = missing.map(|(source, op)| {
            let var = self.function.add_var(ty, None);
            self.record(var, ty, &op, source);
            self.function.blocks[source].insts.push(Inst::new(var, op).at(inst.position));
            var.into()
        });
        Some(self.add_param(self.block, ty, |edge| args[cfg.predecessor_index(edge)].or(inserted)).into())
    }

    #[inline]
    pub(super) fn merge_arithmetic(&mut self, inst: &Inst, ty: Type) -> Option<Operand> {
        // These usually fold into their users, and cost less than the register that a merge takes.
        let is_cheap = matches!(
            inst.op,
            Op::Compare(..) | Op::Overflows(..) | Op::Unary(..) | Op::Binary(BinaryOp::Add, _, Operand::Const(_))
        );
        if is_cheap || inst.op.may_trap(ty) {
            return None;
        }
        self.merge(inst, ty, |numbering, op, source| {
            rules::simplify(numbering, ty, op);
            if let Op::Copy(value) = *op { value.as_var() } else { numbering.find(ty, op, source) }.map(Operand::Var)
        })
    }

    #[inline]
    pub(super) fn merge_load(&mut self, inst: &Inst, ty: Type) -> Option<Operand> {
        if self.memory.is_written {
            return None;
        }
        self.merge(inst, ty, |numbering, op, source| {
            let Op::Load(scalar, from) = *op else { return None };
            let place = Place::new(from, scalar.size());
            let content = numbering.memory.at_exit[source].find(place)?;
            let is_whole =
                matches!(reloaded(scalar, ty, from.base, numbering.content_type(content)), Some(Op::Copy(_)));
            is_whole.then(|| numbering.materialize(place, content))
        })
    }
}
