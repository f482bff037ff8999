//! The checker against a right allocation and each kind of wrong one, and the allocators against impossible code.

use kempe_regalloc::*;

const INT: Class = Class::new(0);

fn registers() -> RegisterFile {
    RegisterFile::new([RegisterClass::new("int", ["r0", "r1", "r2", "r3"]).without(RegSet::of(Reg::new(3)))])
}

fn reg(index: u8) -> Location {
    Location::Reg(Reg::new(index))
}

fn inst(index: u32) -> Inst {
    Inst::from_u32(index)
}

/// A loop with each kind of operand, and an allocation of it that is right.
fn example() -> (Listing, AllocationBuilder) {
    let mut code = Listing::default();
    let [a, b, c, d] = [(); 4].map(|()| code.add_var(INT));
    code.push(&[Operand::write(a).fixed(Reg::new(0))]);
    code.push_with(Role::Constant, &[Operand::write(b)], &[]);
    code.end_block(&[Block::from_u32(1)]);
    code.push(&[Operand::write(c).early(), Operand::read(a)]);
    code.push(&[Operand::write(a).tied(1), Operand::read(c), Operand::read(b)]);
    code.push_with(Role::Plain, &[], &[RegSet::first(3)]);
    code.push(&[Operand::write(d), Operand::read(a).late()]);
    code.end_block(&[Block::from_u32(1), Block::from_u32(2)]);
    code.push(&[Operand::read(d)]);
    code.end_block(&[]);

    let mut out = AllocationBuilder::new(&code);
    for (index, regs) in [(1, &[1][..]), (2, &[2, 0]), (3, &[2, 2, 1]), (5, &[2, 0]), (6, &[2])] {
        out.locations_mut(inst(index)).iter_mut().zip(regs).for_each(|(location, &index)| *location = reg(index));
    }
    let slot = Location::Slot(out.add_slot(INT));
    out.push_edit(Place::Before(inst(4)), Edit::new(a, Origin::Location(reg(2)), slot));
    out.push_edit(Place::Before(inst(5)), Edit::new(a, Origin::Location(slot), reg(0)));
    out.push_edit(Place::Edge(Block::from_u32(1), 0), Edit::new(b, Origin::Constant(inst(1)), reg(1)));
    (code, out)
}

#[test]
fn the_checker_rejects_each_kind_of_corruption() {
    type Corruption = fn(&mut AllocationBuilder);
    const SLOT: fn(u32) -> Location = |index| Location::Slot(SpillSlot::from_u32(index));
    let corruptions: [(Corruption, u32, &str); 14] = [
        (|out| out.locations_mut(inst(6))[0] = reg(1), 6, "may not hold it"),
        (|out| out.locations_mut(inst(0))[0] = reg(1), 0, "constraint forbids"),
        (|out| out.locations_mut(inst(3))[0] = reg(0), 3, "constraint forbids"),
        (|out| out.locations_mut(inst(6))[0] = SLOT(0), 6, "constraint forbids"),
        (|out| out.locations_mut(inst(1))[0] = reg(3), 1, "not available"),
        (|out| out.locations_mut(inst(2))[0] = reg(0), 2, "may not hold it"),
        (|out| out.locations_mut(inst(5))[0] = reg(0), 5, "may not hold it"),
        (|out| out.retain_edits(|place, _| place != Place::Before(inst(4))), 5, "may not hold it"),
        (|out| out.retain_edits(|place, _| place != Place::Before(inst(5))), 5, "may not hold it"),
        (|out| out.retain_edits(|place, _| matches!(place, Place::Before(_))), 3, "may not hold it"),
        (|out| out.drop_constant(inst(1)), 3, "may not hold it"),
        (|out| out.drop_constant(inst(2)), 2, "not a constant"),
        (
            |out| {
                out.push_edit(Place::Before(inst(6)), Edit::new(Var::from_u32(0), Origin::Location(SLOT(0)), SLOT(0)))
            },
            6,
            "no register",
        ),
        (
            |out| out.push_edit(Place::Before(inst(6)), Edit::new(Var::from_u32(0), Origin::Location(reg(0)), SLOT(9))),
            6,
            "not available",
        ),
    ];
    let (code, right) = example();
    assert_eq!(check(&code, &registers(), &right.clone().finish()), Ok(()));
    for (number, (corrupt, at, message)) in corruptions.into_iter().enumerate() {
        let mut wrong = right.clone();
        corrupt(&mut wrong);
        let error = check(&code, &registers(), &wrong.finish()).unwrap_err();
        assert!(error.inst() == Some(inst(at)) && error.message().contains(message), "corruption {number}: {error}");
    }
}

