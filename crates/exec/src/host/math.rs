//! `math.h`, for doubles and floats. None of these sets `errno`.
//!
//! Where Rust's standard library calls the host's C library, so do these, and they agree with it to the bit. The `libm`
//! crate gives the rest. The sign of a NaN shows when it is printed, so outside their domains they give glibc's.

use super::{HostCall, Result, Table};
use kempe_ir::Scalar;
use libm::Libm;

/// A C type, as it travels in a word.
trait Word {
    fn from_word(bits: u64) -> Self;
    fn to_word(self) -> u64;
}

macro_rules! words {
    ($($ty:ty: $from:expr, $to:expr;)*) => {$(
        impl Word for $ty {
            fn from_word(bits: u64) -> Self { $from(bits) }
            fn to_word(self) -> u64 { $to(self) }
        }
    )*};
}

words! {
    f64: f64::from_bits, f64::to_bits;
    f32: |bits| f32::from_bits(bits as u32), |value: f32| value.to_bits().into();
    i32: |bits| bits as i32, |value| value as u64;
    u64: |bits| bits, |value| value;
}

/// Each row defines a function of doubles, and one of floats with `f` after its name. `F` is the type.
macro_rules! functions {
    ($call:ident; $($name:ident($($parameter:ident: $ty:ty),*) = $body:expr;)*) => {
        &[$(
            (stringify!($name), functions!(@one f64, $call, $($parameter: $ty),* => $body)),
            (concat!(stringify!($name), "f"), functions!(@one f32, $call, $($parameter: $ty),* => $body)),
        )*]
    };
    (@one $float:ty, $call:ident, $($parameter:ident: $ty:ty),* => $body:expr) => {
        |$call| {
            type F = $float;
            let [$($parameter),*] = $call.take()?;
            $(let $parameter = <$ty>::from_word($parameter);)*
            Ok($body.to_word())
        }
    };
}

pub const FUNCTIONS: Table = functions! { call;
    sqrt(x: F) = x.sqrt();
    cbrt(x: F) = x.cbrt();
    hypot(x: F, y: F) = x.hypot(y);
    pow(x: F, y: F) = x.powf(y);
    exp(x: F) = x.exp();
    exp2(x: F) = x.exp2();
    expm1(x: F) = x.exp_m1();
    log(x: F) = x.ln();
    log2(x: F) = x.log2();
    log10(x: F) = x.log10();
    log1p(x: F) = x.ln_1p();
    sin(x: F) = x.sin();
    cos(x: F) = x.cos();
    tan(x: F) = x.tan();
    asin(x: F) = x.asin();
    acos(x: F) = x.acos();
    atan(x: F) = x.atan();
    atan2(y: F, x: F) = y.atan2(x);
    sinh(x: F) = x.sinh();
    cosh(x: F) = x.cosh();
    tanh(x: F) = x.tanh();
    asinh(x: F) = Libm::<F>::asinh(x);
    acosh(x: F) = if x < 1.0 { -F::NAN } else { Libm::<F>::acosh(x) };
    atanh(x: F) = if x.abs() > 1.0 { -F::NAN } else { Libm::<F>::atanh(x) };
    erf(x: F) = Libm::<F>::erf(x);
    erfc(x: F) = Libm::<F>::erfc(x);
    tgamma(x: F) = if x < 0.0 && x == x.floor() { F::NAN } else { Libm::<F>::tgamma(x) };
    lgamma(x: F) = Libm::<F>::lgamma(x);
    fabs(x: F) = x.abs();
    copysign(x: F, y: F) = x.copysign(y);
    floor(x: F) = x.floor();
    ceil(x: F) = x.ceil();
    trunc(x: F) = x.trunc();
    round(x: F) = x.round();
    rint(x: F) = x.round_ties_even();
    nearbyint(x: F) = x.round_ties_even();
    lround(x: F) = long(x.round());
    llround(x: F) = long(x.round());
    lrint(x: F) = long(x.round_ties_even());
    llrint(x: F) = long(x.round_ties_even());
    fmod(x: F, y: F) = x % y;
    remainder(x: F, y: F) = Libm::<F>::remainder(x, y);
    fmin(x: F, y: F) = if x < y || y.is_nan() { x } else { y };
    fmax(x: F, y: F) = if x > y || y.is_nan() { x } else { y };
    fdim(x: F, y: F) = if x <= y { 0.0 } else { x - y };
    fma(x: F, y: F, z: F) = x.mul_add(y, z);
    nextafter(x: F, y: F) = Libm::<F>::nextafter(x, y);
    ldexp(x: F, exponent: i32) = Libm::<F>::scalbn(x, exponent);
    scalbn(x: F, exponent: i32) = Libm::<F>::scalbn(x, exponent);
    frexp(x: F, exponent: u64) = store_second(call, exponent, Libm::<F>::frexp(x))?;
    modf(x: F, whole: u64) = store_second(call, whole, Libm::<F>::modf(x))?;
    isnan(x: F) = i32::from(x.is_nan());
    isinf(x: F) = if x.is_infinite() { x.signum() as i32 } else { 0 };
};

/// A whole number as a `long`. As on x86-64, one that does not fit gives the most negative.
fn long(whole: impl Into<f64>) -> u64 {
    let whole: f64 = whole.into();
    (if whole.abs() < -(i64::MIN as f64) { whole as i64 } else { i64::MIN }) as u64
}

fn store_second<A, B: Word>(call: &mut HostCall, to: u64, (first, second): (A, B)) -> Result<A> {
    let scalar = if size_of::<B>() == 4 { Scalar::I32 } else { Scalar::I64 };
    call.memory.store(scalar, to, second.to_word()).map(|()| first)
}
