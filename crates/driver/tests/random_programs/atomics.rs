//! Random volatile and atomic accesses, to the same places as the plain ones.

use crate::generate::Writer;
use kempe::Type;
use kempe::ir::{AtomicOp, Scalar};

impl Writer<'_> {
    /// Several accesses to one place, which are what a pass would like to merge.
    pub fn ordered_accesses(&mut self) {
        let is_atomic = self.dialect.is_full() && self.rng.bool();
        let ty = if is_atomic { self.int_type() } else { self.any_type() };
        let (scalar, place) = if is_atomic { (ty.into(), self.aligned_place(ty)) } else { self.access(ty) };
        for _ in 0..self.rng.usize(1..5) {
            match self.rng.u8(..8) {
                0 | 1 => self.load_or_store(ty, scalar, &place),
                2..7 if is_atomic => self.atomic(ty, &place),
                _ => self.load_or_store(ty, scalar, &format!("volatile {place}")),
            }
        }
    }

    fn load_or_store(&mut self, ty: Type, scalar: Scalar, place: &str) {
        if self.rng.bool() {
            return self.keep_or_drop(ty, format!("load.{scalar} {place}"));
        }
        let value = self.operand(ty);
        let value = self.observable(ty, value);
        self.line(format!("store.{scalar} {place}, {value}"));
    }

    fn atomic(&mut self, ty: Type, place: &str) {
        let value = self.operand(ty);
        let update = match self.rng.u8(..12) {
            0 => return self.line("fence"),
            1 => return self.line(format!("atomic_store.{ty} {place}, {value}")),
            2 => return self.keep_or_drop(ty, format!("atomic_load.{ty} {place}")),
            3..6 => {
                let succeeds = self.rng.bool();
                let expected = if succeeds { self.hidden(ty, format!("load.{ty} {place}")) } else { self.operand(ty) };
                format!("atomic_cas.{ty} {place}, {expected}, {value}")
            }
            _ => format!("{}.{ty} {place}, {value}", self.pick(AtomicOp::ALL)),
        };
        if self.one_in(3) { self.line(update) } else { self.keep_or_drop(ty, update) }
    }

    fn keep_or_drop(&mut self, ty: Type, operation: String) {
        if self.one_in(4) { _ = self.hidden(ty, operation) } else { self.set(ty, operation) }
    }

    /// Objects are aligned to 8 bytes, and pointers into them to 4.
    fn aligned_place(&mut self, ty: Type) -> String {
        let offset = self.pick(&[0, 1, 2, 3]) * ty.bits() / 8;
        let base = match self.rng.bool() {
            true => self.pick(&["$g0", "$g1", "$g2", "&s0", "&s1", "&fields", "&twin"]).into(),
            false => {
                let pointer = self.pointer();
                self.hidden(
                    Type::I64,
                    if ty == Type::I32 { format!("copy {pointer}") } else { format!("and {pointer}, -8") },
                )
            }
        };
        format!("[{base} +{offset}]")
    }
}
