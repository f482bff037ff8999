//! Every form of every instruction, with every register and addressing mode, must have the bytes and relocations that the
//! system's assembler gives its text.

use crate::binary::{self, Encoder, Origin, RelocationKind};
use crate::emit::gnu::{Names, Print};
use crate::emit::{Item, Landing, Local, Pool};
use crate::x86_64::inst::*;
use crate::x86_64::registers::{Gpr, Xmm};
use crate::{Platform, Unit};
use kempe_ir::{Declarations, Symbol};
use kempe_regalloc::Reg;
use object::{Object, ObjectSection, ObjectSymbol, RelocationFlags, RelocationTarget, elf, pe};
use std::collections::HashSet;

const SIZES: [Size; 4] = [Size::Byte, Size::Word, Size::Long, Size::Quad];
const WIDE: [Size; 2] = [Size::Long, Size::Quad];
const PRECISIONS: [Precision; 2] = [Precision::Single, Precision::Double];
const OFFSETS: [i32; 8] = [0, 1, 127, 128, -128, -129, i32::MAX, i32::MIN];

/// Calls `$body` with every combination of the values.
macro_rules! each {
    ($name:ident in $values:expr $(, $more:ident in $others:expr)* => $body:expr) => {
        for $name in $values.iter().copied() {
            each!($($more in $others),* => $body);
        }
    };
    (=> $body:expr) => { $body };
}

/// Every base with every index, scale and size of displacement.
fn every_address() -> Vec<Memory> {
    let mut all = Vec::new();
    let bases: Vec<_> = Gpr::ALL.map(Some).into_iter().chain([None]).collect();
    each!(base in bases, offset in OFFSETS => {
        all.extend(base.map(|base| [Memory::at(base, offset), Memory::Offset(base, offset)]).into_iter().flatten());
        each!(index in Gpr::ALL, scale in [1, 2, 4, 8] => {
            all.extend((index != Gpr::Rsp).then_some(Memory::At { base, index: Some((index, scale)), offset }))
        })
    });
    all
}

/// One of each mode, and of each register that is a special case.
fn some_addresses(symbol: Symbol) -> Vec<Memory> {
    use Gpr::*;
    let at = |base, index, offset| Memory::At { base, index: Some(index), offset };
    let mut all = vec![at(Some(Rbp), (R12, 2), 0), at(Some(R9), (Rcx, 8), -129), at(None, (R15, 4), 8)];
    all.extend([Rax, Rsp, Rbp, R12, R13].map(|base| Memory::at(base, 0)));
    all.extend([
        Memory::at(Rdi, 127),
        Memory::Below(Rbp, 0),
        Memory::Below(Rbp, 40),
        Memory::Symbol(symbol, 0),
        Memory::Symbol(symbol, -24),
    ]);
    all
}

fn immediates(size: Size) -> Vec<i64> {
    let bits = [8, 16, 32, 32][size as usize];
    let most = if size == Size::Quad { i64::from(i32::MAX) } else { (1 << bits) - 1 };
    let edges = [0, 1, -1, 127, 128, -128, -129, 255, 256, 0x7fff, 0xff80, 0xffff, 0xffff_ff80, most, -1 << (bits - 1)];
    edges.into_iter().filter(|value| (-1 << (bits - 1)..=most).contains(value)).collect()
}

