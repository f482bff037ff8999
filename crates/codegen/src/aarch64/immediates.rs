//! Which constants fit in an instruction, and how they are encoded there.

use crate::risc::{Access, Width};

/// Whether `add` can hold it: 12 bits, shifted by 12 or not at all.
#[inline]
pub fn is_addend(value: u64) -> bool {
    value < 1 << 12 || value & !0xff_f000 == 0
}

/// The fields `N`, `immr` and `imms` of a logical immediate: a run of ones, rotated within an element that repeats.
pub fn pattern(value: u64, width: Width) -> Option<u32> {
    let value = if width == Width::Narrow { (value & 0xffff_ffff) * 0x1_0000_0001 } else { value };
    if value == 0 || value == u64::MAX {
        return None;
    }
    // This brings the start of a run to the bottom, and so puts the zeros that end an element at the top.
    let rotation = (value & (value.wrapping_add(1))).trailing_zeros() % 64;
    let upright = value.rotate_right(rotation);
    let ones = upright.trailing_ones();
    let size = ones + upright.leading_zeros();
    let is_repeated = size.is_power_of_two() && value.rotate_right(size % 64) == value;
    is_repeated
        .then(|| (size / 64) << 12 | (rotation.wrapping_neg() % size) << 6 | (!(2 * size - 1) | (ones - 1)) & 0x3f)
}

/// The value of a float's eight-bit form: a sign, an exponent from -3 to 4, and four bits of fraction.
pub fn small_float_value(code: u8) -> f64 {
    let exponent = i32::from((code >> 4 & 7) ^ 4) - 3;
    let magnitude = f64::from(16 + code % 16) / 16.0 * 2f64.powi(exponent);
    if code >= 0x80 { -magnitude } else { magnitude }
}

/// That form, if `value` has one.
pub fn small_float(value: f64) -> Option<u8> {
    let bits = value.to_bits();
    Some((bits >> 56 & 0x80 | bits >> 48 & 0x7f) as u8).filter(|&code| small_float_value(code) == value)
}

/// Whether an access can hold `offset` as a multiple of its size.
#[inline]
pub fn is_scaled_offset(access: Access, offset: i32) -> bool {
    offset & !(0xfff << access.scale()) == 0
}

/// Whether one can hold it in bytes, as it must in order to step its base.
#[inline]
pub fn is_byte_offset(offset: i32) -> bool {
    (-256..256).contains(&offset)
}

#[inline]
pub fn is_pair_offset(access: Access, offset: i32) -> bool {
    offset % (1 << access.scale()) == 0 && (-64..64).contains(&(offset >> access.scale()))
}
