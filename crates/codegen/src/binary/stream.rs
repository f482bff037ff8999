//! Bytes with elastic parts between them, branches and padding, and the relaxation that gives those their sizes.
//!
//! Every branch starts in its shortest form and only grows, so the sweeps end. Each costs the number of elastic parts.

use super::Architecture;
use std::ops::RangeInclusive;

/// After this many sweeps, every branch takes its longest form. Only a chain in which each branch pushes the one before it
/// out of reach needs more than a few.
const MOST_SWEEPS: usize = 64;

/// A place whose address is not yet known.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spot {
    /// The fixed bytes before it.
    pub bytes: u64,
    /// The elastic parts before it.
    pub elastics: u32,
}

impl Spot {
    /// The same place, once its stream has been appended to another at `start`.
    #[inline]
    pub fn after(self, start: Self) -> Self {
        Self { bytes: start.bytes + self.bytes, elastics: start.elastics + self.elastics }
    }
}

/// One way to encode a branch.
#[derive(Debug)]
pub struct BranchForm {
    pub size: u8,
    /// The distances from its first byte that it can go.
    pub reach: RangeInclusive<i64>,
    /// Appends it, given the target's own `detail`, such as a condition, and the distance.
    pub write: fn(&mut Vec<u8>, u32, i64),
}

#[derive(Clone, Copy, Debug)]
pub enum Elastic<Goal> {
    /// The first of `forms` is the one that it has so far, and longer ones follow.
    Branch { forms: &'static [BranchForm], detail: u32, goal: Goal },
    /// Pads to a multiple of `to`, unless that takes more than `most` bytes.
    Padding { to: u32, most: u32 },
}

#[derive(Clone, Debug)]
pub struct Stream<Goal> {
    pub bytes: Vec<u8>,
    /// Each with the fixed bytes before it.
    pub elastics: Vec<(u64, Elastic<Goal>)>,
}

impl<Goal> Default for Stream<Goal> {
    fn default() -> Self {
        Self { bytes: Vec::new(), elastics: Vec::new() }
    }
}

impl<Goal> Stream<Goal> {
    #[inline]
    pub fn end(&self) -> Spot {
        Spot { bytes: self.bytes.len() as u64, elastics: self.elastics.len() as u32 }
    }

    #[inline]
    pub fn push(&mut self, elastic: Elastic<Goal>) {
        self.elastics.push((self.bytes.len() as u64, elastic));
    }
}

/// The bytes that the first so many elastic parts take.
pub struct Layout(Vec<u64>);

impl Layout {
    #[inline]
    pub fn address(&self, spot: Spot) -> u64 {
        spot.bytes + self.0[spot.elastics as usize]
    }
}

fn padding(address: u64, to: u32, most: u32) -> u64 {
    Some(address.next_multiple_of(to.into()) - address).filter(|&size| size <= most.into()).unwrap_or(0)
}

impl Stream<Spot> {
    /// The finished bytes, and where each spot has come to be. Padding is for `code` to run through, or else zeros.
    pub fn finish(mut self, code: Option<Architecture>) -> (Vec<u8>, Layout) {
        if self.elastics.is_empty() {
            return (self.bytes, Layout(vec![0]));
        }
        let layout = self.relax();
        let mut out = Vec::with_capacity(layout.address(self.end()) as usize);
        let mut copied = 0;
        for &(at, elastic) in &self.elastics {
            out.extend_from_slice(&self.bytes[copied..at as usize]);
            copied = at as usize;
            let address = out.len() as u64;
            match (elastic, code) {
                (Elastic::Branch { forms, detail, goal }, _) => {
                    let distance = layout.address(goal).wrapping_sub(address) as i64;
                    debug_assert!(forms[0].reach.contains(&distance));
                    (forms[0].write)(&mut out, detail, distance);
                }
                (Elastic::Padding { to, most }, Some(code)) => code.pad(&mut out, padding(address, to, most) as usize),
                (Elastic::Padding { to, most }, None) => out.resize((address + padding(address, to, most)) as usize, 0),
            }
        }
        out.extend_from_slice(&self.bytes[copied..]);
        debug_assert_eq!(out.len() as u64, layout.address(self.end()));
        (out, layout)
    }

    fn relax(&mut self) -> Layout {
        let count = self.elastics.len();
        let mut layout = Layout(vec![0; count + 1]);
        let mut next_paddings = vec![count as u32; count + 1];
        for (index, (_, elastic)) in self.elastics.iter().enumerate().rev() {
            let is_padding = matches!(elastic, Elastic::Padding { .. });
            next_paddings[index] = if is_padding { index as u32 } else { next_paddings[index + 1] };
        }
        self.sweep(&mut layout, |_, _, _, _| 0);
        for _ in 0..MOST_SWEEPS {
            let has_changed = self.sweep(&mut layout, |layout, at: Spot, growth, goal| {
                let distance = layout.address(goal).wrapping_sub(layout.address(at)) as i64;
                // What lies ahead has yet to move. Padding on the way may take up the growth, so that is not counted on.
                match goal.elastics > at.elastics {
                    true if growth < 0 || goal.elastics <= next_paddings[at.elastics as usize] => distance + growth,
                    true => distance.max(0),
                    false => distance,
                }
            });
            if !has_changed {
                return layout;
            }
        }
        self.sweep(&mut layout, |_, _, _, _| i64::MAX);
        layout
    }

    /// Lays everything out again, and returns whether anything moved. `distance` estimates how far a branch goes, from where
    /// it is, how far it has just moved, and its goal.
    #[inline]
    fn sweep(&mut self, layout: &mut Layout, distance: impl Fn(&Layout, Spot, i64, Spot) -> i64) -> bool {
        let (mut total, mut has_changed) = (0, false);
        for (index, (bytes, elastic)) in self.elastics.iter_mut().enumerate() {
            let growth = total as i64 - std::mem::replace(&mut layout.0[index], total) as i64;
            has_changed |= growth != 0;
            total += match elastic {
                Elastic::Branch { forms, goal, .. } => {
                    let at = Spot { bytes: *bytes, elastics: index as u32 };
                    while forms.len() > 1 && !forms[0].reach.contains(&distance(layout, at, growth, *goal)) {
                        *forms = &forms[1..];
                    }
                    forms[0].size.into()
                }
                Elastic::Padding { to, most } => padding(*bytes + total, *to, *most),
            };
        }
        has_changed | (std::mem::replace(&mut layout.0[self.elastics.len()], total) != total)
    }
}