fn integer_instructions(all: &mut Vec<Inst>, memory: &[Memory]) {
    let gprs = Gpr::ALL;
    let in_memory: Vec<_> = memory.iter().copied().map(Rm::Memory).collect();
    let places: Vec<_> = gprs.map(Rm::Reg).into_iter().chain(in_memory.clone()).collect();
    let updates = [Binary::Add, Binary::Or, Binary::And, Binary::Sub, Binary::Xor];
    each!(op in [&updates[..], &[Binary::Cmp, Binary::Test, Binary::Mov]].concat(), size in SIZES => {
        each!(to in places, from in gprs => all.push(Inst::Binary(op, size, Pair::Register(to, from))));
        each!(to in gprs, from in memory => all.push(Inst::Binary(op, size, Pair::Memory(to, from))));
        each!(to in places, value in immediates(size) => all.push(Inst::Binary(op, size, Pair::Immediate(to, value))));
    });
    each!(op in updates, size in WIDE, to in in_memory => {
        each!(from in gprs => all.push(Inst::Locked(op, size, Pair::Register(to, from))));
        each!(value in immediates(size) => all.push(Inst::Locked(op, size, Pair::Immediate(to, value))));
    });
    each!(size in WIDE, reg in gprs, at in memory => {
        all.push(Inst::Lea(size, reg, at));
        all.extend([Exchange::Swap, Exchange::Add, Exchange::IfEqual].map(|op| Inst::Exchange(op, size, at, reg)));
    });
    each!(size in WIDE, to in gprs, from in places => {
        use Compute::*;
        all.extend([Imul, Bsf, Bsr, Lzcnt, Tzcnt, Popcnt].map(|op| Inst::Compute(op, size, to, from)));
        all.extend([-129, -128, 127, 128].map(|factor| Inst::MultiplyBy(size, to, from, factor)));
        all.extend(Code::ALL.map(|code| Inst::MoveIf(code, size, to, from)));
        all.extend([Size::Byte, Size::Word].map(|narrow| Inst::Extend(Extension::Sign(narrow, size), to, from)));
    });
    each!(to in gprs, from in places => {
        let others = [Extension::Sign(Size::Long, Size::Quad), Extension::Zero(Size::Byte), Extension::Zero(Size::Word)];
        all.extend(others.map(|extension| Inst::Extend(extension, to, from)));
    });
    each!(op in [Unary::Neg, Unary::Mul, Unary::Imul, Unary::Div, Unary::Idiv], size in WIDE, operand in places => {
        all.push(Inst::Unary(op, size, operand))
    });
    each!(op in [Shift::Rol, Shift::Ror, Shift::Shl, Shift::Shr, Shift::Sar], size in WIDE, to in gprs => {
        let counts = [0, 1, 2, 31].map(Count::Immediate).into_iter().chain([Count::Cl]);
        all.extend(counts.map(|count| Inst::Shift(op, size, to, count)));
    });
    each!(reg in gprs => {
            all.extend(WIDE.map(|size| Inst::ByteSwap(size, reg)));
            all.extend(Code::ALL.map(|code| Inst::Set(code, reg)));
            all.extend([Inst::MoveWide(reg, i64::MIN + 0x0102_0304_0506), Inst::Pop(reg), Inst::CallThrough(reg)]);
    all.push(Inst::JumpOut(reg));
        });
    each!(place in places => all.extend([Inst::Push(place), Inst::JumpThrough(place)]));
    all.extend(WIDE.map(Inst::SpreadSign));
}

fn float_instructions(all: &mut Vec<Inst>, memory: &[Memory]) {
    let xmms: Vec<_> = (0..16).map(|number| Xmm::from(Reg::new(number))).collect();
    let floats: Vec<_> = xmms.iter().copied().map(Rm::Reg).chain(memory.iter().copied().map(Rm::Memory)).collect();
    let integers: Vec<_> = Gpr::ALL.map(Rm::Reg).into_iter().chain(memory.iter().copied().map(Rm::Memory)).collect();
    each!(precision in PRECISIONS, to in xmms, from in floats => {
        use Float::*;
        all.extend([Add, Sub, Mul, Div, Sqrt, Convert, Compare].map(|op| Inst::Float(op, precision, to, from)));
    });
    each!(lanes in [Lanes::One(Precision::Single), Lanes::One(Precision::Double), Lanes::All], reg in xmms, at in memory => {
        all.extend([Inst::Load(lanes, reg, at), Inst::Store(lanes, at, reg)])
    });
    each!(to in xmms, from in xmms => {
        all.extend([Vector::Mov, Vector::And, Vector::Or, Vector::Xor].map(|op| Inst::Vector(op, to, from)));
        all.extend(PRECISIONS.map(|precision| Inst::Round(precision, to, from, 9)));
    });
    each!(precision in PRECISIONS, size in WIDE => {
        each!(to in xmms, from in integers => all.push(Inst::IntToFloat(precision, size, to, from)));
        each!(to in Gpr::ALL, from in floats => all.push(Inst::FloatToInt(size, precision, to, from)));
    });
    each!(size in WIDE, gpr in Gpr::ALL, xmm in xmms => {
        all.extend([Inst::BitsToFloat(size, xmm, gpr), Inst::BitsToInt(size, gpr, xmm)])
    });
}

fn instructions(platform: Platform, declarations: &mut Declarations) -> Vec<Inst> {
    let mut all = vec![Inst::Fence, Inst::CopyBytes, Inst::Trap, Inst::Return(0), Inst::Return(0xfff0)];
    let memory = some_addresses(declarations.symbol("data"));
    integer_instructions(&mut all, &memory);
    float_instructions(&mut all, &memory);
    each!(at in every_address() => {
        all.push(Inst::Lea(Size::Long, Gpr::Rcx, at));
        all.push(Inst::Binary(Binary::Mov, Size::Word, Pair::Immediate(Rm::Memory(at), 300)));
        all.push(Inst::Load(Lanes::One(Precision::Double), Reg::new(9).into(), at));
    });
    let other = declarations.symbol("other");
    all.extend([Callee::Direct(other, 0), Callee::Direct(other, 32)].into_iter().flat_map(transfers));
    if platform == Platform::X86_64 {
        linux_instructions(&mut all, declarations)
    } else {
        windows_instructions(&mut all, declarations)
    }
    all
}

