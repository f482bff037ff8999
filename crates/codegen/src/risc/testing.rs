//! Compares an encoder with an assembler.

use super::{Access, Width};
use crate::binary::{self, Encode, Encoder, Origin};
use crate::emit::gnu::{Names, Print, push_item};
use crate::emit::{Item, Landing, Local, Pool};
use crate::{Platform, Unit};
use kempe_ir::{Declarations, Scalar};
use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget};
use std::collections::BTreeSet;

pub const WIDTHS: [Width; 2] = [Width::Narrow, Width::Wide];

/// Runs its body for each combination of the values.
macro_rules! each {
    (=> $body:expr) => { $body };
    ($name:pat in $values:expr $(, $names:pat in $rest:expr)* => $body:expr) => {
        for $name in $values.iter().copied() {
            each!($($names in $rest),* => $body);
        }
    };
}
pub(crate) use each;

/// Each load and store.
pub fn accesses() -> Vec<Access> {
    use Scalar::*;
    let loads = |scalar: Scalar| {
        let is_possible =
            move |width: &Width| if scalar.is_float() || scalar == I64 { *width == scalar.ty().into() } else { true };
        WIDTHS.into_iter().filter(is_possible).map(move |width| Access::load(scalar, width))
    };
    [I8, U8, I16, U16, I32, U32, I64, F32, F64]
        .into_iter()
        .flat_map(|scalar| loads(scalar).chain([Access::store(scalar)]))
        .collect()
}

/// A branch forwards and another backwards, each over `gap` fillers.
pub fn both_ways<I: Copy>(
    branch: impl Fn(Landing) -> I,
    gap: usize,
    filler: I,
) -> impl Iterator<Item = Item<'static, I>> {
    let before = [Item::Local(Local::First), Item::Inst(branch(Landing::Ahead(Local::Second)))];
    let after = [Item::Inst(branch(Landing::Behind(Local::First))), Item::Local(Local::Second)];
    before.into_iter().chain((0..gap).map(move |_| Item::Inst(filler))).chain(after)
}

/// Has the `assembler` make an object of the items' text. Its code must be theirs, with relocations at the same places.
///
/// The kinds of the relocations are left to the tests that link objects.
pub fn assert_alike<I: Print + Encode>(
    platform: Platform,
    assembler: &[&str],
    mut declarations: Declarations,
    items: &[Item<I>],
) {
    let function = declarations.symbol("forms");
    let unit = Unit::defining(&declarations, [function]);
    let names = Names::new(platform, &unit, function);
    let text = |items: &[Item<I>]| {
        let mut text = String::new();
        items.iter().for_each(|item| push_item(&mut text, &names, item));
        text
    };
    let encoded = |items: &[Item<I>]| {
        let mut encoder = Encoder::default();
        items.iter().for_each(|item| encoder.item(item));
        let fragments = vec![encoder.into_fragment(function, Pool::default())];
        let image = binary::assemble(platform, declarations.clone(), &[], fragments).unwrap();
        image.sections.into_iter().next().unwrap().1
    };

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("forms.s"), text(items)).unwrap();
    let mut command = std::process::Command::new(assembler[0]);
    let ended = command.args(&assembler[1..]).args(["-o", "forms.o", "forms.s"]).current_dir(&folder).output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty(), "{:.2000}", String::from_utf8_lossy(&ended.stderr));
    let bytes = std::fs::read(folder.path().join("forms.o")).unwrap();
    let file = object::File::parse(&*bytes).unwrap();
    let section = file.section_by_name(".text").unwrap();

    let (ours, theirs) = (encoded(items), section.data().unwrap());
    if let Some(at) = (0..ours.bytes.len()).find(|&at| ours.bytes.get(at) != theirs.get(at)) {
        // Branches cannot be encoded without what follows them.
        let is_straight = items.iter().all(|item| matches!(item, Item::Inst(_)));
        let counts = Vec::from_iter((1..=items.len()).filter(|_| is_straight));
        let culprit = counts.partition_point(|&count| encoded(&items[..count]).bytes.len() <= at);
        let [ours, theirs] = [&ours.bytes, theirs].map(|bytes| Vec::from_iter(bytes.iter().skip(at & !1).take(6)));
        panic!("at byte {at:#x}, in `{}`: {ours:02x?} should be {theirs:02x?}", text(&items[culprit..=culprit]).trim());
    }
    assert_eq!(ours.bytes.len(), theirs.len());

    let is_symbol = |relocation: &&binary::Relocation| matches!(relocation.origin, Origin::Symbol(_));
    let ours: BTreeSet<u64> = ours.relocations.iter().filter(is_symbol).map(|relocation| relocation.offset).collect();
    let mut theirs = BTreeSet::new();
    for (offset, relocation) in section.relocations() {
        let is_label = |index| file.symbol_by_index(index).unwrap().is_local();
        let is_for_branch = matches!(relocation.target(), RelocationTarget::Symbol(index) if is_label(index));
        theirs.extend(Some(offset).filter(|offset| !is_for_branch || ours.contains(offset)));
    }
    assert_eq!(ours, theirs);
}
