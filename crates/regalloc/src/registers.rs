//! The register file, as data.

use std::ops::{BitAnd, BitOr, BitOrAssign, Index, Sub};

/// A kind of register, by its index in the [`RegisterFile`]. Classes share no registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Class(u16);

impl Class {
    /// The class at `index`.
    #[inline]
    pub const fn new(index: u16) -> Self {
        Self(index)
    }

    /// Its index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A register, by its index in its class. Other things being equal, allocators take the lowest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reg(u8);

impl Reg {
    /// The most registers that one class can have.
    pub const LIMIT: usize = 64;

    /// The register at `index`. One at or past [`LIMIT`](Self::LIMIT) is in no set and no class.
    #[inline]
    pub const fn new(index: u8) -> Self {
        Self(index)
    }

    /// Its index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The index of a register that is in a class, in a form that needs no bounds check against [`LIMIT`](Self::LIMIT).
    #[inline]
    pub(crate) const fn table_index(self) -> usize {
        self.index() % Self::LIMIT
    }
}

/// A set of registers of one class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RegSet(u64);

impl RegSet {
    /// No registers.
    pub const EMPTY: Self = Self(0);

    /// The registers whose bits are set.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The first `count` registers.
    #[inline]
    pub const fn first(count: usize) -> Self {
        Self(if count >= Reg::LIMIT { u64::MAX } else { (1 << count) - 1 })
    }

    /// Only `reg`.
    #[inline]
    pub const fn of(reg: Reg) -> Self {
        Self(1u64.unbounded_shl(reg.0 as u32))
    }

    /// Whether `reg` is a member.
    #[inline]
    pub fn contains(self, reg: Reg) -> bool {
        !(self & Self::of(reg)).is_empty()
    }

    /// Adds `reg`.
    #[inline]
    pub fn insert(&mut self, reg: Reg) {
        *self |= Self::of(reg);
    }

    /// Removes `reg`.
    #[inline]
    pub fn remove(&mut self, reg: Reg) {
        *self = *self - Self::of(reg);
    }

    /// How many members there are.
    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether there are no members.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The member with the lowest index.
    #[inline]
    pub fn lowest(self) -> Option<Reg> {
        (self.0 != 0).then(|| Reg(self.0.trailing_zeros() as u8))
    }

    /// The members, lowest first.
    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = Reg> + Clone {
        std::iter::from_fn(move || self.lowest().inspect(|_| self.0 &= self.0 - 1))
    }

    /// The members that are in `liked`, or all of them if none is.
    #[inline]
    pub(crate) fn prefer(self, liked: Self) -> Self {
        if (self & liked).is_empty() { self } else { self & liked }
    }
}

impl BitOr for RegSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for RegSet {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for RegSet {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for RegSet {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<Reg> for RegSet {
    fn from_iter<I: IntoIterator<Item = Reg>>(regs: I) -> Self {
        regs.into_iter().fold(Self::EMPTY, |set, reg| set | Self::of(reg))
    }
}

/// The registers of one class.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisterClass {
    name: String,
    registers: Vec<String>,
    allocatable: RegSet,
    callee_saved: RegSet,
}

impl RegisterClass {
    /// A class with these registers, all allocatable and caller-saved. Any past [`Reg::LIMIT`] are never used.
    pub fn new(name: &str, registers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let registers: Vec<String> = registers.into_iter().take(Reg::LIMIT).map(Into::into).collect();
        Self { name: name.into(), allocatable: RegSet::first(registers.len()), registers, callee_saved: RegSet::EMPTY }
    }

    /// Marks the registers whose first use in a function costs a save and a restore. The client emits those.
    pub fn with_callee_saved(self, registers: RegSet) -> Self {
        Self { callee_saved: registers & self.allocatable, ..self }
    }

    /// Keeps registers from the allocator.
    pub fn without(self, reserved: RegSet) -> Self {
        Self { allocatable: self.allocatable - reserved, callee_saved: self.callee_saved - reserved, ..self }
    }

    /// The name of the class.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of a register, or `?` if the class has no such register.
    pub fn register_name(&self, reg: Reg) -> &str {
        self.registers.get(reg.index()).map_or("?", String::as_str)
    }

    /// The registers that an allocator may use.
    #[inline]
    pub fn allocatable(&self) -> RegSet {
        self.allocatable
    }

    /// Those of them that a function must preserve.
    #[inline]
    pub fn callee_saved(&self) -> RegSet {
        self.callee_saved
    }

    /// Those of them that a function may use freely.
    #[inline]
    pub fn caller_saved(&self) -> RegSet {
        self.allocatable - self.callee_saved
    }
}

/// All of a machine's registers. Index it by [`Class`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisterFile(Vec<RegisterClass>);

impl RegisterFile {
    /// A file of these classes, numbered from 0.
    pub fn new(classes: impl IntoIterator<Item = RegisterClass>) -> Self {
        Self(classes.into_iter().take(u16::MAX.into()).collect())
    }

    /// Every class.
    pub fn classes(&self) -> impl ExactSizeIterator<Item = Class> + use<> {
        (0..self.0.len() as u16).map(Class)
    }
}

impl Index<Class> for RegisterFile {
    type Output = RegisterClass;

    #[inline]
    fn index(&self, class: Class) -> &RegisterClass {
        &self.0[class.index()]
    }
}