fn transfers(callee: Callee) -> [Inst; 2] {
    [Inst::Call(callee), Inst::JumpTo(callee)]
}

fn linux_instructions(all: &mut Vec<Inst>, declarations: &mut Declarations) {
    let [other, thread] = ["other", "thread"].map(|name| declarations.symbol(name));
    each!(to in Gpr::ALL => {
        let from = [Memory::Got(other), Memory::StrictGot(other), Memory::ThreadPointer];
        all.extend(from.map(|from| Inst::Binary(Binary::Mov, Size::Quad, Pair::Memory(to, from))));
    });
    all.extend([Inst::Lea(Size::Quad, Gpr::Rax, Memory::Descriptor(thread)), Inst::CallDescriptor(thread)]);
    all.extend(transfers(Callee::Plt(other)));
}

fn windows_instructions(all: &mut Vec<Inst>, declarations: &mut Declarations) {
    let threads = ["thread", "takes, no suffix"].map(|name| declarations.symbol(name));
    each!(to in Gpr::ALL, thread in threads => {
        all.push(Inst::Binary(Binary::Mov, Size::Long, Pair::Memory(to, Memory::ThreadIndex(thread))));
        all.push(Inst::Binary(Binary::Mov, Size::Quad, Pair::Memory(to, Memory::ThreadBlocks)));
        all.extend(Gpr::ALL.map(|base| Inst::Lea(Size::Quad, to, Memory::InSection(base, thread))));
    });
}

/// Jumps both ways, over gaps around the reach of the short forms, and over padding.
fn jumps() -> Vec<Item<'static, Inst>> {
    let mut items = Vec::new();
    let codes: Vec<_> = Code::ALL.map(Some).into_iter().chain([None]).collect();
    each!(code in codes, gap in [0, 110, 119, 120, 121, 122, 123, 124, 125, 126, 127, 128, 129, 300], pads in [false, true] => {
        let jump = |to| Item::Inst(code.map_or(Inst::Jump(to), |code| Inst::JumpIf(code, to)));
        items.extend([jump(Landing::Ahead(Local::Second)), Item::Local(Local::First)]);
        items.extend((0..gap).map(|_| Item::Inst(Inst::Return(0))));
        items.extend(pads.then_some(Item::AlignIfNear { to: 16, most: 10 }));
        items.extend([Item::Local(Local::Second), jump(Landing::Behind(Local::First))]);
    });
    items
}

type Relocations = Vec<(u64, RelocationFlags, String, i64)>;

/// The addends that COFF keeps in the fields are moved to the relocations.
fn assembled(platform: Platform, text: &str) -> (Vec<u8>, Relocations) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("forms.s"), format!("{text}end:\n")).unwrap();
    let assembler = if platform == Platform::X86_64 { "cc" } else { "x86_64-w64-mingw32-gcc" };
    let ended = std::process::Command::new(assembler).args(["-c", "forms.s"]).current_dir(&folder).output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty(), "{:.2000}", String::from_utf8_lossy(&ended.stderr));
    let bytes = std::fs::read(folder.path().join("forms.o")).unwrap();
    let file = object::File::parse(&*bytes).unwrap();
    let section = file.section_by_name(".text").unwrap();
    let mut code = section.data().unwrap()[..file.symbol_by_name("end").unwrap().address() as usize].to_vec();
    let relocations = section.relocations().map(|(offset, relocation)| {
        let RelocationTarget::Symbol(symbol) = relocation.target() else { panic!("{relocation:?}") };
        let mut addend = relocation.addend();
        if relocation.has_implicit_addend() {
            let field = code[offset as usize..].first_chunk_mut().unwrap();
            addend += i64::from(i32::from_le_bytes(std::mem::take(field)));
        }
        (offset, relocation.flags(), file.symbol_by_index(symbol).unwrap().name().unwrap().into(), addend)
    });
    let mut relocations: Relocations = relocations.collect();
    relocations.sort_by_key(|relocation| relocation.0);
    (code, relocations)
}

