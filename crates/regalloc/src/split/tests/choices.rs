//! One small function for each kind of choice, with the edits that a good allocation of it has.

use super::notation::Function;
use crate::{Allocation, Allocator, Block, Class, Listing, MachineCode, Operand, Split, check};
use crate::{Inst, Location, RegSet};
use cranelift_entity::EntityRef;

fn allocate(function: &Function) -> Allocation {
    let allocation = Split::default().allocate(&function.code, &function.registers).unwrap();
    check(&function.code, &function.registers, &allocation).unwrap();
    allocation
}

/// The edits in a block and on its edges.
fn edits(function: &Function, block: &str) -> Vec<String> {
    let mut lines = function.allocated(&allocate(function), function.block(block));
    lines.retain(|line| line.contains("<-"));
    lines
}

fn saved_registers(function: &Function) -> usize {
    let allocation = allocate(function);
    let operands = (0..function.operations.len()).flat_map(|inst| allocation.locations(Inst::new(inst)));
    let used: RegSet = operands.copied().filter_map(Location::as_reg).collect();
    (used & function.registers[Class::new(0)].callee_saved()).len()
}

#[test]
fn a_join_shares_its_register_with_its_hot_predecessor() {
    let function = Function::new(
        4,
        0,
        "entry x1:  j, gap = params -> head
         head x6:   k = sub j, gap
                    test k -> body, exit
         body x5.3: test j, k
                    j = copy k -> head, exit
         exit x1:   use j, gap",
    );
    assert_eq!(edits(&function, "head"), [""; 0]);
}

#[test]
fn a_value_that_will_cross_a_call_is_computed_in_its_callee_saved_register() {
    let function = Function::new(
        2,
        3,
        "entry: n, i = params -> loop
         loop:  rest = sub n, i
                a = call i
                b = call rest
                use a, b
                i = step i
                test i, n -> loop, exit
         exit:  stop",
    );
    // One move passes `i`, and three exchange `rest` with `a`.
    assert!(edits(&function, "loop").len() <= 4, "{:?}", edits(&function, "loop"));
}

#[test]
fn a_constant_argument_is_written_straight_to_its_register() {
    let function = Function::new(
        4,
        0,
        "entry: a, b = params
                one = const
                call one, a, b",
    );
    let lines = function.allocated(&allocate(&function), Block::ENTRY);
    assert_eq!(lines, ["r0, r1 = params", "r2 <- r1", "r1 <- r0", "r0 = const", "call r0, r1, r2"]);
}

#[test]
fn a_keeper_with_no_register_for_its_whole_life_moves_outside_its_loop() {
    let function = Function::new(
        2,
        1,
        "entry:  a = load
                 jump -> first
         first:  call
                 use a
                 test a -> first, middle
         middle: b = load a
                 use a, b -> second
         second: call
                 use b
                 test b -> second, exit
         exit:   stop",
    );
    for block in ["first", "second"] {
        assert_eq!(edits(&function, block), [""; 0], "{block}");
    }
}

#[test]
fn a_register_is_left_free_for_values_that_hand_over_between_calls() {
    let function = Function::new(
        3,
        2,
        "entry: limit = load
                a = load -> loop
         loop:  call
                b = load
                use a, a
                use a, b
                call
                c = load
                use b, c
                call
                d = load
                use c, d
                call
                use d
                a = load
                test limit -> loop, exit
         exit:  stop",
    );
    assert_eq!(edits(&function, "loop").len(), 1, "{:?}", edits(&function, "loop"));
}

#[test]
fn a_value_that_is_seldom_read_does_not_earn_a_callee_saved_register() {
    let with_frequency = |frequency: f32| {
        let text = format!(
            "entry x1: p, spare = params
                       x = load p
                       test p, x -> maybe, exit
             maybe x{frequency}: use spare -> exit
             exit x1:  stop"
        );
        saved_registers(&Function::new(2, 2, &text))
    };
    assert_eq!([with_frequency(0.1), with_frequency(0.9)], [0, 1]);
}

#[test]
fn a_constant_is_evicted_before_a_value_that_would_be_stored_in_every_iteration() {
    let function = Function::new(
        3,
        0,
        "entry x1:  k = const
                    p = load -> loop
         loop x100: entry = find p
                    kind = load entry
                    test kind -> next, found
         next x99:  p = step p -> loop
         found x1:  use k, p
                    test k -> rare, exit
         rare x0.2: use entry -> exit
         exit x1:   stop",
    );
    assert_eq!(edits(&function, "loop").iter().filter(|edit| edit.starts_with('[')).count(), 0);
}

/// Far more values are live through a long chain of blocks than the live sets have room for.
#[test]
fn past_the_liveness_budget_short_ranges_stay_in_registers() {
    let function = Function::new(4, 0, "entry: stop");
    let (blocks, long_lived) = (1500, 1000);
    let mut code = Listing::default();
    let far: Vec<_> = (0..long_lived).map(|_| code.add_var(Class::new(0))).collect();
    let near = code.add_var(Class::new(0));
    for &var in far.iter().chain([&near]) {
        code.push(&[Operand::write(var)]);
    }
    for block in 1..blocks {
        code.push(&[Operand::write(near), Operand::read(near)]);
        code.end_block(&[Block::new(block)]);
    }
    for &var in far.iter().chain([&near]) {
        code.push(&[Operand::read(var)]);
    }
    code.end_block(&[]);
    assert!(blocks * long_lived > crate::split::next_uses::budget(code.block_count(), blocks * 2 + long_lived * 2));

    let allocation = Split::default().allocate(&code, &function.registers).unwrap();
    check(&code, &function.registers, &allocation).unwrap();
    let edits = allocation.edits().count();
    assert!(edits <= 2 * (long_lived + 1), "{edits} edits");
}
