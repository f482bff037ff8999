//! How a relay makes, changes and reads aggregates. It may write their padding, but never reads it.

use crate::layouts::{FIELD_ROOM, Layout, bytes};
use crate::relays::Relay;
use crate::signatures::Passed;
use kempe::Type;
use kempe::ir::Scalar;

impl Relay<'_, '_> {
    fn slot(&mut self, size: u32) -> String {
        let align = self.out.pick(&[1, 8, 16]);
        self.aligned_slot(size, align)
    }

    pub fn aligned_slot(&mut self, size: u32, align: u32) -> String {
        let name = self.out.fresh("&r");
        self.slots += &format!("slot {name} size {size} align {align}\n");
        name
    }

    /// The address of a new aggregate.
    pub fn record(&mut self, layout: Layout) -> String {
        let source = format!("{}+{}", self.out.pick(&["$fill", "$g1"]), self.out.rng.u32(..FIELD_ROOM));
        let has_source = layout.size <= FIELD_ROOM;
        if has_source && self.out.one_in(6) {
            return source;
        }
        let margin = self.out.pick(&[0, 0, 0, 3, 8]);
        let name = format!("{}+{margin}", self.slot(layout.size + margin));
        if has_source && self.out.one_in(3) {
            self.out.line(format!("memcopy {name}, {source}, {}", layout.size));
        } else {
            self.cover(layout.kept).into_iter().for_each(|(scalar, start)| self.write(scalar, &name, start));
        }
        self.values.push((Passed::Aggregate(layout), name.clone()));
        name
    }

    /// Accesses that between them reach exactly the bytes in `wanted`. Some overlap.
    fn cover(&mut self, wanted: u64) -> Vec<(Scalar, u32)> {
        let (mut accesses, mut left) = (Vec::new(), wanted);
        while left != 0 {
            let scalar = self.out.pick(Scalar::ALL);
            let back = if self.out.one_in(6) { self.out.rng.u32(..scalar.size()) } else { 0 };
            let start = left.trailing_zeros().saturating_sub(back);
            if bytes(start, scalar.size()) & !wanted == 0 {
                accesses.push((scalar, start));
                left &= !bytes(start, scalar.size());
            }
        }
        accesses
    }

    /// An integer may be loaded into, or stored from, a wider variable than it needs.
    fn holder(&mut self, scalar: Scalar) -> Type {
        if !scalar.is_float() && self.out.rng.bool() { Type::I64 } else { scalar.ty() }
    }

    fn place(&mut self, name: &str, start: u32) -> String {
        match self.out.rng.u8(..60) {
            0 => format!("volatile [{}]", self.address(name, start)),
            1..15 => format!("[{}]", self.address(name, start)),
            _ => format!("[{name} +{start}]"),
        }
    }

    fn address(&mut self, name: &str, start: u32) -> String {
        if start == 0 { name.into() } else { self.out.hidden(Type::I64, format!("add {name}, {start}")) }
    }

    fn write(&mut self, scalar: Scalar, name: &str, start: u32) {
        let ty = self.holder(scalar);
        let value = if !ty.is_float() && self.out.one_in(4) { self.out.constant(ty) } else { self.scalar(ty) };
        let place = self.place(name, start);
        self.out.line(format!("store.{scalar} {place}, {value}"));
    }

    pub fn read_record(&mut self, layout: Layout, name: &str) {
        let mut name = name.to_string();
        if self.out.one_in(5) {
            let copy = self.slot(layout.size);
            self.out.line(format!("memcopy {copy}, {name}, {}", layout.size));
            name = copy;
        }
        for (scalar, start) in self.cover(layout.kept) {
            let (ty, place) = (self.holder(scalar), self.place(&name, start));
            let value = self.out.hidden(ty, format!("load.{scalar} {place}"));
            self.absorb(ty, &value);
        }
    }

    /// Reads through an address that is chosen at run time, so that the aggregates must stay in memory.
    pub fn read_either_record(&mut self) {
        let Some((layout, _)) = self.record_at_hand() else { return };
        let [a, b] = [(); 2].map(|()| self.value(Passed::Aggregate(layout), usize::MAX));
        let bit = self.out.hidden(Type::I64, "and %hash, 2");
        let chosen = self.out.hidden(Type::I64, format!("select {bit}, {a}, {b}"));
        self.read_record(layout, &chosen);
    }

    fn record_at_hand(&mut self) -> Option<(Layout, String)> {
        let record = |(passed, name): &(Passed, String)| match passed {
            Passed::Aggregate(layout) if layout.size > 0 => Some((*layout, name.clone())),
            _ => None,
        };
        self.out.rng.choice(self.values.iter().filter_map(record).collect::<Vec<_>>())
    }

    /// Overwrites some bytes of an aggregate at hand, with scalars or with those of another.
    pub fn change_record(&mut self) {
        let (Some((layout, name)), Some((other_layout, other))) = (self.record_at_hand(), self.record_at_hand()) else {
            return;
        };
        let ends = [layout, other_layout].map(|layout| layout.size.min(FIELD_ROOM));
        let [start, from] = ends.map(|end| self.out.rng.u32(..end));
        let size = self.out.rng.u32(1..=ends[0] - start);
        if name == other || self.out.one_in(3) {
            return self.cover(bytes(start, size)).into_iter().for_each(|(scalar, at)| self.write(scalar, &name, at));
        }
        let size = size.min((other_layout.kept >> from).trailing_ones());
        let (to, from) = (self.address(&name, start), self.address(&other, from));
        self.out.line(format!("memcopy {to}, {from}, {size}"));
    }
}
