//! `malloc` and its kin. They give null when the memory limit is reached.

use super::{Errno, HostCall, Result, Table};

pub const FUNCTIONS: Table = &[
    ("malloc", |call| allocate(call, call.first()?)),
    ("calloc", |call| call.take().and_then(|[count, size]| allocate(call, count.saturating_mul(size)))),
    ("realloc", |call| call.take().and_then(|[old, size]| reallocate(call, old, size))),
    // Every object starts at a multiple of 2^32.
    ("aligned_alloc", |call| call.take().and_then(|[_, size]| allocate(call, size))),
    ("free", |call| match call.first()? {
        0 => Ok(0),
        address => call.memory.free(address).map(|()| 0),
    }),
    ("strdup", |call| duplicate(call, call.first()?, u64::MAX)),
    ("strndup", |call| call.take().and_then(|[string, limit]| duplicate(call, string, limit))),
];

fn allocate(call: &mut HostCall, size: u64) -> Result {
    match call.memory.allocate_or_refuse(size) {
        Some(address) => Ok(address),
        None => call.fail(Errno::NoMemory, 0),
    }
}

pub fn reallocate(call: &mut HostCall, old: u64, size: u64) -> Result {
    if old == 0 {
        return allocate(call, size);
    }
    let old_size = call.memory.heap_size(old)?;
    let new = if size == 0 { 0 } else { allocate(call, size)? };
    if new != 0 || size == 0 {
        call.memory.copy(new, old, old_size.min(size))?;
        call.memory.free(old)?;
    }
    Ok(new)
}

/// A new allocation that starts with `bytes` and has `zeros` more, or null.
pub fn allocate_copy(call: &mut HostCall, bytes: &[u8], zeros: u64) -> Result {
    let address = allocate(call, bytes.len() as u64 + zeros)?;
    if address != 0 {
        call.memory.write(address, bytes)?;
    }
    Ok(address)
}

fn duplicate(call: &mut HostCall, string: u64, limit: u64) -> Result {
    let bytes = call.memory.string_within(string, limit)?.to_vec();
    allocate_copy(call, &bytes, 1)
}
