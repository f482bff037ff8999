//! Atomic and volatile accesses between real threads.

use crate::support::*;
use crate::tools::{Tools, test_on};

test_on! {
    all:
        no_update_is_lost,
        each_thread_sees_its_own_bit_as_it_left_it,
        a_lock_protects_plain_accesses,
        a_store_is_seen_before_the_next_load;
}

/// Runs `worker(0)` to `worker(THREADS - 1)` at once, and prints what `result` then gives.
const DRIVER: &str = r#"
void *worker(void *);
i64 result(void);
int main(void) {
    pthread_t threads[THREADS];
    for (i64 i = 0; i < THREADS; i++) pthread_create(&threads[i], 0, worker, (void *)i);
    for (i64 i = 0; i < THREADS; i++) pthread_join(threads[i], 0);
    printf("%lld", result());
}
"#;

/// Each thread runs `body` for `%i` from 0 up to `rounds`, with its number in `%me`. The result is the sum of `$a` and `$b`.
fn race(tools: &Tools, threads: u32, rounds: u32, body: &str) -> [String; 3] {
    let module = kir(&format!(
        "data $a align 64 {{ zeros 8 }}\ndata $b align 64 {{ zeros 8 }}\ndata $shared align 64 {{ zeros 4096 }}
        export function $worker(%me: i64) -> i64 {{
        @entry:
          %i: i64 = copy 0
          jump @round
        @round:
          {body}
          %i = add %i, 1
          %more: i32 = lt %i, {rounds}
          branch %more, @round, @done
        @done:
          return 0
        }}
        export function $result() -> i64 {{
        @entry:
          %a: i64 = load.i64 [$a]
          %b: i64 = load.i64 [$b]
          %a = add %a, %b
          return %a
        }}"
    ));
    LEVELS.map(|level| {
        tools.run_with_c(checked(level), module.clone(), &format!("#define THREADS {threads}{DRIVER}")).success()
    })
}

fn no_update_is_lost(tools: &Tools) {
    let body = "atomic_add.i64 [$a], 3
        %old: i64 = atomic_sub.i64 [$a], 1
        store.i64 volatile [$shared], %old
        %seen: i32 = atomic_load.i32 [$b]
        jump @retry
    @retry:
        %expected: i32 = copy %seen
        %next: i32 = add %expected, 1
        %seen = atomic_cas.i32 [$b], %expected, %next
        %failed: i32 = ne %seen, %expected
        branch %failed, @retry, @counted
    @counted:";
    assert_eq!(race(tools, 4, 200_000, body), ["2400000"; 3]);
}

fn each_thread_sees_its_own_bit_as_it_left_it(tools: &Tools) {
    // Every wrong sight is counted.
    let body = "%bit: i64 = shl 1, %me
        %others: i64 = xor %bit, -1
        %clear: i64 = atomic_or.i64 [$shared], %bit
        %set: i64 = atomic_xor.i64 [$shared], %bit
        atomic_xor.i64 [$shared], %bit
        %still: i64 = atomic_and.i64 [$shared], %others
        %right: i64 = and %set, %still
        %wrong: i64 = xor %right, -1
        %wrong = or %wrong, %clear
        %wrong = and %wrong, %bit
        atomic_add.i64 [$a], %wrong";
    assert_eq!(race(tools, 4, 100_000, body), ["0"; 3]);
}

fn a_lock_protects_plain_accesses(tools: &Tools) {
    let body = "jump @acquire
    @acquire:
        %held: i32 = atomic_swap.i32 [$shared], 1
        branch %held, @wait, @inside
    @wait:
        call $sched_yield()
        jump @acquire
    @inside:
        %count: i64 = load.i64 [$a]
        %count = add %count, 1
        store.i64 [$a], %count
        atomic_store.i32 [$shared], 0";
    assert_eq!(race(tools, 4, 100_000, body), ["400000"; 3]);
}

/// Peterson's lock fails if a load can pass an earlier store, which x86-64 lets plain accesses do.
fn a_store_is_seen_before_the_next_load(tools: &Tools) {
    let announcements = [
        "atomic_store.i64 [%mine], 1\natomic_store.i64 [$shared+256], %other",
        "store.i64 volatile [%mine], 1\nstore.i64 volatile [$shared+256], %other\nfence",
    ];
    for announce in announcements {
        let body = format!(
            "%other: i64 = sub 1, %me
            %mine: i64 = select %me, $shared, $shared+128
            %theirs: i64 = select %me, $shared+128, $shared
            {announce}
            jump @look
        @look:
            %wants: i64 = atomic_load.i64 [%theirs]
            %turn: i64 = load.i64 volatile [$shared+256]
            %waits: i64 = eq %turn, %other
            %waits = and %waits, %wants
            branch %waits, @wait, @inside
        @wait:
            call $sched_yield()
            jump @look
        @inside:
            %count: i64 = load.i64 [$a]
            %count = add %count, 1
            store.i64 [$a], %count
            store.i64 volatile [%mine], 0"
        );
        assert_eq!(race(tools, 2, 20_000, &body), ["40000"; 3]);
    }
}
