//! Gives a slot of its own to each block parameter or `select` that chooses among the addresses of slots, and copies the
//! chosen one to it. That leaves only constant addresses, so the slots can [become variables](super::cells).
//!
//! Choices and slots that flow into each other form a *web*. A copy reads the same as the original if the web's choices are
//! only read through, and none of its slots escapes or is written while a choice is live. The walks that check this have a
//! linear budget. SSA form is kept.

use super::cells::LARGEST_SLOT;
use cranelift_entity::SecondaryMap;
use hashbrown::{HashMap, HashSet};
use kempe_dataflow::Cfg;
use kempe_ir::{Address, Block, Function, Inst, Op, Operand, Scalar, Slot, Type, Var};

/// How many blocks the walks may visit, for each instruction of the function.
const VISITS_PER_INSTRUCTION: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Member {
    Choice(Var),
    Slot(Slot),
}

impl Member {
    fn of(operand: Operand) -> Option<Self> {
        match operand {
            Operand::Var(var) => Some(Self::Choice(var)),
            Operand::Slot(slot, _) => Some(Self::Slot(slot)),
            Operand::Const(_) | Operand::Symbol(..) => None,
        }
    }
}

/// Just before the instruction with this index.
type Place = (Block, usize);

#[derive(Default)]
struct Facts {
    /// For a choice, where it starts to be live, and what it chooses among.
    made_at: Option<Place>,
    inputs: Vec<Operand>,
    /// The choices that it is an input of.
    outputs: Vec<Var>,
    reads: Vec<Place>,
    writes: Vec<Place>,
    /// How far the reads through it reach.
    extent: i64,
    escapes: bool,
}

type Survey = HashMap<Member, Facts>;

pub fn separate(function: &mut Function, cfg: &Cfg) {
    let mut chooses_a_slot = false;
    each_input(function, |input, _, _| chooses_a_slot |= matches!(input, Operand::Slot(..)));
    if !chooses_a_slot {
        return;
    }
    let facts = survey(function);
    let mut budget = VISITS_PER_INSTRUCTION * function.size();
    let mut seen = HashSet::new();
    let mut homes = SecondaryMap::<Var, Option<Slot>>::new();
    for first in function.slots.keys().map(Member::Slot).filter(|slot| facts.contains_key(slot)) {
        let web = web_of(&facts, first, &mut seen);
        let Some(size) = size_to_copy(function, &facts, &web).filter(|_| is_stable(cfg, &facts, &web, &mut budget))
        else {
            continue;
        };
        for member in web {
            if let Member::Choice(var) = member {
                homes[var] = Some(function.add_slot(size, 8, function.vars[var].name));
            }
        }
    }
    function.replace_uses(|var| homes[var].map(|slot| Operand::Slot(slot, 0)));
    for block in cfg.blocks() {
        rewrite_selects(function, block, &homes);
        rewrite_params(function, cfg, block, &homes);
    }
}

/// Visits each input of a `select` or block parameter, with the choice and where the input is read.
fn each_input(function: &Function, mut visit: impl FnMut(Operand, Var, Place)) {
    for (id, block) in &function.blocks {
        for (index, inst) in block.insts.iter().enumerate() {
            if let (Some(dest), Op::Select(_, a, b)) = (inst.dest, &inst.op) {
                visit(*a, dest, (id, index));
                visit(*b, dest, (id, index));
            }
        }
        for jump in block.terminator.jumps() {
            for (&arg, &param) in jump.args.iter().zip(&function.blocks[jump.block].params) {
                visit(arg, param, (id, block.insts.len()));
            }
        }
    }
}

fn survey(function: &Function) -> Survey {
    let mut all = Survey::new();
    each_input(function, |input, choice, at| {
        all.entry(Member::Choice(choice)).or_default().inputs.push(input);
        if let Some(member) = Member::of(input) {
            let facts = all.entry(member).or_default();
            facts.outputs.push(choice);
            facts.reads.push(at);
        }
    });
    let mut note = |operand: Operand, change: &dyn Fn(&mut Facts)| {
        Member::of(operand).and_then(|member| all.get_mut(&member)).map_or((), change)
    };
    let escape = |facts: &mut Facts| facts.escapes = true;
    for (id, block) in &function.blocks {
        for &param in &block.params {
            note(param.into(), &|facts| facts.made_at = Some((id, 0)));
        }
        for (index, inst) in block.insts.iter().enumerate() {
            let read = |offset: i32, size: u32| {
                move |facts: &mut Facts| {
                    facts.reads.push((id, index));
                    facts.extent = facts.extent.max(i64::from(offset) + i64::from(size));
                    facts.escapes |= offset < 0;
                }
            };
            let write = |facts: &mut Facts| facts.writes.push((id, index));
            match (inst.dest, &inst.op) {
                (_, &Op::Load(scalar, from)) => note(from.base, &read(from.offset, scalar.size())),
                (_, &Op::Store(_, to, value)) => {
                    note(to.base, &write);
                    note(value, &escape);
                }
                (_, &Op::CopyMemory { to, from, size }) => {
                    note(to, &write);
                    note(from, &read(0, size));
                }
                (Some(dest), &Op::Select(condition, ..)) => {
                    note(condition, &escape);
                    note(dest.into(), &|facts| facts.made_at = Some((id, index + 1)));
                }
                (_, other) => other.operands(|operand| note(operand, &escape)),
            }
        }
        block.terminator.own_operands(|operand| note(operand, &escape));
    }
    all
}

