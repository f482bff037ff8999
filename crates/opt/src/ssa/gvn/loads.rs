//! Forwards stores and earlier loads to loads, across blocks.
//!
//! At a join, a place that every predecessor knows stays known. If they disagree on its value, the block parameter that
//! merges them is made only when a load asks for it.

use super::Numbering;
use crate::alias::{Contents, Place, Write, reloaded};
use crate::rules::{self, Facts};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::{Block, Inst, Op, Operand, Type};

/// Past these, a merge costs more registers than it saves loads.
const DEEPEST_MERGE: u8 = 3;
const WIDEST_MERGE: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Value(Operand),
    /// What the predecessors of this block hold, with the depth of such merges behind it.
    Merge(Block, Type, u8),
}

#[derive(Default)]
pub struct Memory {
    pub now: Contents<Content>,
    /// Whether the current block has written anything yet.
    pub is_written: bool,
    pub at_exit: SecondaryMap<Block, Contents<Content>>,
    merged: HashMap<(Block, Operand, i64, u32), Operand>,
}

impl Numbering<'_> {
    pub(super) fn content_type(&self, content: Content) -> Type {
        match content {
            Content::Value(value) => self.ty(value),
            Content::Merge(_, ty, _) => ty,
        }
    }

    pub(super) fn enter_memory(&mut self) {
        let cfg = &self.flow.cfg;
        let mut now = std::mem::take(&mut self.memory.now);
        now.0.clear();
        let mut sources =
            self.ways_in().filter(|&edge| !cfg.is_retreating(edge)).map(|edge| &self.memory.at_exit[cfg.source(edge)]);
        let heads = self.flow.loops.headed_by(self.block);
        if cfg.incoming(self.block).len() <= WIDEST_MERGE && heads.is_none_or(|of| self.flow.loops.is_reducible(of)) {
            now.0.extend(sources.next().into_iter().flat_map(|first| &first.0));
        }
        for other in sources {
            now.0.retain_mut(|(place, content)| match other.find(*place) {
                Some(same) if same == *content => true,
                Some(different) if heads.is_none() && self.content_type(different) == self.content_type(*content) => {
                    let depth = |content| match content {
                        Content::Merge(block, _, depth) => depth + u8::from(block != self.block),
                        Content::Value(_) => 1,
                    };
                    let depth = depth(*content).max(depth(different));
                    *content = Content::Merge(self.block, self.content_type(different), depth);
                    depth <= DEEPEST_MERGE
                }
                _ => false,
            });
        }
        if let Some(of) = heads {
            now.0.retain(|&(place, _)| !self.loop_writes.may_change(of, place, &self.aliasing));
        }
        (self.memory.now, self.memory.is_written) = (now, false);
    }

    pub(super) fn leave_memory(&mut self) {
        if !self.memory.now.0.is_empty() && !self.flow.cfg.successors(self.block).is_empty() {
            self.memory.at_exit[self.block] = self.memory.now.clone();
        }
    }

    /// Recursion is bounded by [`DEEPEST_MERGE`].
    pub(super) fn materialize(&mut self, place: Place, content: Content) -> Operand {
        let (block, ty) = match content {
            Content::Value(value) => return value,
            Content::Merge(block, ty, _) => (block, ty),
        };
        let cfg = &self.flow.cfg;
        let key = (block, place.base, place.offset, place.size);
        if let Some(&param) = self.memory.merged.get(&key) {
            return param;
        }
        let args: Vec<Option<Operand>> = cfg
            .incoming(block)
            .iter()
            .map(|&edge| {
                let arriving = self.memory.at_exit[cfg.source(edge)].find(place).filter(|_| self.taken.contains(edge));
                arriving.map(|content| self.materialize(place, content))
            })
            .collect();
        let param = self.add_param(block, ty, |edge| args[cfg.predecessor_index(edge)]).into();
        *self.memory.merged.entry(key).or_insert(param)
    }

    /// Handles an instruction that is not arithmetic, which may turn it into one. Returns whether it is still needed.
    #[inline]
    pub(super) fn access(&mut self, inst: &mut Inst, ty: Type) -> bool {
        match (inst.dest, &inst.op) {
            (Some(dest), &Op::Load(scalar, from)) => {
                let place = Place::new(from, scalar.size());
                let known = self.memory.now.find(place).map(|content| self.materialize(place, content));
                let forwarded = known.and_then(|value| reloaded(scalar, ty, value, self.ty(value)));
                let merged = if known.is_none() { self.merge_load(inst, ty) } else { None };
                if known.is_none() {
                    self.memory.now.remember(place, Content::Value(merged.unwrap_or(dest.into())));
                }
                if let Some(op) = forwarded.or(merged.map(Op::Copy)) {
                    inst.op = op;
                    rules::simplify(self, ty, &mut inst.op);
                }
            }
            (_, &Op::Store(scalar, to, value)) => {
                let place = Place::new(to, scalar.size());
                if self.memory.now.find(place) == Some(Content::Value(value)) && !self.discarded.may_hold(place) {
                    return false;
                }
                self.write(Write::Place(place));
                self.memory.now.remember(place, Content::Value(value));
            }
            (_, op) => Write::of(op).into_iter().for_each(|write| self.write(write)),
        }
        true
    }

    fn write(&mut self, write: Write) {
        self.memory.is_written |= write != Write::Discard;
        self.memory.now.forget(write, &self.aliasing);
    }
}
