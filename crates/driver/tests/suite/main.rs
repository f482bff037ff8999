//! Tests of kempe as its users meet it: through the library and the command. They are one program, to link once.

mod analyze;
mod bad_input;
mod bench;
mod bril;
mod builder;
mod cascades;
mod command;
mod compatibility;
mod fixtures;
mod fuzz;
mod hazards;
mod library;
mod meaning;
mod passes;
mod report;
mod rules;
mod simulator;
mod support;

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod native {
    mod abi;
    mod operations;
    mod programs;
    mod qbe;
}
