//! Rust's types for the IR's functions, and calls through them.

use crate::{Loader, Trap, host};
use kempe_ir::{AbiType, FunctionType, Scalar, Type};
use std::marker::PhantomData;

mod sealed {
    pub trait Value: Copy {
        /// How it is passed, or `None` for `()`.
        const ABI: Option<kempe_ir::AbiType>;
    }

    pub trait Signature: Copy {
        fn ty() -> kempe_ir::FunctionType;

        fn address(self) -> usize;
    }
}

/// What a [`Signature`] can take or give: an integer of up to 64 bits, a float, a raw pointer, or `()`.
///
/// Pointers, `isize` and `usize` are the IR's `i64`, and from 32 bits up, signs need not agree.
pub trait Value: sealed::Value {}

/// The type of an `extern "C" fn` of up to twelve [`Value`]s, such as `extern "C" fn(i64, f64) -> i32`.
pub trait Signature: sealed::Signature {}

pub(crate) fn type_of<F: Signature>() -> FunctionType {
    F::ty()
}

pub(crate) fn address_of(function: impl Signature) -> usize {
    function.address()
}

macro_rules! values {
    ($($(<$parameter:ident>)? [$ty:ty] $abi:expr,)*) => {$(
        impl$(<$parameter>)? Value for $ty {}

        impl$(<$parameter>)? sealed::Value for $ty {
            const ABI: Option<AbiType> = $abi;
        }
    )*};
}

values! {
    [()] None,
    [i8] Some(AbiType::Narrow(Scalar::I8)),
    [u8] Some(AbiType::Narrow(Scalar::U8)),
    [i16] Some(AbiType::Narrow(Scalar::I16)),
    [u16] Some(AbiType::Narrow(Scalar::U16)),
    [i32] Some(AbiType::Value(Type::I32)),
    [u32] Some(AbiType::Value(Type::I32)),
    [i64] Some(AbiType::Value(Type::I64)),
    [u64] Some(AbiType::Value(Type::I64)),
    [isize] Some(AbiType::Value(Type::I64)),
    [usize] Some(AbiType::Value(Type::I64)),
    [f32] Some(AbiType::Value(Type::F32)),
    [f64] Some(AbiType::Value(Type::F64)),
    <T> [*const T] Some(AbiType::Value(Type::I64)),
    <T> [*mut T] Some(AbiType::Value(Type::I64)),
}

/// A compiled function whose type in the IR is `F`. It cannot outlive its JIT.
#[derive(Clone, Copy)]
pub struct Function<'jit, F> {
    loader: &'jit Loader,
    address: usize,
    signature: PhantomData<F>,
}

impl<'jit, F> Function<'jit, F> {
    /// # Safety
    ///
    /// `address` is that of a function of the type `F`, which lasts as long as `loader`.
    pub(crate) unsafe fn new(loader: &'jit Loader, address: usize) -> Self {
        Self { loader, address, signature: PhantomData }
    }
}

impl<F> std::fmt::Debug for Function<'_, F> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} at {:#x}", std::any::type_name::<F>(), self.address)
    }
}

macro_rules! signature {
    ($($name:ident: $ty:ident),*) => {
        signature!(@ extern "C" fn($($ty),*) -> R; $($name: $ty),*);
        signature!(@ unsafe extern "C" fn($($ty),*) -> R; $($name: $ty),*);
    };
    (@ $function:ty; $($name:ident: $ty:ident),*) => {
        #[allow(clippy::too_many_arguments)]
        impl<$($ty: Value,)* R: Value> Function<'_, $function> {
            /// Calls it. A trap kills the process, as it would a native program.
            #[inline]
            pub fn call(&self, $($name: $ty),*) -> R {
                // SAFETY: The JIT is borrowed, so the code is mapped. What the code does is trusted, as the crate says.
                host::unguarded(|| unsafe { self.pointer()($($name),*) })
            }

            /// Calls it, and returns if the JIT's code traps, divides by zero, makes a bad access or overflows the stack.
            ///
            /// The first use installs handlers for the signals of those faults, which pass on any other fault. One in the
            /// host's code, the C library included, is not caught. C functions between here and the trap are left as by `longjmp`.
            pub fn try_call(&self, $($name: $ty),*) -> Result<R, Trap> {
                // SAFETY: As for `call`. The closure holds only `Copy` values, so leaving it skips no destructor.
                unsafe { self.loader.guarded(|| self.pointer()($($name),*)) }
            }

            /// The plain pointer. Calling it is sound until the JIT is dropped, except from Rust code that a
            /// [`try_call`](Self::try_call) has led to, which a trap would skip.
            #[inline]
            pub fn pointer(&self) -> unsafe extern "C" fn($($ty),*) -> R {
                // SAFETY: `new` was promised the address of such a function, so it is not null.
                unsafe { std::mem::transmute::<*const (), _>(std::ptr::with_exposed_provenance(self.address)) }
            }
        }

        impl<$($ty: Value,)* R: Value> Signature for $function {}

        impl<$($ty: Value,)* R: Value> sealed::Signature for $function {
            fn ty() -> FunctionType {
                let mut ty = FunctionType::default();
                $(ty.params.extend($ty::ABI);)*
                ty.result = R::ABI;
                ty
            }

            fn address(self) -> usize {
                self as usize
            }
        }
    };
}

signature!();
signature!(a: A);
signature!(a: A, b: B);
signature!(a: A, b: B, c: C);
signature!(a: A, b: B, c: C, d: D);
signature!(a: A, b: B, c: C, d: D, e: E);
signature!(a: A, b: B, c: C, d: D, e: E, f: F);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G, h: H);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G, h: H, i: I);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G, h: H, i: I, j: J);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G, h: H, i: I, j: J, k: K);
signature!(a: A, b: B, c: C, d: D, e: E, f: F, g: G, h: H, i: I, j: J, k: K, l: L);