fn flags_of(platform: Platform, kind: RelocationKind) -> RelocationFlags {
    if platform == Platform::X86_64Windows {
        let typ = match kind {
            RelocationKind::Relative | RelocationKind::Call | RelocationKind::ThreadIndex => pe::IMAGE_REL_AMD64_REL32,
            RelocationKind::InSection => pe::IMAGE_REL_AMD64_SECREL,
            other => panic!("{other:?} is not for Windows's code"),
        };
        return RelocationFlags::Coff { typ };
    }
    let r_type = match kind {
        RelocationKind::Relative => elf::R_X86_64_PC32,
        RelocationKind::Call => elf::R_X86_64_PLT32,
        RelocationKind::Got => elf::R_X86_64_GOTPCREL,
        RelocationKind::GotLoad => elf::R_X86_64_REX_GOTPCRELX,
        RelocationKind::Descriptor => elf::R_X86_64_GOTPC32_TLSDESC,
        RelocationKind::DescriptorCall => elf::R_X86_64_TLSDESC_CALL,
        other => panic!("{other:?} is not for position-independent x86-64"),
    };
    RelocationFlags::Elf { r_type }
}

fn encoded(
    platform: Platform,
    declarations: &Declarations,
    function: Symbol,
    items: &[Item<Inst>],
) -> (Vec<u8>, Relocations) {
    let mut encoder = Encoder::default();
    for item in items {
        encoder.item(item);
    }
    let fragment = encoder.into_fragment(function, Pool::default());
    let image = binary::assemble(platform, declarations.clone(), &[], vec![fragment]).unwrap();
    let (_, section) = image.sections.into_iter().next().unwrap();
    let relocations = section.relocations.iter().map(|relocation| {
        let Origin::Symbol(symbol) = relocation.origin else { panic!("{relocation:?}") };
        let name =
            if relocation.kind == RelocationKind::ThreadIndex { "_tls_index" } else { declarations.name(symbol) };
        (relocation.offset, flags_of(platform, relocation.kind), name.into(), relocation.addend)
    });
    let mut relocations: Relocations = relocations.collect();
    relocations.sort_by_key(|relocation| relocation.0);
    (section.bytes, relocations)
}

fn assert_alike(platform: Platform, mut declarations: Declarations, items: &[Item<Inst>]) {
    let function = declarations.symbol("forms");
    let unit = Unit::defining(&declarations, [function]);
    let names = Names::new(platform, &unit, function);
    let mut text = String::new();
    for item in items {
        crate::emit::gnu::push_item(&mut text, &names, item);
    }
    let (ours, theirs) = (encoded(platform, &declarations, function, items), assembled(platform, &text));
    if let Some(at) = (0..ours.0.len().max(theirs.0.len())).find(|&at| ours.0.get(at) != theirs.0.get(at)) {
        let is_before = |&count: &usize| encoded(platform, &declarations, function, &items[..count]).0.len() <= at;
        let mut culprit = String::new();
        // Jumps cannot be encoded without what follows them.
        if items.iter().all(|item| matches!(item, Item::Inst(_)))
            && let Some(Item::Inst(inst)) = items.get(Vec::from_iter(1..=items.len()).partition_point(is_before))
        {
            inst.print(&names, &mut culprit);
        }
        let [ours, theirs] = [&ours.0, &theirs.0].map(|bytes| Vec::from_iter(bytes.iter().skip(at).take(8)));
        panic!("at byte {at:#x}, in `{culprit}`: {ours:02x?} should be {theirs:02x?}");
    }
    assert_eq!(ours.1.len(), theirs.1.len());
    for (ours, theirs) in ours.1.iter().zip(&theirs.1) {
        assert_eq!(ours, theirs);
    }
}

fn assert_every_form_alike(platform: Platform) {
    let mut declarations = Declarations::default();
    let all = instructions(platform, &mut declarations);
    // All but the two jumps, which have a test of their own. Only Linux calls descriptors.
    let kinds = if platform == Platform::X86_64 { 35 } else { 34 };
    assert_eq!(all.iter().map(std::mem::discriminant).collect::<HashSet<_>>().len(), kinds);
    assert_alike(platform, declarations, &Vec::from_iter(all.into_iter().map(Item::Inst)));
}

#[test]
fn every_form_is_encoded_as_the_assembler_does() {
    assert_every_form_alike(Platform::X86_64);
}

#[test]
fn jumps_are_short_where_the_assembler_makes_them_so() {
    assert_alike(Platform::X86_64, Declarations::default(), &jumps());
}

#[test]
#[ignore = "needs .ci/platforms"]
fn windows_is_among_the_platforms_whose_assembler_agrees() {
    assert_every_form_alike(Platform::X86_64Windows);
    assert_alike(Platform::X86_64Windows, Declarations::default(), &jumps());
}
