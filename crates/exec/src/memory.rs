//! Memory as separate objects, so that every access can be checked.
//!
//! An address is an object's number in its upper half and an offset in its lower. A freed number waits in a queue
//! before it is used again, so a dangling pointer almost always traps.

use crate::Stop;
use crate::host::Stream;
use kempe_ir::{AtomicOp, Scalar, Type, eval};
use std::collections::VecDeque;

/// What each object counts for against the limit, besides its bytes.
const OVERHEAD: u64 = 48;
const QUARANTINE: usize = 4096;
/// A freed object up to this size keeps its allocation for the next.
const LARGEST_REUSED: usize = 1024;
/// `malloc` leaves this much of the limit, or a sixteenth of a small one, so that a program that is refused can still
/// make the calls to say so.
const RESERVE: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Heap,
    Variable,
    Constant,
    Freed,
    /// The function with this number. It has no bytes.
    Function(u32),
    /// What a `FILE *` points to. It has no bytes.
    Stream(Stream),
}

struct Object {
    bytes: Vec<u8>,
    kind: Kind,
}

/// A running program's memory. Every method checks bounds.
pub struct Memory {
    objects: Vec<Object>,
    freed: VecDeque<u32>,
    available: u64,
    reserve: u64,
    /// The size of the last allocation that got null.
    refused: Option<u64>,
}

#[inline]
fn split(address: u64) -> (usize, usize) {
    ((address >> 32) as usize, address as u32 as usize)
}

impl Memory {
    pub(crate) fn new(limit: u64) -> Self {
        Self {
            objects: vec![Object { bytes: Vec::new(), kind: Kind::Freed }],
            freed: VecDeque::new(),
            available: limit,
            reserve: RESERVE.min(limit / 16),
            refused: None,
        }
    }

    /// The address of `size` zero bytes that the program may `free`.
    pub fn allocate(&mut self, size: u64) -> Result<u64, Stop> {
        self.create(size, Kind::Heap)
    }

    /// The same for `malloc`, to which a lack of memory is no fault.
    pub(crate) fn allocate_or_refuse(&mut self, size: u64) -> Option<u64> {
        let fits = size.saturating_add(OVERHEAD + self.reserve) <= self.available;
        let address = fits.then(|| self.allocate(size).ok()).flatten();
        if address.is_none() {
            self.refused = Some(size);
        }
        address
    }

    pub(crate) fn create(&mut self, size: u64, kind: Kind) -> Result<u64, Stop> {
        let left = self.available.checked_sub(size.saturating_add(OVERHEAD)).filter(|_| size <= u32::MAX.into());
        self.available = left.ok_or_else(|| Stop::trap(format!("out of memory for {size} more bytes")))?;
        let reused = if self.freed.len() > QUARANTINE { self.freed.pop_front() } else { None };
        let number = reused.map_or_else(
            || {
                self.objects.push(Object { bytes: Vec::new(), kind });
                self.objects.len() - 1
            },
            |number| number as usize,
        );
        let object = &mut self.objects[number];
        object.kind = kind;
        // A fresh zeroed allocation costs nothing until it is touched.
        if size as usize <= object.bytes.capacity() {
            object.bytes.resize(size as usize, 0)
        } else {
            object.bytes = vec![0; size as usize]
        }
        Ok((number as u64) << 32)
    }

    /// Frees what [`allocate`](Self::allocate) returned.
    pub fn free(&mut self, address: u64) -> Result<(), Stop> {
        self.heap_size(address)?;
        self.destroy(address);
        Ok(())
    }

    pub(crate) fn heap_size(&self, address: u64) -> Result<u64, Stop> {
        match (self.objects.get(split(address).0), split(address).1) {
            (Some(Object { kind: Kind::Heap, bytes }), 0) => Ok(bytes.len() as u64),
            (Some(Object { kind: Kind::Freed, .. }), 0) => Err(Stop::trap("memory is freed twice")),
            _ => Err(Stop::trap("what is freed is not the start of an allocation")),
        }
    }

    pub(crate) fn destroy(&mut self, address: u64) {
        let object = &mut self.objects[split(address).0];
        self.available += object.bytes.len() as u64 + OVERHEAD;
        object.kind = Kind::Freed;
        if object.bytes.capacity() > LARGEST_REUSED {
            object.bytes = Vec::new()
        } else {
            object.bytes.clear()
        }
        self.freed.push_back(split(address).0 as u32);
    }

    pub(crate) fn make_constant(&mut self, address: u64) {
        self.objects[split(address).0].kind = Kind::Constant;
    }

    /// The kind of the object that starts at `address`.
    #[inline]
    pub(crate) fn kind_at(&self, address: u64) -> Option<Kind> {
        let (number, offset) = split(address);
        self.objects.get(number).filter(|_| offset == 0).map(|object| object.kind)
    }

    /// The `size` bytes at `address`.
    #[inline]
    pub fn bytes(&self, address: u64, size: u64) -> Result<&[u8], Stop> {
        let (number, offset) = split(address);
        let found =
            self.objects.get(number).and_then(|object| object.bytes.get(offset..offset.checked_add(size as usize)?));
        found.or((size == 0).then_some(&[])).ok_or_else(|| self.fault(address, size, "read"))
    }

