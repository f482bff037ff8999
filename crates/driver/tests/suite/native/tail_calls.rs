//! Tail calls on a real stack, between units, and to and from C.

use super::programs::run_with_c;
use crate::support::*;
use crate::tail_calls::{RING, SEESAW, expected};
use kempe::OptLevel;

/// It gives `run` a stack of 64 KiB.
const DRIVER: &str = r#"
#include <pthread.h>
#include <stdio.h>
unsigned long run(long);
static void *start(void *steps) { printf("%lu", run((long)steps)); return 0; }
int main(void) {
    pthread_t thread;
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 65536);
    pthread_create(&thread, &small, start, (void *)30000);
    return pthread_join(thread, 0);
}
"#;

#[test]
fn the_stack_does_not_grow() {
    for text in [RING, SEESAW] {
        let wanted = expected(text, 30_000).to_string();
        for compiler in
            LEVELS.map(checked).into_iter().chain([checked(OptLevel::O2).allocator(kempe::regalloc::Irc::default)])
        {
            assert_eq!(run_with_c(compiler, kir(text), DRIVER, &[]).success(), wanted);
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

#[test]
fn c_can_call_a_tail_function_and_unwind_through_it() {
    let c = r#"
        #include <execinfo.h>
        #include <stdio.h>
        long first(long, long, long, long, long, long, long);
        long count_frames(void) { void *frames[32]; return backtrace(frames, 32); }
        int main(void) {
            long direct = count_frames();
            printf("%ld %ld", first(1, 2, 3, 4, 5, 6, 0) - direct, first(1, 2, 3, 4, 5, 6, 7) - direct);
        }"#;
    let folder = Folder::new().with("main.c", c).with("caller.kir", CALLER).with("callee.kir", CALLEE);
    for level in ["-O0", "-O2"] {
        assert_eq!(
            folder.kempe(&["run", "--target", "x86_64", level, "caller.kir", "callee.kir", "main.c"]).success(),
            "1 101"
        );
    }
}
