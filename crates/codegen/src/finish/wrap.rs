//! Shrink-wrapping: sets up the frame, and saves each callee-saved register, only on the paths that need it.
//!
//! A resource is held in every piece that lies between two pieces that need it, so a path acquires it at most once and
//! never inside a loop. That region then grows where doing so merges set-up code at no cost.

use super::frame::Frame;
use super::pieces::{Item, Piece, Pieces, Resources};
use crate::machine::{Kind, Machine};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_dataflow::Cfg;
use kempe_ir::Block;

/// A frame that is set up as a whole is worth this many copies of its prologue.
const MOST_PROLOGUES: usize = 3;
/// A larger frame needs a scratch register to probe the stack, which only the entry is sure to have.
pub(crate) const LARGEST_WRAPPED_FRAME: u64 = 4000;

type Held = SecondaryMap<Block, Resources>;

pub(super) fn place_frame<Op>(
    pieces: &mut Pieces,
    cfg: &mut Cfg,
    machine: &Machine<Op>,
    frame: &Frame,
    can_delay: bool,
) {
    let is_whole = frame.prologue_saves();
    let mask = Resources { frame: true, regs: if is_whole { Default::default() } else { frame.saved.regs } };
    if !frame.saved.frame && !machine.needs_whole_frame {
        return;
    }
    let everywhere = Held::with_default(mask);
    let held = if machine.needs_whole_frame
        || !can_delay
        || frame.size() > LARGEST_WRAPPED_FRAME
        || pieces.all[Block::ENTRY].needs.and(mask) == mask
    {
        everywhere
    } else {
        cfg.compute(pieces);
        let held = find_regions(pieces, cfg, mask, machine.leaks_frame);
        if is_whole && !is_worthwhile(pieces, &held) { everywhere } else { held }
    };

    let mut shared = HashMap::<_, Block>::new();
    let mut epilogues = HashMap::new();
    for id in pieces.all.keys() {
        pieces.all[id].held = [held[id]; 2];
        for index in 0..pieces.all[id].successors.len() {
            let (next, frequency) = pieces.all[id].successors[index];
            if held[id] == held[next] {
                continue;
            }
            if let Some(&middle) = shared.get(&(held[id], next)) {
                pieces.all[id].successors[index].0 = middle;
                pieces.all[middle].frequency += frequency;
                pieces.all[middle].successors[0].1 += frequency;
                continue;
            }
            let start = change(&mut pieces.items, held[id], held[next]);
            let middle = pieces.split_edge(id, index, start);
            pieces.all[middle].held = [held[id], held[next]];
            shared.insert((held[id], next), middle);
        }
        if held[id].frame
            && pieces.all[id].exit.is_some_and(|exit| matches!(machine[exit].kind, Kind::Return | Kind::TailCall(_)))
        {
            let start = change(&mut pieces.items, held[id], Resources::default());
            let exit = pieces.all[id].exit.take();
            let frequency = pieces.all[id].frequency;
            // One epilogue serves all returns that hold the same. Layout copies it back where it is short.
            let is_return = exit.is_some_and(|exit| matches!(machine[exit].kind, Kind::Return));
            let epilogue = *epilogues.entry((held[id], exit.filter(|_| !is_return))).or_insert_with(|| {
                pieces.all.push(Piece {
                    items: start..pieces.items.len(),
                    exit,
                    held: [held[id], Resources::default()],
                    ..Piece::default()
                })
            });
            pieces.all[epilogue].frequency += frequency;
            pieces.all[id].successors.push((epilogue, frequency));
        }
    }
    let start = change(&mut pieces.items, Resources::default(), held[Block::ENTRY]);
    let items = start..pieces.items.len();
    let successors = [(Block::ENTRY, 1.0)].into_iter().collect();
    pieces.entry = pieces.all.push(Piece {
        items,
        successors,
        frequency: 1.0,
        held: [Resources::default(), held[Block::ENTRY]],
        ..Piece::default()
    });
}

/// Appends the items that go from holding `from` to holding `to`, and returns where they start.
fn change(items: &mut Vec<Item>, from: Resources, to: Resources) -> usize {
    let start = items.len();
    let released = from.without(to);
    let acquired = to.without(from);
    items.extend(released.each_reg().map(|(class, reg)| Item::Restore(class, reg)));
    items.extend(released.frame.then_some(Item::Leave).or(acquired.frame.then_some(Item::Enter)));
    items.extend(acquired.each_reg().map(|(class, reg)| Item::Save(class, reg)));
    start
}

fn find_regions(pieces: &Pieces, cfg: &Cfg, mask: Resources, leaks_frame: bool) -> Held {
    let spread = |is_forward: bool| {
        let mut reached = Held::new();
        let mut pending: Vec<_> = pieces.all.iter().map(|(id, piece)| (id, piece.needs.and(mask))).collect();
        while let Some((id, arriving)) = pending.pop() {
            if reached[id].or(arriving) != reached[id] {
                reached[id] = reached[id].or(arriving);
                if is_forward {
                    pending.extend(cfg.successors(id).iter().map(|&next| (next, reached[id])));
                } else {
                    pending.extend(cfg.predecessors(id).map(|previous| (previous, reached[id])));
                }
            }
        }
        reached
    };
    let (mut held, before) = (spread(true), spread(false));
    // A register may hold an address in the frame long after the instruction that made it.
    let kept_to_the_end = Resources { frame: leaks_frame, ..Resources::default() };
    cfg.blocks().for_each(|id| held[id] = held[id].and(before[id].or(kept_to_the_end)));
    for &id in cfg.reverse_postorder() {
        let forward = cfg.incoming(id).iter().filter(|&&edge| !cfg.is_retreating(edge));
        held[id] = held[id].or(forward.map(|&edge| held[cfg.source(edge)]).reduce(Resources::and).unwrap_or_default());
    }
    for &id in cfg.reverse_postorder().iter().rev() {
        // Growing back past a join would put the set-up on more edges, not fewer.
        let common = cfg.successors(id).iter().map(|&next| held[next]).reduce(Resources::and);
        held[id] = held[id].or(common.filter(|_| cfg.incoming(id).len() <= 1).unwrap_or_default());
    }
    held
}

fn is_worthwhile(pieces: &Pieces, held: &Held) -> bool {
    let outside = pieces.all.iter().filter(|&(id, _)| !held[id].frame);
    let mut entries: Vec<(Block, f32)> =
        outside.flat_map(|(_, piece)| &piece.successors).copied().filter(|&(next, _)| held[next].frame).collect();
    let frequency: f32 = entries.iter().map(|&(_, frequency)| frequency).sum();
    entries.sort_by_key(|&(next, _)| next);
    entries.dedup_by_key(|&mut (next, _)| next);
    entries.len() <= MOST_PROLOGUES && frequency < 0.95
}
