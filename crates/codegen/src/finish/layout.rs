//! Orders the pieces so that the most frequent edges fall through (Pettis and Hansen), with cold code last.

use super::pieces::{Item, Pieces};
use crate::machine::{Kind, Machine};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::Cfg;
use kempe_ir::Block;
use kempe_regalloc::Inst;
use std::cmp::Reverse;

/// Falling through saves an instruction after a jump, but only a taken branch after a test.
const JUMP_OVER_BRANCH: f32 = 1.5;
/// Code this much rarer than the entry goes to the end.
const COLD: f32 = 0.004;
/// A loop is aligned if it runs this many times for each time that the padding does.
const ALIGNED_ITERATIONS: f32 = 6.0;
/// The most items copied in place of a jump: to a return, and to a table dispatch.
const LONGEST_COPIED_RETURN: usize = 2;
const LONGEST_COPIED_DISPATCH: usize = 12;

/// One line of the result.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    Start {
        piece: Block,
        is_target: bool,
        is_loop_head: bool,
    },
    Item(Item),
    /// A piece's last instruction, and the piece that follows it.
    Exit(Block, Inst, Option<Block>),
    Jump(Block),
}

#[derive(Clone, Copy, Default)]
struct Place {
    next: Option<Block>,
    has_previous: bool,
    /// For an end of a chain, its other end.
    other_end: Option<Block>,
    /// Where its start is in the entries.
    start: Option<u32>,
    is_target: bool,
}

#[derive(Default)]
pub(super) struct Layout {
    pub entries: Vec<Entry>,
    places: SecondaryMap<Block, Place>,
    edges: Vec<(Reverse<u32>, u32, Block, Block)>,
    order: Vec<Block>,
}

impl Layout {
    pub fn run<Op>(&mut self, pieces: &mut Pieces, cfg: &mut Cfg, machine: &Machine<Op>) {
        skip_empty(pieces);
        cfg.compute(pieces);
        self.places.clear();
        self.places.resize(pieces.all.len());
        self.chain(pieces, cfg);
        self.entries.clear();
        for position in 0..self.order.len() {
            let id = self.order[position];
            let next = self.order.get(position + 1).copied();
            self.places[id].start = Some(self.entries.len() as u32);
            self.entries.push(Entry::Start { piece: id, is_target: false, is_loop_head: false });
            self.place(pieces, machine, id, next);
        }
        self.mark_targets(pieces);
    }

    fn chain(&mut self, pieces: &Pieces, cfg: &Cfg) {
        self.edges.clear();
        for &id in cfg.reverse_postorder() {
            let piece = &pieces.all[id];
            for (edge, &(next, frequency)) in cfg.outgoing(id).zip(&piece.successors) {
                // A test at the bottom of a loop is where it should be.
                let weight = match piece.successors.len() {
                    1 => frequency * JUMP_OVER_BRANCH,
                    2 if !cfg.is_retreating(edge) => frequency,
                    _ => continue,
                };
                self.edges.push((Reverse(weight.to_bits()), self.edges.len() as u32, id, next));
            }
        }
        self.edges.sort_unstable();
        let prologue = (pieces.entry != Block::ENTRY).then_some((pieces.entry, Block::ENTRY));
        for (from, to) in prologue.into_iter().chain(self.edges.iter().map(|&(_, _, from, to)| (from, to))) {
            let head = self.places[from].other_end.unwrap_or(from);
            let tail = self.places[to].other_end.unwrap_or(to);
            if self.places[from].next.is_none() && !self.places[to].has_previous && head != to {
                self.places[from].next = Some(to);
                self.places[to].has_previous = true;
                (self.places[head].other_end, self.places[tail].other_end) = (Some(tail), Some(head));
            }
        }
        let places = &self.places;
        let members = |head| std::iter::successors(Some(head), |&id| places[id].next);
        let mut heads: Vec<Block> =
            cfg.reverse_postorder().iter().copied().filter(|&id| !places[id].has_previous).collect();
        heads.sort_by_cached_key(|&head| {
            (members(head).all(|id| pieces.all[id].frequency < COLD), members(head).map(|id| cfg.rank(id)).min())
        });
        self.order.clear();
        self.order.extend(prologue.map(|_| pieces.entry).into_iter().chain(heads).flat_map(members));
    }

    fn place<Op>(&mut self, pieces: &Pieces, machine: &Machine<Op>, mut id: Block, next: Option<Block>) {
        for copies in 0.. {
            let piece = &pieces.all[id];
            self.entries.extend(pieces.items[piece.items.clone()].iter().copied().map(Entry::Item));
            let to = match (piece.exit, &piece.successors[..]) {
                (None, &[(to, _)]) => to,
                (exit, _) => return self.entries.extend(exit.map(|exit| Entry::Exit(id, exit, next))),
            };
            let target = &pieces.all[to];
            let is_short = match target.exit.map(|exit| &machine[exit].kind) {
                Some(Kind::Return | Kind::TailCall(_)) => {
                    target.items.len() <= LONGEST_COPIED_RETURN && (piece.frequency > 0.05 || target.items.is_empty())
                }
                _ => {
                    target.successors.len() > 2
                        && target.items.len() <= LONGEST_COPIED_DISPATCH
                        && piece.frequency > COLD
                }
            };
            if Some(to) == next {
                return;
            } else if !is_short || copies > 0 {
                return self.entries.push(Entry::Jump(to));
            }
            id = to;
        }
    }

    fn mark_targets(&mut self, pieces: &Pieces) {
        let mut looping = SecondaryMap::<Block, f32>::new();
        let mut current = Block::ENTRY;
        for (position, entry) in (0..).zip(&self.entries) {
            let (ways, next) = match *entry {
                Entry::Start { piece, .. } => {
                    current = piece;
                    continue;
                }
                Entry::Item(_) => continue,
                Entry::Jump(to) => (&[(to, pieces.all[current].frequency)][..], None),
                Entry::Exit(id, _, next) => (&pieces.all[id].successors[..], next),
            };
            let falls_through = matches!(ways, [(a, _), (b, _)] if a != b);
            for &(to, frequency) in ways.iter().filter(|&&(to, _)| !falls_through || Some(to) != next) {
                self.places[to].is_target = true;
                if ways.len() <= 2
                    && self.places[to].start.is_some_and(|start| start < position && position - start < 48)
                {
                    looping[to] += frequency;
                }
            }
        }
        for entry in &mut self.entries {
            if let Entry::Start { piece, is_target, is_loop_head } = entry {
                *is_target = self.places[*piece].is_target;
                *is_loop_head = looping[*piece] > 1.0
                    && looping[*piece] >= ALIGNED_ITERATIONS * (pieces.all[*piece].frequency - looping[*piece]);
            }
        }
    }
}

/// Points every edge past pieces that only jump.
fn skip_empty(pieces: &mut Pieces) {
    const LONGEST_RUN: usize = 16;
    for id in pieces.all.keys() {
        for index in 0..pieces.all[id].successors.len() {
            let onwards = |&next: &Block| {
                let piece = &pieces.all[next];
                piece.successors.first().map(|&(to, _)| to).filter(|_| piece.items.is_empty() && piece.exit.is_none())
            };
            let run = std::iter::successors(Some(pieces.all[id].successors[index].0), onwards).take(LONGEST_RUN);
            pieces.all[id].successors[index].0 = run.last().unwrap_or_default();
        }
    }
}
