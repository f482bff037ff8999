//! Real stack frames: their size and alignment, the registers that they save, and what else looks at them.

use crate::support::*;
use crate::tools::{Tools, test_on};
use kempe::{OptLevel, Platform};

test_on! {
    all:
        the_unwinder_gets_through_every_kind_of_frame,
        frames_of_every_size_keep_their_slots_and_arguments,
        each_side_keeps_the_other_s_registers,
        a_slot_holds_its_latest_value_after_longjmp;
    unix:
        a_large_frame_cannot_step_over_the_guard_page,
        nor_can_a_callee_after_an_alloca,
        a_signal_handler_leaves_a_leaf_s_frame_alone;
}

fn the_unwinder_gets_through_every_kind_of_frame(tools: &Tools) {
    let module = kir("export function $outer(%n: i64) -> i64 {
        @e:
          %p: i64 = alloca %n
          %r: i64 = call $middle(%p)
          %r = add %r, %n
          return %r
        }
        function $middle(%p: i64) -> i64 {
          slot &big size 100000 align 64
        @e:
          branch %p, @calls, @quick
        @quick:
          return 0
        @calls:
          %r: i64 = call $depth(&big)
          store.i8 [%p], 1
          return %r
        }");
    let driver = "i64 outer(i64);
        __attribute__((noinline)) i64 depth(void *p) { void *frames[32]; return backtrace(frames, 32); }
        int main(void) { return outer(32) - 32 - depth(0); }";
    for level in [OptLevel::O0, OptLevel::O1] {
        assert_eq!(tools.run_with_c(checked(level), module.clone(), driver).status, Some(2));
    }
}