/// It is empty if `first` is in one that has been seen.
fn web_of(facts: &Survey, first: Member, seen: &mut HashSet<Member>) -> Vec<Member> {
    let mut web = Vec::from_iter(seen.insert(first).then_some(first));
    let mut done = 0;
    while let Some(Facts { inputs, outputs, .. }) = web.get(done).map(|member| &facts[member]) {
        let neighbours =
            inputs.iter().filter_map(|&input| Member::of(input)).chain(outputs.iter().copied().map(Member::Choice));
        web.extend(neighbours.filter(|&member| seen.insert(member)));
        done += 1;
    }
    web
}

/// The bytes that the web's choices are read for, if it is only read through them and all their inputs have as many.
fn size_to_copy(function: &Function, facts: &Survey, web: &[Member]) -> Option<u32> {
    let choices = web.iter().filter(|member| matches!(member, Member::Choice(_))).map(|member| &facts[member]);
    let size = choices.clone().map(|choice| choice.extent).max()?;
    let is_long_enough = |&input: &Operand| match input {
        Operand::Slot(slot, offset) => offset >= 0 && i64::from(offset) + size <= function.slots[slot].size.into(),
        Operand::Var(_) => true,
        // A variable that a path leaves unassigned.
        Operand::Const(value) => value.bits() == 0,
        Operand::Symbol(..) => false,
    };
    let is_plain = |choice: &Facts| {
        choice.made_at.is_some() && choice.writes.is_empty() && choice.inputs.iter().all(is_long_enough)
    };
    let is_small = |member: &Member| !matches!(*member, Member::Slot(slot) if function.slots[slot].size > LARGEST_SLOT);
    (choices.clone().all(is_plain) && web.iter().all(|member| is_small(member) && !facts[member].escapes))
        .then_some(size as u32)
}

/// Whether no slot of the web is written between a choice and a read through it.
fn is_stable(cfg: &Cfg, facts: &Survey, web: &[Member], budget: &mut usize) -> bool {
    let mut writes: Vec<Place> = web.iter().flat_map(|member| &facts[member].writes).copied().collect();
    writes.sort_unstable();
    web.iter().map(|member| &facts[member]).all(|choice| {
        let Some((home, start)) = choice.made_at else { return true };
        let (mut pending, mut seen) = (choice.reads.clone(), HashSet::new());
        while let Some((block, end)) = pending.pop() {
            let from = (block, if block == home { start } else { 0 });
            let is_written =
                writes.get(writes.partition_point(|&write| write < from)).is_some_and(|&write| write < (block, end));
            let Some(left) = budget.checked_sub(1 + cfg.incoming(block).len()).filter(|_| !is_written) else {
                return false;
            };
            *budget = left;
            let earlier = cfg.predecessors(block).filter(|&earlier| block != home && seen.insert(earlier));
            pending.extend(earlier.map(|earlier| (earlier, usize::MAX)));
        }
        true
    })
}

/// Selects the bytes in place of their address, a word at a time.
fn rewrite_selects(function: &mut Function, block: Block, homes: &SecondaryMap<Var, Option<Slot>>) {
    for inst in std::mem::take(&mut function.blocks[block].insts) {
        let (Some(home), &Op::Select(condition, a, b)) = (inst.dest.and_then(|dest| homes[dest]), &inst.op) else {
            function.blocks[block].insts.push(inst);
            continue;
        };
        let mut offset = 0;
        let size = function.slots[home].size;
        while let Some(scalar) = [Scalar::I64, Scalar::U32, Scalar::U16, Scalar::U8]
            .into_iter()
            .find(|scalar| offset + scalar.size() <= size)
        {
            let at = |base| Address { base, offset: offset as i32 };
            let read =
                |base| if matches!(base, Operand::Slot(..)) { Op::Load(scalar, at(base)) } else { Op::Copy(base) };
            let [first, second, chosen] = [(); 3].map(|()| function.add_var(Type::I64, None));
            let steps = [
                Inst::new(first, read(a)),
                Inst::new(second, read(b)),
                Inst::new(chosen, Op::Select(condition, first.into(), second.into())),
                Inst::new(None, Op::Store(scalar, at(Operand::Slot(home, 0)), chosen.into())),
            ];
            function.blocks[block].insts.extend(steps.map(|step| step.at(inst.position)));
            offset += scalar.size();
        }
    }
}

/// The parameters are assigned all at once, so each copy goes through a second slot.
fn rewrite_params(function: &mut Function, cfg: &Cfg, block: Block, homes: &SecondaryMap<Var, Option<Slot>>) {
    let params = function.blocks[block].params.clone();
    if params.iter().all(|&param| homes[param].is_none()) {
        return;
    }
    let (mut carriers, mut arrivals) = (Vec::new(), Vec::new());
    for &param in &params {
        carriers.push(homes[param].map(|home| {
            let size = function.slots[home].size;
            let carrier = Operand::Slot(function.add_slot(size, 8, None), 0);
            arrivals.push(Inst::new(None, Op::CopyMemory { to: Operand::Slot(home, 0), from: carrier, size }));
            (carrier, size)
        }));
    }
    function.blocks[block].insts.splice(..0, arrivals);
    function.blocks[block].params.retain(|&param| homes[param].is_none());
    for &edge in cfg.incoming(block) {
        let middle = function.split_edge(cfg.source(edge), cfg.successor_index(edge));
        let middle = &mut function.blocks[middle];
        for (from, carrier) in std::mem::take(&mut middle.terminator.jumps_mut()[0].args).into_iter().zip(&carriers) {
            match *carrier {
                None => middle.terminator.jumps_mut()[0].args.push(from),
                Some(_) if from.as_int().is_some() => {}
                Some((to, size)) => middle.insts.push(Inst::new(None, Op::CopyMemory { to, from, size })),
            }
        }
    }
}
