//! The values that are in registers at the spiller's current step: a sparse set, with every operation in constant time.

use crate::split::index::{Segment, Step, Table};
use kempe_dataflow::Value;

#[derive(Clone, Copy)]
pub(super) struct Resident {
    pub value: Value,
    pub segment: Segment,
    pub next_use: Step,
}

#[derive(Default)]
pub(super) struct Residents {
    members: Vec<Resident>,
    /// Where each value was last put among the members. A class has few enough registers for a byte.
    positions: Table<Value, u8>,
}

impl Residents {
    pub fn reset(&mut self, value_count: usize) {
        self.members.clear();
        self.positions.make_room(value_count);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.members.len()
    }

    #[inline]
    fn position(&self, value: Value) -> Option<usize> {
        let position = usize::from(self.positions[value]);
        self.members.get(position).is_some_and(|member| member.value == value).then_some(position)
    }

    #[inline]
    pub fn find(&self, value: Value) -> Option<&Resident> {
        self.position(value).map(|position| &self.members[position])
    }

    /// Those that `step` does not read.
    #[inline]
    pub fn bystanders(&self, step: Step) -> impl Iterator<Item = &Resident> {
        self.members.iter().filter(move |member| member.next_use > step)
    }

    #[inline]
    pub fn insert(&mut self, resident: Resident) {
        debug_assert!(self.find(resident.value).is_none());
        self.positions[resident.value] = self.members.len() as u8;
        self.members.push(resident);
    }

    /// Does nothing if the value is not resident.
    #[inline]
    pub fn set_next_use(&mut self, value: Value, next_use: Step) {
        if let Some(position) = self.position(value) {
            self.members[position].next_use = next_use;
        }
    }

    #[inline]
    pub fn remove(&mut self, value: Value) -> Option<Resident> {
        let position = self.position(value)?;
        let removed = self.members.swap_remove(position);
        if let Some(moved) = self.members.get(position) {
            self.positions[moved.value] = position as u8;
        }
        Some(removed)
    }

    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Resident> {
        self.members.drain(..)
    }
}