fn a_large_frame_cannot_step_over_the_guard_page(tools: &Tools) {
    // The thread's stack lies above its guard page, and writable memory below that.
    let driver = "#include <sys/mman.h>\n#include <unistd.h>\nvoid *deep(void *);
        int main(void) {
            char *all = mmap(0, 2 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            pthread_attr_t attributes; pthread_t thread;
            mprotect(all + (1 << 20) - getpagesize(), getpagesize(), PROT_NONE);
            pthread_attr_init(&attributes); pthread_attr_setstack(&attributes, all + (1 << 20), 1 << 20);
            pthread_create(&thread, &attributes, deep, 0);
            return pthread_join(thread, 0);
        }";
    for (size, status) in [(500_000, Some(0)), (1_500_000, None)] {
        for frame in
            [format!("slot &s size {size} align 8\n@e:\n%p: i64 = copy &s"), format!("@e:\n%p: i64 = alloca {size}")]
        {
            let module = kir(&format!("export function $deep() {{\n{frame}\ncall $memset(%p, 0, 1)\nreturn\n}}"));
            assert_eq!(tools.run_with_c(checked(OptLevel::O0), module, driver).status, status, "{frame}");
        }
    }
}

/// The `alloca` ends at each part of the guard page in turn, and the callee's frame would end below that.
fn nor_can_a_callee_after_an_alloca(tools: &Tools) {
    let module =
        kir("export function $deep(%size: i64) -> i64 {\n@e:\n%p: i64 = alloca %size\ncall $inner(%p)\nreturn 0\n}
        function $inner(%p: i64) {\nslot &s size 3900 align 8\n@e:\ncall $leave(&s, %p)\nreturn\n}");
    let driver =
        "#include <sys/mman.h>\n#include <sys/wait.h>\n#include <unistd.h>\nvoid *deep(i64); char *guard; i64 into;
        void leave(void) { _exit(0); }
        static void *start(void *_) { char here; return deep(&here - guard - 4096 + into); }
        int main(void) {
            char *all = mmap(0, 2 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            guard = all + (1 << 20) - 4096;
            mprotect(all + (1 << 20) - getpagesize(), getpagesize(), PROT_NONE);
            for (into = 400; into < 4000; into += 700) {
                pthread_attr_t attributes; pthread_t thread; int status;
                if (fork() == 0) {
                    pthread_attr_init(&attributes); pthread_attr_setstack(&attributes, all + (1 << 20), 1 << 20);
                    pthread_create(&thread, &attributes, start, 0);
                    pthread_join(thread, 0);
                }
                if (wait(&status) < 0 || status == 0) return 1;
            }
            return 0;
        }";
    assert_eq!(tools.run_with_c(checked(OptLevel::O0), module, driver).status, Some(0));
}

fn a_signal_handler_leaves_a_leaf_s_frame_alone(tools: &Tools) {
    // The function fills its slot, waits for the handler to have run on the same stack, and reads the slot back.
    let driver = "#include <signal.h>\n#include <unistd.h>\nint wait_for(volatile int *, int); volatile int signals;
        static void count(int _) { signals++; }
        int main(void) { signal(SIGALRM, count); ualarm(1000, 1000); return wait_for(&signals, 0); }";
    for size in [64, 120, 400] {
        let module = kir(&format!(
            "export function $wait_for(%signals: i64, %r: i32) -> i32 {{
              slot &s size {size} align 8
            @e:
              %at: i64 = copy {size}
              jump @fill
            @fill:
              %at = sub %at, 4
              %p: i64 = add &s, %at
              store.i32 [%p], 0
              store.i32 [%signals], 0
              branch %at, @fill, @wait
            @wait:
              %count: i32 = load.i32 [%signals]
              branch %count, @read, @wait
            @read:
              %p = add &s, %at
              %word: i32 = load.i32 [%p]
              %r = select %word, 1, %r
              %at = add %at, 4
              %more: i32 = lt %at, {size}
              branch %more, @read, @done
            @done:
              return %r
            }}"
        ));
        assert_eq!(tools.run_with_c(checked(OptLevel::O0), module, driver).status, Some(0));
    }
}

/// On Windows, the second argument of `_setjmp` says that nothing need be unwound.
fn a_slot_holds_its_latest_value_after_longjmp(tools: &Tools) {
    let module = kir("data $buffer align 16 { zeros 1024 }
        export function $main() -> i32 {
          slot &state size 4 align 4
        @e:
          store.i32 [&state], 1
          %again: i32 = call $_setjmp($buffer, 0)
          branch %again, @back, @first
        @first:
          store.i32 [&state], 2
          call $longjmp($buffer, 1:i32)
          store.i32 [&state], 3
          jump @back
        @back:
          %state: i32 = load.i32 [&state]
          return %state
        }");
    for level in [OptLevel::O0, OptLevel::O1, OptLevel::O2] {
        assert_eq!(tools.run_with_c(checked(level), module.clone(), "").status, Some(2), "{level:?}");
    }
}

/// The sizes pass the range of each processor's immediates, and each way of probing.
fn frames_of_every_size_keep_their_slots_and_arguments(tools: &Tools) {
    let (mut text, mut calls, mut count) = (String::new(), String::new(), 0);
    let params = Vec::from_iter((0..12).map(|n| format!("%a{n}: i64"))).join(", ");
    let arguments = Vec::from_iter((0..12).rev().map(|n| format!("%a{n}"))).join(", ");
    for size in [16, 248, 504, 1008, 2032, 2056, 4088, 4104, 9000, 32768, 70_000, 1_100_000] {
        for (align, dynamic) in [(8, "copy &low"), (128, "copy &low"), (8, "alloca %a11"), (64, "alloca %a11")] {
            let last = size - 8;
            text += &format!(
                "export function $f{count}({params}) -> i64 {{
                  slot &low size 8 align 8\nslot &big size {size} align {align}\nslot &high size 8 align 8
                @e:
                  %room: i64 = {dynamic}
                  store.i64 [%room], %a8\nstore.i64 [&big], %a9\nstore.i64 [&big+{last}], %a10\nstore.i64 [&high], %a0
                  call $look(%room, &big, {align}, &high)
                  %sum: i64 = call $weigh({arguments})
                  %x: i64 = load.i64 [%room]\n%sum = add %sum, %x
                  %x = load.i64 [&big]\n%sum = add %sum, %x
                  %x = load.i64 [&big+{last}]\n%sum = add %sum, %x
                  %x = load.i64 [&high]\n%sum = add %sum, %x
                  %sum = sub %sum, %a11
                  return %sum
                }}\n"
            );
            calls += &format!(
                "Twelve f{count}; printf(\"%lld \", f{count}(1, 2, 3, 4, 5, 6, 7, 8, 90, 1000, 20000, {size}));\n"
            );
            count += 1;
        }
    }
    let driver = format!(
        "typedef i64 Twelve(i64, i64, i64, i64, i64, i64, i64, i64, i64, i64, i64, i64);
        i64 weigh(i64 size, i64 b, i64 c, i64 d, i64 e, i64 f, i64 g, i64 h, i64 i, i64 j, i64 k, i64 l) {{
            return size + 100000 * (i + 2 * j + 3 * k + 4 * l);
        }}
        void look(void *room, void *big, i64 align, void *high) {{ if ((i64)big % align) puts(\"misaligned\"); }}
        int main(void) {{ {calls} }}"
    );
    for level in [OptLevel::O0, OptLevel::O2] {
        assert_eq!(tools.run_with_c(checked(level), kir(&text), &driver).success(), "2021091 ".repeat(count));
    }
}

/// Each side holds more values across a call than there are registers. Windows keeps the whole of a vector register.
fn each_side_keeps_the_other_s_registers(tools: &Tools) {
    let each = |line: &dyn Fn(usize) -> String| (0..34).map(line).collect::<String>();
    let module = kir(&format!(
        "export function $ours(%p: i64) {{\n@e:\n{}call $clobber()\n{}return\n}}",
        each(&|n| format!("%i{n}: i64 = load.i64 volatile [%p+{0}]\n%f{n}: f64 = load.f64 volatile [%p+{0}]\n", 8 * n)),
        each(&|n| format!(
            "store.i64 volatile [%p+{}], %i{n}\nstore.f64 volatile [%p+{}], %f{n}\n",
            8 * n + 272,
            8 * n + 544
        )),
    ));
    let real =
        if tools.platform == Platform::X86_64Windows { "__attribute__((vector_size(16))) double" } else { "double" };
    let holder = |name: &str, call: &str| {
        format!(
            "__attribute__((noinline)) void {name}(void) {{ {} {call}; {} }}\n",
            each(&|n| format!("i64 i{n} = whole[{n}]; Real f{n} = real[{n}];")),
            each(&|n| format!("whole[{n}] = i{n}; real[{n}] = f{n};")),
        )
    };
    let driver = format!(
        "typedef {real} Real; volatile i64 whole[34], table[102]; volatile Real real[34]; void ours(volatile i64 *);
        {}{}int main(void) {{
            static char before[sizeof real];
            for (int i = 0; i < sizeof real; i++) before[i] = ((char *)real)[i] = i % 61;
            for (int i = 0; i < 34; i++) whole[i] = -i, table[i] = 1000 + i;
            theirs();
            int wrong = memcmp(before, (void *)real, sizeof real) != 0;
            for (int i = 0; i < 34; i++) wrong += whole[i] != -i || table[34 + i] != 1000 + i || table[68 + i] != 1000 + i;
            return wrong;
        }}",
        holder("clobber", "rand()"),
        holder("theirs", "ours(table)")
    );
    for level in [OptLevel::O0, OptLevel::O2] {
        tools.run_with_c(checked(level), module.clone(), &driver).success();
    }
}
