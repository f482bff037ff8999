//! Tail calls on a real stack, between units, and to and from C.

use crate::support::*;
use crate::tail_calls::{RING, SEESAW, expected};
use crate::tools::{Tools, test_on};
use kempe::OptLevel;

test_on! {
    all:
        the_stack_does_not_grow,
        c_can_call_a_tail_function_and_unwind_through_it;
    x86_64:
        an_argument_is_read_from_the_stack_before_another_overwrites_it;
    linux:
        a_tail_call_can_go_through_the_linkers_stub;
}

/// It gives `run` a stack of 128 KiB, which is the least that AArch64 Linux allows.
const DRIVER: &str = r#"
i64 run(i64);
static void *start(void *steps) { printf("%llu", run((i64)steps)); return 0; }
int main(void) {
    pthread_t thread;
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 131072);
    pthread_create(&thread, &small, start, (void *)30000);
    return pthread_join(thread, 0);
}
"#;

fn the_stack_does_not_grow(tools: &Tools) {
    for text in [RING, SEESAW] {
        let wanted = expected(text, 30_000).to_string();
        for compiler in
            LEVELS.map(checked).into_iter().chain([checked(OptLevel::O2).allocator(kempe::regalloc::Irc::default)])
        {
            assert_eq!(tools.run_with_c(compiler, kir(text), DRIVER).success(), wanted);
        }
    }
}

/// A `tail` function with a huge argument, in a unit of its own, that calls back into C for a backtrace.
const CALLEE: &str = "type ^huge size 70000 align 8 { }
    export tail function $last(%huge: ^huge) -> i64 {
    @e:
      %frames: i64 = call $count_frames()
      %end: i64 = load.u8 [%huge+69999]
      %frames = add %frames, %end
      return %frames
    }";

const CALLER: &str = "type ^huge size 70000 align 8 { }
    declare tail function $last(^huge) -> i64
    data $bytes { zeros 69999, i8 100 }
    export tail function $first(%a: i64, %b: i64, %c: i64, %d: i64, %e: i64, %f: i64, %g: i64) -> i64 {
    @e:
      branch %g, @grow, @stay
    @grow:
      tailcall $last($bytes as ^huge)
    @stay:
      %frames: i64 = call $count_frames()
      return %frames
    }";

fn c_can_call_a_tail_function_and_unwind_through_it(tools: &Tools) {
    let c = r#"
        i64 first(i64, i64, i64, i64, i64, i64, i64);
        __attribute__((noinline)) i64 count_frames(void) { void *frames[32]; return backtrace(frames, 32); }
        int main(void) {
            i64 direct = count_frames();
            printf("%lld %lld", first(1, 2, 3, 4, 5, 6, 0) - direct, first(1, 2, 3, 4, 5, 6, 7) - direct);
        }"#;
    for level in [OptLevel::O0, OptLevel::O2] {
        assert_eq!(tools.run_units(checked(level), &[kir(CALLER), kir(CALLEE)], c, &[]).success(), "1 101");
    }
}

/// A program that is not position-independent gives a library's function the address of a stub, which the library must use too.
fn a_tail_call_can_go_through_the_linkers_stub(tools: &Tools) {
    let library =
        "export dynamic tail function $hop(%next: i64, %n: i64, %c: i64, %d: i64, %e: i64, %f: i64, %sum: i64) -> i64 {
        @e:
          %sum = add %sum, %n
          %n = sub %n, 1
          %way: i64 = rem %n, 2
          switch %way, 0: @by_name, 1: @by_pointer, else @done
        @by_name:
          tailcall $hop(%next, %n, 0, 0, 0, 0, %sum)
        @by_pointer:
          tailcall *%next(%next, %n, 0, 0, 0, 0, %sum)
        @done:
          return %sum
        }";
    let c = r#"
        #include <stdio.h>
        long hop(void *, long, long, long, long, long, long);
        int main(void) { printf("%ld", hop(hop, 3000000, 0, 0, 0, 0, 0)); }"#;
    let code = tools.target(checked(OptLevel::O2)).compile(kir(library)).unwrap().text;
    let folder = Folder::new().with("hop.s", code).with("main.c", c);
    tools.cc(&folder, &["-shared", "hop.s", "-o", "libhop.so"]);
    tools.cc(&folder, &["-fno-pie", "-no-pie", "main.c", "./libhop.so", "-o", "program"]);
    assert_eq!(tools.run(&folder, "program", &[]).success(), "4500001500000");
}

fn an_argument_is_read_from_the_stack_before_another_overwrites_it(tools: &Tools) {
    let module = kir(
        "type ^big size 24 align 8 { 0: i64, 8: i64, 16: i64 }
        data $big { i64 42 0 0 }
        export dynamic function $last(%a: i64, %b: i64, %c: i64, %d: i64, %e: i64, %f: i64, %g: i64, %h: u8) -> i32 {\n@e:\nreturn %h\n}
        export dynamic function $first(%big: ^big) -> i32 {
        @e:
          %byte: i32 = load.i32 [%big]
          tailcall $last(1, 2, 3, 4, 5, 6, 7, %byte as u8)
        }
        export function $main() -> i32 {\n@e:\n%r: i32 = call $first($big as ^big)\nreturn %r\n}",
    );
    assert_eq!(tools.run_with_c(checked(OptLevel::O2), module, "").status, Some(42));
}
