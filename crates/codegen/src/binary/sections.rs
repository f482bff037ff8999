//! Sections, and what their names and flags mean to the GNU assembler.

use super::Relocation;
use cranelift_entity::entity_impl;

/// One of an image's sections.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct SectionId(u32);
entity_impl!(SectionId, "section");

/// Bytes that the linker places as one.
#[derive(Default)]
pub struct Section {
    /// For example `.text`. In Mach-O it is all that `.section` takes: the segment, the section, its type and attributes.
    pub name: String,
    /// What it is for.
    pub flags: Flags,
    /// A power of two.
    pub align: u32,
    /// In bytes.
    pub size: u64,
    /// Its contents, or none if it has the flag [`ZEROS`](Flags::ZEROS).
    pub bytes: Vec<u8>,
    /// Their fields hold zeros.
    pub relocations: Vec<Relocation>,
}

/// A set of properties of a section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    /// It is in memory when the program runs.
    pub const LOADED: Self = Self(1);
    /// It can be written.
    pub const WRITABLE: Self = Self(1 << 1);
    /// It can be run.
    pub const EXECUTABLE: Self = Self(1 << 2);
    /// Each thread has a copy.
    pub const THREAD_LOCAL: Self = Self(1 << 3);
    /// It holds only zeros, and takes no room in a file.
    pub const ZEROS: Self = Self(1 << 4);
    /// The linker keeps it even if nothing refers to it.
    pub const RETAINED: Self = Self(1 << 5);
    /// The linker leaves it out.
    pub const EXCLUDED: Self = Self(1 << 6);
    /// It holds strings.
    pub const STRINGS: Self = Self(1 << 7);

    pub(crate) const CODE: Self = Self::LOADED.with(Self::EXECUTABLE);
    pub(crate) const DATA: Self = Self::LOADED.with(Self::WRITABLE);

    /// Whether it has all of `other`.
    #[inline]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub(crate) const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The flags of the section `name`, given those that were `written`. The error is a letter that means nothing.
    pub(super) fn of(name: &str, written: Option<&str>) -> Result<Self, char> {
        let usual = USUAL.iter().find(|(family, _)| is_of_family(name, family)).map(|&(_, flags)| flags);
        let usual = usual.unwrap_or(match name {
            ".init" | ".fini" => Self::CODE,
            ".data1" => Self::DATA,
            ".rodata1" => Self::LOADED,
            _ => Self::default(),
        });
        let mut asked = Self::default();
        for letter in written.unwrap_or_default().chars() {
            asked = asked.with(match letter {
                'a' => Self::LOADED,
                'w' => Self::WRITABLE,
                'x' => Self::EXECUTABLE,
                'T' => Self::THREAD_LOCAL,
                'R' => Self::RETAINED,
                'e' => Self::EXCLUDED,
                'S' => Self::STRINGS,
                // These take an argument, and the assembler ignores them without it.
                'M' | 'G' => Self::default(),
                other => return Err(other),
            });
        }
        // These exist before any directive can give them flags.
        if matches!(name, ".text" | ".data" | ".bss") {
            return Ok(usual);
        }
        // Flags that contradict a well-known name replace what it stands for. Others add to it.
        let agrees = usual.with(Self::RETAINED).with(Self::EXCLUDED).with(Self::STRINGS).has(asked);
        Ok(asked.with(if agrees { usual } else { Self(usual.0 & Self::ZEROS.0) }))
    }
}

/// What a name stands for, alone or with a suffix after a dot.
const USUAL: [(&str, Flags); 14] = [
    (".text", Flags::CODE),
    (".data", Flags::DATA),
    (".rodata", Flags::LOADED),
    (".bss", Flags::DATA.with(Flags::ZEROS)),
    (".ldata", Flags::DATA),
    (".lrodata", Flags::LOADED),
    (".lbss", Flags::DATA.with(Flags::ZEROS)),
    (".persistent", Flags::DATA),
    (".noinit", Flags::DATA.with(Flags::ZEROS)),
    (".tdata", Flags::DATA.with(Flags::THREAD_LOCAL)),
    (".tbss", Flags::DATA.with(Flags::THREAD_LOCAL).with(Flags::ZEROS)),
    (".preinit_array", Flags::DATA),
    (".init_array", Flags::DATA),
    (".fini_array", Flags::DATA),
];

fn is_of_family(name: &str, family: &str) -> bool {
    name.strip_prefix(family).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl Section {
    /// Whether its name is `family`, alone or with a suffix after a dot.
    pub fn is_of_family(&self, family: &str) -> bool {
        is_of_family(&self.name, family)
    }
}