#[test]
fn the_checker_rejects_a_value_kept_in_a_clobbered_register() {
    let (code, mut out) = example();
    out.retain_edits(|place, _| matches!(place, Place::Edge(..)));
    out.push_edit(Place::Before(inst(4)), Edit::new(Var::from_u32(0), Origin::Location(reg(2)), reg(0)));
    assert_eq!(check(&code, &registers(), &out.finish()).unwrap_err().inst(), Some(inst(5)));
}

#[test]
fn impossible_constraints_give_an_error_that_names_the_instruction() {
    let vars = [0, 1, 2, 3].map(Var::from_u32);
    let [a, b, ..] = vars;
    let impossible = [
        vars.map(Operand::read).to_vec(),
        vec![Operand::read(a).fixed(Reg::new(0)), Operand::read(b).fixed(Reg::new(0))],
        vec![Operand::read(a).fixed(Reg::new(3))],
        vec![Operand::write(a).tied(0)],
        vec![Operand::write(a), Operand::write(a)],
        vec![Operand::read(Var::from_u32(99))],
    ];
    for operands in impossible {
        let mut code = Listing::default();
        for _ in vars {
            let var = code.add_var(INT);
            code.push(&[Operand::write(var)]);
        }
        let culprit = code.push(&operands);
        code.end_block(&[]);
        for allocator in [&mut Split::default() as &mut dyn Allocator, &mut Irc::default()] {
            assert_eq!(
                allocator.allocate(&code, &registers()).err().and_then(|error| error.inst()),
                Some(culprit),
                "{operands:?}"
            );
        }
    }
}

/// `a = 0; do { b = a + 1; c = c + b; a = b * 2 } while (a < 9); return c` needs only two registers.
#[test]
fn variables_that_are_never_live_together_share_a_register() {
    let mut code = Listing::default();
    let [a, b, c] = [(); 3].map(|()| code.add_var(INT));
    let (read, write, [body, end]) = (Operand::read, Operand::write, [1, 2].map(Block::from_u32));
    code.push(&[write(c)]);
    code.push(&[write(a)]);
    code.end_block(&[body]);
    let first = code.push(&[write(b), read(a)]);
    code.push(&[write(c), read(c), read(b)]);
    code.push(&[write(a), read(b)]);
    code.push(&[read(a)]);
    code.end_block(&[body, end]);
    code.push(&[read(c)]);
    code.end_block(&[]);
    for allocator in [&mut Split::default() as &mut dyn Allocator, &mut Irc::default()] {
        let allocation =
            allocator.allocate(&code, &RegisterFile::new([RegisterClass::new("int", ["r0", "r1"])])).unwrap();
        assert_eq!(allocation.edits().count(), 0);
        assert_eq!(allocation.locations(first)[0], allocation.locations(first)[1]);
    }
}

#[test]
fn the_operands_of_a_copy_can_be_looked_up_and_set_like_any_others() {
    let mut code = Listing::default();
    let [a, b] = [(); 2].map(|()| code.add_var(INT));
    code.push(&[Operand::write(a).fixed(Reg::new(1))]);
    let copy = code.push_with(Role::Copy, &[Operand::write(b), Operand::read(a)], &[]);
    let last = code.push(&[Operand::read(b).fixed(Reg::new(1))]);
    code.end_block(&[]);

    let allocation = Split::default().allocate(&code, &registers()).unwrap();
    assert_eq!(allocation.locations(copy).len(), 2);
    let mut builder = allocation.into_builder();
    builder.locations_mut(copy)[1] = reg(2);
    let changed = builder.finish();
    assert_eq!((changed.locations(copy)[1], changed.locations(last)), (reg(2), &[reg(1)][..]));
}

#[test]
fn a_copy_between_slots_is_an_error_in_a_class_with_no_register() {
    use kempe_regalloc::Block;
    let file = RegisterFile::new([RegisterClass::new("none", [""; 0])]);
    let mut code = Listing::default();
    let var = code.add_var(Class::new(0));
    code.keep_slots_apart();
    code.push(&[Operand::write(var).or_memory()]);
    code.end_block(&[Block::from_u32(1)]);
    code.push(&[Operand::read(var).or_memory()]);
    code.push(&[Operand::write(var).or_memory()]);
    code.end_block(&[Block::from_u32(1)]);
    let error = Split::default().allocate(&code, &file).map(drop).unwrap_err();
    assert!(error.to_string().contains("no register to copy"), "{error}");
}
