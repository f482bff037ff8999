//! The fields that a linker fills in.

use super::SectionId;
use kempe_ir::Symbol;

/// The C library's function that gives the address of a thread-local.
pub const FIND_THREAD_LOCAL: &str = "__tls_get_addr";

/// A field that the linker fills in.
#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    /// Where the field is in its section.
    pub offset: u64,
    /// What it holds.
    pub kind: RelocationKind,
    /// What it refers to.
    pub origin: Origin,
    /// What is added to that.
    pub addend: i64,
}

/// What a relocation's addend counts from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// A symbol, which may be another unit's.
    Symbol(Symbol),
    /// The start of one of the unit's sections.
    Section(SectionId),
}

/// What a relocated field holds. Those from `Relative` to `Descriptor` are 32-bit distances from the field itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RelocationKind {
    /// The address, in this many bytes.
    Absolute(u8),
    /// The distance to it.
    Relative,
    /// The distance to it, or to a stub that jumps there.
    Call,
    /// The distance to a word that holds the address.
    Got,
    /// The same in a 64-bit load, which the linker may rewrite to do without that word.
    GotLoad,
    /// The distance to a thread-local's descriptor.
    Descriptor,
    /// No field. It marks the call through a descriptor, which the linker may remove.
    DescriptorCall,
    /// The 32-bit distance from the field to `_tls_index`, which numbers the block that has this thread-local on Windows.
    ThreadIndex,
    /// The 32-bit offset in its section, once the linker has joined those of all units.
    InSection,
    /// The 32-bit offset from the start of the program or DLL.
    InImage,
    /// Part of the AArch64 instruction that starts here.
    AArch64(AArch64Field),
    /// Part of the RISC-V instruction that starts here.
    RiscV(RiscVField),
}

/// A field of an AArch64 instruction. An address takes two: `adrp` gets its 4 KiB page, and the next its offset there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AArch64Field {
    /// The distance of a `bl`, to the function or to a stub that jumps there.
    Call,
    /// The same for a `b`.
    Jump,
    /// The page.
    Page,
    /// The offset, in an `add`.
    Add,
    /// The offset in a load or a store, shifted right by the logarithm of its size, which this is.
    Access(u8),
    /// The page of a word that holds the address.
    GotPage,
    /// That word's offset, in a load.
    GotLoad,
    /// The page of a thread-local's descriptor. In Mach-O it is that of a word with the descriptor's address.
    DescriptorPage,
    /// The offset there, in a load.
    DescriptorLoad,
    /// The same in an `add`. Only ELF has it.
    DescriptorAdd,
}

/// A field of a RISC-V instruction. A distance takes two: `auipc` gets its upper 20 bits, and the next the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RiscVField {
    /// Both parts, in an `auipc` and a `jalr`, to the function or to a stub that jumps there.
    Call,
    /// The upper part of the distance.
    High,
    /// The same, to a word that holds the address.
    GotHigh,
    /// The same, to the argument with which `__tls_get_addr` finds a thread-local.
    ThreadIndexHigh,
    /// The same, to a word that holds a thread-local's distance from the thread pointer.
    ThreadOffsetHigh,
    /// The lower part of what the `auipc` four bytes earlier refers to, in an `addi` or a load.
    Low,
    /// The same in a store.
    LowInStore,
    /// A `Call` to [`FIND_THREAD_LOCAL`], and not to what the relocation refers to.
    FindThreadLocal,
}
