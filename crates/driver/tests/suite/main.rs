//! Tests of kempe as its users meet it: through the library and the command. They are one program, to link once.

mod advice;
mod analyze;
mod bad_input;
mod baseline;
mod bench;
mod bril;
mod bril_mistakes;
mod builder;
mod cascades;
mod command;
mod compatibility;
mod dead_stores;
mod every_operation;
mod first_target;
mod fixtures;
mod folder;
mod formats;
mod frames;
mod fuzz;
mod hazards;
mod library;
mod meaning;
mod odds;
mod outside_allocator;
mod outside_machine_code;
mod outside_target;
mod pass_examples;
mod passes;
mod qbe_syntax;
mod report;
mod rules;
mod running;
mod session;
mod shared_slots;
mod simulator;
mod support;
mod tail_calls;
mod tools;
mod traps;
mod unseen_writes;
mod va_lists;

mod native {
    mod abi;
    mod aggregates;
    mod atomics;
    mod build;
    mod distances;
    mod frames;
    #[cfg_attr(
        not(any(
            all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"),
            all(target_arch = "aarch64", target_os = "macos"),
            all(target_arch = "x86_64", windows)
        )),
        path = "no_jit.rs"
    )]
    mod jit;
    mod libc;
    mod lifecycle;
    mod linking;
    mod objects;
    mod operations;
    mod programs;
    mod qbe;
    mod selection;
    mod tail_calls;
}

/// What only one platform has.
mod platforms {
    mod x86_64_windows;
}