    /// The `size` bytes at `address`, to change them.
    #[inline]
    pub fn bytes_mut(&mut self, address: u64, size: u64) -> Result<&mut [u8], Stop> {
        let (number, offset) = split(address);
        let fits = |object: &Object| {
            object.kind != Kind::Constant && (offset as u64).saturating_add(size) <= object.bytes.len() as u64
        };
        match self.objects.get(number).is_some_and(fits) {
            true => Ok(&mut self.objects[number].bytes[offset..offset + size as usize]),
            false if size == 0 => Ok(&mut []),
            false => Err(self.fault(address, size, "write")),
        }
    }

    /// The bytes from `address` up to, and without, the next zero.
    pub fn string(&self, address: u64) -> Result<&[u8], Stop> {
        self.string_within(address, u64::MAX)
    }

    /// The same, but at most `limit` bytes, after which no zero is needed.
    pub(crate) fn string_within(&self, address: u64, limit: u64) -> Result<&[u8], Stop> {
        self.until(address, limit, |byte| byte == 0)
    }

    /// The bytes before the first that `is_last`, and at most `limit`. Only those that it looks at must exist.
    #[inline]
    pub(crate) fn until(&self, address: u64, limit: u64, is_last: impl Fn(u8) -> bool) -> Result<&[u8], Stop> {
        let rest = self.rest(address);
        let length = rest.iter().take(limit as usize).position(|&byte| is_last(byte)).map(|length| length as u64);
        self.bytes(address, length.unwrap_or(limit.min(rest.len() as u64 + 1)))
    }

    /// The bytes from `address` to the end of its object, if there are any.
    pub(crate) fn rest(&self, address: u64) -> &[u8] {
        let (number, offset) = split(address);
        self.objects.get(number).and_then(|object| object.bytes.get(offset..)).unwrap_or_default()
    }

    pub(crate) fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), Stop> {
        self.bytes_mut(address, bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(())
    }

    /// Reads a value, widened to 64 bits.
    #[inline(always)]
    pub fn load(&self, scalar: Scalar, address: u64) -> Result<u64, Stop> {
        let mut word = [0; 8];
        word[..scalar.size() as usize].copy_from_slice(self.bytes(address, scalar.size().into())?);
        Ok(scalar.extend(u64::from_le_bytes(word)))
    }

    /// Writes the low bytes of `bits`.
    #[inline(always)]
    pub fn store(&mut self, scalar: Scalar, address: u64, bits: u64) -> Result<(), Stop> {
        self.bytes_mut(address, scalar.size().into())?.copy_from_slice(&bits.to_le_bytes()[..scalar.size() as usize]);
        Ok(())
    }

    /// Reads an aligned integer, stores what `change` makes of it if anything, and returns the old value.
    pub(crate) fn atomically(
        &mut self,
        ty: Type,
        address: u64,
        change: impl FnOnce(u64) -> Option<u64>,
    ) -> Result<u64, Stop> {
        let scalar = Scalar::from(ty);
        let old = self.load(scalar, address)? & ty.mask();
        if !address.is_multiple_of(scalar.size().into()) {
            return Err(Stop::trap(format!("an atomic access to {ty} is not aligned")));
        }
        change(old).map_or(Ok(()), |new| self.store(scalar, address, new)).map(|()| old)
    }

    pub(crate) fn update(&mut self, op: AtomicOp, ty: Type, address: u64, operand: u64) -> Result<u64, Stop> {
        self.atomically(ty, address, |old| Some(eval::atomic(op, ty, old, operand)))
    }

    /// It counts as a write even if it fails, as it does on real machines.
    pub(crate) fn compare_and_swap(&mut self, ty: Type, address: u64, expected: u64, new: u64) -> Result<u64, Stop> {
        self.atomically(ty, address, |old| Some(if old == expected & ty.mask() { new } else { old }))
    }

    /// Copies bytes between places that may overlap.
    pub fn copy(&mut self, to: u64, from: u64, size: u64) -> Result<(), Stop> {
        self.bytes(from, size)?;
        self.bytes_mut(to, size)?;
        let (target, to) = split(to);
        let (source, from) = split(from);
        let size = size as usize;
        match self.objects.get_disjoint_mut([target, source]) {
            _ if size == 0 => {}
            Ok([target, source]) => target.bytes[to..to + size].copy_from_slice(&source.bytes[from..from + size]),
            Err(_) => self.objects[target].bytes.copy_within(from..from + size, to),
        }
        Ok(())
    }

    #[cold]
    fn fault(&self, address: u64, size: u64, access: &str) -> Stop {
        // An address just below an object has the previous object's number.
        let number = split(address.wrapping_add(1 << 31)).0;
        let offset = address as i32;
        Stop::trap(match self.objects.get(number) {
            _ if let Some(size) = self.refused.filter(|_| number == 0) => {
                format!("a {access} through a null pointer, after running out of memory for {size} more bytes")
            }
            _ if number == 0 => format!("a {access} through a null pointer"),
            None => format!("a {access} at {address:#x}, which is no address"),
            Some(Object { kind: Kind::Freed, .. }) => format!("a {access} of memory that has been freed"),
            Some(Object { kind: Kind::Constant, .. }) if access == "write" => "a write to a constant".into(),
            Some(object) => format!(
                "a {access} out of bounds: {size} byte(s) at offset {offset} of an object of {}",
                object.bytes.len()
            ),
        })
    }
}
