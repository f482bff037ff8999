//! The digits of a double, as `printf`'s `%f`, `%e`, `%g` and `%a` give them.

/// No double has a digit other than zero this far past its point.
const MOST_DECIMALS: usize = 1100;
const FRACTION_BITS: usize = f64::MANTISSA_DIGITS as usize - 1;
const DEFAULT_PRECISION: usize = 6;

/// The text of a finite `magnitude`, in lower case and without a sign or `0x`. `is_alternate` is the flag `#`.
pub fn finite(magnitude: f64, conversion: u8, precision: Option<usize>, is_alternate: bool) -> String {
    let decimals = precision.unwrap_or(DEFAULT_PRECISION);
    let (mut digits, exponent) = match conversion {
        b'a' => hexadecimal(magnitude, precision),
        b'f' => (fixed(magnitude, decimals), None),
        b'e' => scientific(magnitude, decimals),
        _ => general(magnitude, decimals.max(1)),
    };
    if is_alternate && !digits.contains('.') {
        digits.push('.');
    } else if !is_alternate && conversion == b'g' && digits.contains('.') {
        digits.truncate(digits.trim_end_matches('0').trim_end_matches('.').len());
    }
    match exponent {
        None => digits,
        Some(exponent) if conversion == b'a' => format!("{digits}p{exponent:+}"),
        Some(exponent) => format!("{digits}e{exponent:+03}"),
    }
}

fn fixed(magnitude: f64, decimals: usize) -> String {
    let exact = decimals.min(MOST_DECIMALS);
    format!("{magnitude:.exact$}") + &"0".repeat(decimals - exact)
}

fn scientific(magnitude: f64, decimals: usize) -> (String, Option<i64>) {
    let exact = decimals.min(MOST_DECIMALS);
    let text = format!("{magnitude:.exact$e}");
    let (digits, exponent) = text.split_once('e').unwrap_or_default();
    (digits.to_string() + &"0".repeat(decimals - exact), exponent.parse().ok())
}

fn general(magnitude: f64, significant: usize) -> (String, Option<i64>) {
    match scientific(magnitude, significant - 1) {
        (_, Some(exponent)) if (-4..significant as i64).contains(&exponent) => {
            (fixed(magnitude, (significant as i64 - 1 - exponent) as usize), None)
        }
        // When only rounding makes a number too large for `%f`, glibc drops its zeros even under `#`.
        (_, Some(exponent))
            if exponent == significant as i64 && scientific(magnitude, MOST_DECIMALS).1 < Some(exponent) =>
        {
            ("1".into(), Some(exponent))
        }
        other => other,
    }
}

/// As in glibc, a subnormal starts with 0, and rounding may leave 2 in front.
fn hexadecimal(magnitude: f64, precision: Option<usize>) -> (String, Option<i64>) {
    const DIGITS: usize = FRACTION_BITS / 4;
    let biased = (magnitude.to_bits() >> FRACTION_BITS) as i64;
    let mut significand = magnitude.to_bits() & ((1 << FRACTION_BITS) - 1) | u64::from(biased > 0) << FRACTION_BITS;
    let wanted = precision.unwrap_or(DIGITS.saturating_sub(significand.trailing_zeros() as usize / 4));
    let kept = wanted.min(DIGITS);
    if let dropped @ 1.. = 4 * (DIGITS - kept) {
        significand = (significand + (1 << (dropped - 1)) - 1 + (significand >> dropped & 1)) >> dropped;
    }
    let mut digits = format!("{significand:00$x}", kept + 1) + &"0".repeat(wanted - kept);
    if wanted > 0 {
        digits.insert(1, '.');
    }
    (digits, Some(if magnitude == 0.0 { 0 } else { biased.max(1) - i64::from(f64::MAX_EXP - 1) }))
}
