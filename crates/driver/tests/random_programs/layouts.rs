//! Aggregate types.

use fastrand::Rng;
use kempe::ir::Scalar;
use std::fmt;

/// No field lies past this many bytes.
pub const FIELD_ROOM: u32 = 48;

/// On x86-64 these pass the red zone, a page, and what `ret` can pop.
const HUGE_SIZES: [u32; 3] = [300, 5000, 70_000];

/// Types without padding that between them are passed in each way that System V has, with their fields.
pub const COMMON: [(Layout, &str); 5] = [
    (Layout::solid("bytes", 3), "0: u8, 1: u8, 2: u8"),
    (Layout::solid("mixed", 16), "0: i64, 8: f64"),
    (Layout::solid("floats", 12), "0: f32, 4: f32, 8: f32"),
    (Layout::solid("words", 16), "0: i64, 8: i64"),
    (Layout::solid("large", 40), "0: i64, 8: f64, 16: i64, 24: i64, 32: i64"),
];

#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    name: &'static str,
    pub size: u32,
    /// A bit for each byte that is not padding. Passing need not keep the others.
    pub kept: u64,
}

/// A bit for each of `size` bytes from `start`.
pub const fn bytes(start: u32, size: u32) -> u64 {
    ((1 << size) - 1) << start
}

impl Layout {
    const fn solid(name: &'static str, size: u32) -> Self {
        Self { name, size, kept: bytes(0, size) }
    }

    /// A structure, a packed one, a union or an opaque type, with its definition.
    pub fn random(rng: &mut Rng, name: &'static str) -> (Self, String) {
        let room = if rng.u8(..5) == 0 { rng.u32(17..=FIELD_ROOM) } else { rng.u32(..=16) };
        if rng.u8(..16) == 0 {
            let opaque = Self::solid(name, room);
            return (opaque, opaque.definition(1, ""));
        }
        let (is_packed, floats_in_four) = (rng.u8(..10) == 0, rng.u8(..=4));
        let (mut fields, mut kept, mut end, mut align) = (Vec::new(), 0, 0u32, 1);
        for _ in 0..rng.u32(1..=2 * room + 1) {
            let is_float = rng.u8(..4) < floats_in_four;
            let scalars: Vec<_> = Scalar::ALL.iter().filter(|scalar| scalar.is_float() == is_float).collect();
            let scalar = rng.choice(scalars).unwrap();
            let earliest = match rng.u8(..12) {
                0 => rng.u32(..=end),
                1 => end + rng.u32(1..=8),
                _ => end,
            };
            let own_align = if is_packed { 1 } else { scalar.size() };
            let start = earliest.next_multiple_of(own_align);
            if start + scalar.size() <= room {
                fields.push(format!("{start}: {scalar}"));
                kept |= bytes(start, scalar.size());
                (end, align) = (end.max(start + scalar.size()), align.max(own_align));
            }
        }
        let align = if rng.u8(..10) == 0 { rng.choice([16, 16, 32]).unwrap() } else { align };
        // Nothing makes a size a multiple of the alignment, as C does.
        let sizes = if rng.u8(..30) == 0 { HUGE_SIZES } else { [end, room, end.next_multiple_of(align)] };
        let layout = Self { name, size: rng.choice(sizes).unwrap(), kept };
        (layout, layout.definition(align, &fields.join(", ")))
    }

    pub fn definition(self, align: u32, fields: &str) -> String {
        format!("type {self} size {} align {align} {{ {fields} }}\n", self.size)
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "^{}", self.name)
    }
}
