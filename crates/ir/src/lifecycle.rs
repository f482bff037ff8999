//! The sections that list constructors and destructors, and the order that the GNU linker and glibc give their entries.
//! Whatever runs a program without those tools follows it. Not part of the stable interface.

/// The priority in the name of a `.ctors` or `.dtors` section counts down from this.
const LAST_PRIORITY: u32 = 65535;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Preinit,
    Init,
    Fini,
}

/// Each special section, with whether it is of the old kind that lists its functions backwards.
const SECTIONS: [(&str, Phase, bool); 5] = [
    (".preinit_array", Phase::Preinit, false),
    (".init_array", Phase::Init, false),
    (".ctors", Phase::Init, true),
    (".fini_array", Phase::Fini, false),
    (".dtors", Phase::Fini, true),
];

/// A section that holds the addresses of constructors or destructors.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    phase: Phase,
    priority_and_name: Option<(u32, &'a str)>,
    is_backwards: bool,
    /// Whether linkers agree on its place. They do not if its name ends in something that is no priority.
    pub has_known_place: bool,
}

impl<'a> Table<'a> {
    /// The table that a section of this name is, if any.
    pub fn of(section: &'a str) -> Option<Self> {
        SECTIONS.into_iter().find_map(|(family, phase, is_backwards)| {
            let suffix = section.strip_prefix(family)?;
            let digits = if suffix.is_empty() { suffix } else { suffix.strip_prefix('.')? };
            let number = digits.parse::<u16>().ok().filter(|_| phase != Phase::Preinit).map(u32::from);
            let priority = number.map(|number| if is_backwards { LAST_PRIORITY - number } else { number });
            let priority_and_name = priority.map(|priority| (priority, section));
            Some(Self {
                phase,
                priority_and_name,
                is_backwards,
                has_known_place: suffix.is_empty() || number.is_some(),
            })
        })
    }
}

/// The entries of a program's tables, in the order that they run.
#[derive(Default)]
pub struct Schedule<T> {
    /// Before `main`.
    pub constructors: Vec<T>,
    /// After it, and after the handlers given to `atexit`.
    pub destructors: Vec<T>,
}

impl<T> Schedule<T> {
    /// `tables` come in the order of their units, which those of equal rank keep. Numbered ones go first.
    pub fn new(mut tables: Vec<(Table, Vec<T>)>) -> Self {
        tables.sort_by_key(|(table, _)| (table.phase, table.priority_and_name.is_none(), table.priority_and_name));
        let (mut constructors, mut destructors) = (Vec::new(), Vec::new());
        for (table, mut entries) in tables {
            if table.is_backwards {
                entries.reverse();
            }
            if table.phase == Phase::Fini { &mut destructors } else { &mut constructors }.extend(entries);
        }
        destructors.reverse();
        Self { constructors, destructors }
    }
}
