//! A host without a JIT. No loader can be made there, so the crate builds and nothing reaches the rest.

#![allow(clippy::missing_safety_doc)]

use super::{Descriptor, Fault};
use kempe_codegen::Platform;

pub const PLATFORM: Option<Platform> = None;
pub const MATHEMATICS: &str = "";
pub const SUPPORT: &str = "";
pub const SUPPORTED: &[&str] = &[];

/// Does nothing on this host.
pub fn act_as_program() {}

/// Does nothing on this host.
pub fn flush_output() {}

macro_rules! unreachable_functions {
    ($($(#[$unsafety:ident])? fn $name:ident$(<$generic:ident>)?($($parameter:ty),*) -> $result:ty;)*) => {$(
        pub $($unsafety)? fn $name$(<$generic>)?($(_: $parameter),*) -> $result {
            unreachable!("this host has no loader")
        }
    )*};
}

unreachable_functions! {
    fn find_in_process(&str) -> Option<usize>;
    fn is_thread_local(usize) -> bool;
    fn populate(std::ops::Range<usize>) -> ();
    fn environment() -> *mut *mut std::ffi::c_char;
    fn open_to_append(&std::path::Path) -> std::io::Result<std::fs::File>;
    fn flush_instructions(std::ops::Range<usize>) -> ();
    fn thread_local_finder() -> Option<usize>;
    fn descriptor(usize, usize) -> Descriptor;
    fn unguarded<R>(impl FnOnce() -> R) -> R;
    #[unsafe] fn guarded<R>(&dyn Fn(usize) -> bool, impl FnOnce() -> R) -> Result<R, Fault>;
}

pub enum Library {}

impl Library {
    unreachable_functions! {
        fn open(&std::path::Path) -> Result<Self, String>;
    }

    pub fn find(&self, _: &str) -> Option<usize> {
        match *self {}
    }

    pub fn holds(&self, _: usize) -> bool {
        match *self {}
    }
}

pub struct Frames;

impl Frames {
    unreachable_functions! { #[unsafe] fn register(&[std::ops::Range<usize>], usize) -> Result<Self, String>; }
}

pub struct ThreadArea;

impl ThreadArea {
    unreachable_functions! { #[unsafe] fn new(std::ops::Range<usize>, usize, usize) -> Result<Box<Self>, String>; }
}

#[derive(Default)]
pub struct ExitHandlers;

impl ExitHandlers {
    pub fn symbols(&self) -> [(&'static str, usize); 0] {
        []
    }

    pub unsafe fn add(&self, _: usize) {}

    pub fn run(&self) {}

    pub fn cancel(&self) {}
}
