//! Turns small slots into variables, however their accesses overlap.
//!
//! A slot is cut into cells wherever an access starts or ends, and each cell is a variable. An access to several cells
//! shifts them into or out of place. The bits of a variable above its cell's are unspecified. The result is not in SSA form.

use crate::machine::integer_like;
use cranelift_entity::SecondaryMap;
use kempe_ir::{Address, BinaryOp, Function, Inst, Op, Operand, Position, Scalar, Slot, Type, UnaryOp, Var};
use smallvec::SmallVec;
use std::ops::Range;

/// The bytes of a slot are the bits of a word.
pub const LARGEST_SLOT: u32 = u64::BITS;

/// How many copies in a row a float is followed through, in each direction.
const LONGEST_CHAIN: usize = 4;

/// Some bytes of a slot.
type Bytes = Range<u32>;

#[derive(Clone, Copy, Default)]
struct Accesses {
    is_unfit: bool,
    /// The bytes at which an access starts, or that follow one.
    cuts: u64,
    read: u64,
    written: u64,
    /// Where a float of four bytes, and of eight, is accessed.
    floats: [u64; 2],
}

#[derive(Clone, Copy)]
struct Cell {
    start: u32,
    scalar: Scalar,
    var: Var,
    is_read: bool,
    is_written: bool,
}

impl Cell {
    fn bytes(self) -> Bytes {
        self.start..self.start + self.scalar.size()
    }
}

fn in_slot(address: impl Into<Address>) -> Option<(Slot, i64)> {
    let Address { base: Operand::Slot(slot, own), offset } = address.into() else { return None };
    Some((slot, i64::from(own) + i64::from(offset)))
}

/// Returns whether there was a slot to promote.
pub fn promote(function: &mut Function) -> bool {
    let accesses = survey(function);
    let mut cells = SecondaryMap::new();
    for slot in function.slots.keys().filter(|&slot| !accesses[slot].is_unfit) {
        cells[slot] = Some(cut(function, slot, accesses[slot]));
    }
    if cells.values().all(Option::is_none) {
        return false;
    }
    for id in function.blocks.keys() {
        let original = std::mem::take(&mut function.blocks[id].insts);
        let mut rewriter = Rewriter {
            function,
            cells: &cells,
            insts: Vec::with_capacity(original.len()),
            position: Position::default(),
        };
        for inst in original {
            rewriter.inst(inst);
        }
        function.blocks[id].insts = rewriter.insts;
    }
    true
}

fn survey(function: &Function) -> SecondaryMap<Slot, Accesses> {
    let escaped = function.escaped_slots();
    let mut all = SecondaryMap::<Slot, Accesses>::new();
    for (slot, data) in &function.slots {
        all[slot].is_unfit = escaped.contains(slot) || data.size > LARGEST_SLOT;
    }
    let mut note = |address: Address, size: u32, is_float: bool, is_write: bool| {
        let Some((slot, start)) = in_slot(address) else { return };
        let accesses = &mut all[slot];
        accesses.is_unfit |= start < 0 || start + i64::from(size) > function.slots[slot].size.into();
        if !accesses.is_unfit {
            let [first, after] = [start as u32, start as u32 + size].map(|byte| 1u64.unbounded_shl(byte));
            accesses.cuts |= first | after;
            *if is_write { &mut accesses.written } else { &mut accesses.read } |=
                (!u64::MAX.unbounded_shl(size)).unbounded_shl(start as u32);
            accesses.floats[usize::from(size == 8)] |= if is_float { first } else { 0 };
        }
    };
    for inst in function.insts() {
        match inst.op {
            Op::Load(scalar, from) => note(from, scalar.size(), scalar.is_float(), false),
            Op::Store(scalar, to, _) => note(to, scalar.size(), scalar.is_float(), true),
            Op::CopyMemory { to, from, size } => {
                note(from.into(), size, false, false);
                note(to.into(), size, false, true);
            }
            // Any other use of a slot is an escape.
            _ => {}
        }
    }
    follow_floats(function, &mut all);
    all
}

/// A float that is copied from slot to slot should stay in its class of registers.
fn follow_floats(function: &Function, all: &mut SecondaryMap<Slot, Accesses>) {
    let copies = function.insts().filter_map(|inst| match inst.op {
        Op::CopyMemory { to, from, size } => Some((in_slot(to)?, in_slot(from)?, size)),
        _ => None,
    });
    let copies: Vec<_> = copies.filter(|&((to, _), (from, _), _)| !all[to].is_unfit && !all[from].is_unfit).collect();
    for &(a, b, size) in (0..LONGEST_CHAIN).flat_map(|_| &copies) {
        for (((to, to_start), (from, from_start)), width) in
            [(a, b), (b, a)].into_iter().flat_map(|way| [(way, 0), (way, 1)])
        {
            let copied = all[from].floats[width].unbounded_shr(from_start as u32) & !u64::MAX.unbounded_shl(size);
            all[to].floats[width] |= copied.unbounded_shl(to_start as u32);
        }
    }
}

fn cut(function: &mut Function, slot: Slot, accesses: Accesses) -> Vec<Cell> {
    let data = function.slots[slot];
    let (mut cells, mut start) = (Vec::new(), 0);
    while start < data.size {
        let has = |bytes: u64| bytes >> start & 1 == 1;
        let room = 1 + accesses.cuts.unbounded_shr(start + 1).trailing_zeros();
        let scalar = match room.min(data.size - start) {
            8.. if has(accesses.floats[1]) => Scalar::F64,
            8.. => Scalar::I64,
            4.. if has(accesses.floats[0]) => Scalar::F32,
            4.. => Scalar::I32,
            2.. => Scalar::U16,
            _ => Scalar::U8,
        };
        let var = function.add_var(scalar.ty(), data.name);
        cells.push(Cell { start, scalar, var, is_read: has(accesses.read), is_written: has(accesses.written) });
        start += scalar.size();
    }
    cells
}

