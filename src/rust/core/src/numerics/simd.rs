//! The choice of vector instructions, made once at run time.

use pulp::{Arch, Simd};
use std::sync::OnceLock;

/// The best instructions of this processor, or plain ones if `ECONODE_SIMD` is `off`.
pub fn arch() -> Arch {
    static CHOSEN: OnceLock<Arch> = OnceLock::new();
    *CHOSEN.get_or_init(|| match std::env::var("ECONODE_SIMD").as_deref() {
        Ok("off") => Arch::Scalar,
        _ => Arch::new(),
    })
}

pub fn instruction_set() -> &'static str {
    if matches!(arch(), Arch::Scalar) {
        "scalar"
    } else if cfg!(target_arch = "aarch64") {
        "NEON"
    } else {
        "AVX2"
    }
}

/// The first vector of `values`, filled up with zeros if they are too few.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f64]) -> S::f64s {
    match S::as_simd_f64s(values).0.first() {
        Some(vector) => *vector,
        None => simd.partial_load_f64s(values),
    }
}

/// Writes as much of `vector` as `values` has room for.
#[inline(always)]
pub(crate) fn store<S: Simd>(simd: S, values: &mut [f64], vector: S::f64s) {
    match S::as_mut_simd_f64s(values).0.first_mut() {
        Some(first) => *first = vector,
        None => simd.partial_store_f64s(values, vector),
    }
}

/// Defines a function whose body is compiled for each instruction set, with `$simd: S` in scope.
/// Whatever the body calls on vectors must be `#[inline(always)]`, or it loses the instructions.
macro_rules! kernel {
    ($(#[$doc:meta])* $vis:vis fn $name:ident<$($life:lifetime),+ $(; $type:ident: $bound:path)?>($simd:ident, $($arg:ident: $kind:ty),*) -> $out:ty $body:block) => {
        $(#[$doc])*
        $vis fn $name<$($life),+ $(, $type: $bound)?>($($arg: $kind),*) -> $out {
            struct Call<$($life),+ $(, $type: $bound)?> { $($arg: $kind),* }
            impl<$($life),+ $(, $type: $bound)?> pulp::WithSimd for Call<$($life),+ $(, $type)?> {
                type Output = $out;
                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $simd: S) -> $out {
                    let Call { $($arg),* } = self;
                    $body
                }
            }
            $crate::numerics::simd::arch().dispatch(Call { $($arg),* })
        }
    };
}
pub(crate) use kernel;