fn overlapping(cells: &[Cell], bytes: Bytes) -> impl Iterator<Item = Cell> {
    cells.iter().copied().filter(move |cell| cell.start.max(bytes.start) < cell.bytes().end.min(bytes.end))
}

struct Rewriter<'a> {
    function: &'a mut Function,
    cells: &'a SecondaryMap<Slot, Option<Vec<Cell>>>,
    insts: Vec<Inst>,
    position: Position,
}

impl<'a> Rewriter<'a> {
    /// The cells of the slot at `address`, if it is promoted, and the bytes that an access of `size` has there.
    fn place(&self, address: impl Into<Address>, size: u32) -> Option<(&'a [Cell], Bytes)> {
        let (slot, start) = in_slot(address)?;
        Some((self.cells[slot].as_ref()?, start as u32..start as u32 + size))
    }

    fn push(&mut self, dest: Option<Var>, op: Op) {
        self.insts.push(Inst::new(dest, op).at(self.position));
    }

    fn compute(&mut self, ty: Type, op: Op) -> Operand {
        let dest = self.function.add_var(ty, None);
        self.push(Some(dest), op);
        dest.into()
    }

    fn inst(&mut self, inst: Inst) {
        self.position = inst.position;
        match (inst.dest, &inst.op) {
            (Some(dest), &Op::Load(scalar, from)) if let Some((cells, bytes)) = self.place(from, scalar.size()) => {
                let value = self.gather(cells, bytes, scalar.ty());
                let extend = UnaryOp::extend(scalar).filter(|_| 8 * scalar.size() < self.function.vars[dest].ty.bits());
                self.push(Some(dest), extend.map_or(Op::Copy(value), |extend| Op::Unary(extend, value)));
            }
            (_, &Op::Store(scalar, to, value)) if let Some((cells, bytes)) = self.place(to, scalar.size()) => {
                for cell in overlapping(cells, bytes.clone()).filter(|cell| cell.is_read) {
                    let part = self.shifted(BinaryOp::Shr, value, cell.start - bytes.start);
                    let part = self.convert(part, cell.scalar.ty());
                    self.push(Some(cell.var), Op::Copy(part));
                }
            }
            (_, &Op::CopyMemory { to, from, size }) if let Some((cells, bytes)) = self.place(to, size) => {
                for cell in overlapping(cells, bytes.clone()).filter(|cell| cell.is_read) {
                    let source = Address { base: from, offset: (cell.start - bytes.start) as i32 };
                    self.inst(Inst::new(cell.var, Op::Load(cell.scalar, source)).at(inst.position));
                }
            }
            (_, &Op::CopyMemory { to, from, size }) if let Some((cells, bytes)) = self.place(from, size) => {
                for cell in overlapping(cells, bytes.clone()).filter(|cell| cell.is_written) {
                    let target = Address { base: to, offset: (cell.start - bytes.start) as i32 };
                    self.push(None, Op::Store(cell.scalar, target, cell.var.into()));
                }
            }
            _ => self.insts.push(inst),
        }
    }

    /// A `ty` whose low bytes are these.
    fn gather(&mut self, cells: &[Cell], bytes: Bytes, ty: Type) -> Operand {
        let written: SmallVec<[Cell; 8]> = overlapping(cells, bytes.clone()).filter(|cell| cell.is_written).collect();
        if let [only] = written[..]
            && only.start == bytes.start
        {
            return self.convert(only.var.into(), ty);
        }
        let (word, mut whole) = (integer_like(ty), None);
        for (index, cell) in written.iter().enumerate() {
            let start = cell.start.max(bytes.start);
            let mut part = self.shifted(BinaryOp::Shr, cell.var.into(), start - cell.start);
            if cell.scalar.size() < 4 && index + 1 < written.len() {
                let mask = Operand::int(Type::I32, (1 << (8 * (cell.bytes().end - start))) - 1);
                part = self.compute(Type::I32, Op::Binary(BinaryOp::And, part, mask));
            }
            let part = self.convert(part, word);
            let part = self.shifted(BinaryOp::Shl, part, start - bytes.start);
            whole = Some(whole.map_or(part, |lower| self.compute(word, Op::Binary(BinaryOp::Or, lower, part))));
        }
        self.convert(whole.unwrap_or(Operand::int(word, 0)), ty)
    }

    fn shifted(&mut self, shift: BinaryOp, value: Operand, bytes: u32) -> Operand {
        if bytes == 0 {
            return value;
        }
        let ty = integer_like(self.function.type_of(value));
        let bits = self.convert(value, ty);
        self.compute(ty, Op::Binary(shift, bits, Operand::int(ty, (8 * bytes).into())))
    }

    /// The same bits as a `to`, cut short or with zeros above them.
    fn convert(&mut self, mut value: Operand, to: Type) -> Operand {
        loop {
            let from = self.function.type_of(value);
            let (op, next) = match from {
                _ if from == to => return value,
                Type::F32 | Type::F64 => (UnaryOp::Bitcast, integer_like(from)),
                _ if from.bits() == to.bits() => (UnaryOp::Bitcast, to),
                Type::I32 => (UnaryOp::ExtendU32, Type::I64),
                Type::I64 => (UnaryOp::Truncate, Type::I32),
            };
            value = self.compute(next, Op::Unary(op, value));
        }
    }
}
