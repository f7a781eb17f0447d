//! The choice of instructions at run time.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// How wide the vectors are that this processor may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Width(u8);

#[cfg(test)]
thread_local!(static MOST: std::cell::Cell<u8> = const { std::cell::Cell::new(u8::MAX) });

impl Width {
    const UNKNOWN: Self = Self(0);
    const BASELINE: Self = Self(1);
    #[cfg(target_arch = "x86_64")]
    pub(super) const AVX2: Self = Self(2);
    #[cfg(target_arch = "x86_64")]
    pub(super) const AVX512: Self = Self(3);

    /// The widest that this processor has, and that `FLOWSIEVE_VECTORS` allows.
    #[inline(always)]
    pub fn get() -> Self {
        static KNOWN: AtomicU8 = AtomicU8::new(Width::UNKNOWN.0);
        let mut width = Self(KNOWN.load(Relaxed));
        if width == Self::UNKNOWN {
            width = Self::detect();
            KNOWN.store(width.0, Relaxed);
        }
        #[cfg(test)]
        let width = width.min(Self(MOST.get()));
        width
    }

    /// Runs `test` once with each width that this processor has.
    #[cfg(test)]
    pub fn with_each(mut test: impl FnMut()) {
        for width in Self::BASELINE.0..=Self::get().0 {
            MOST.set(width);
            test();
        }
    }

    #[cold]
    fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),+) => { $(is_x86_feature_detected!($feature))&&+ };
            }
            let most = std::env::var_os("FLOWSIEVE_VECTORS").unwrap_or_default();
            if most != "baseline" && has!("avx2", "bmi1", "bmi2", "lzcnt", "movbe", "popcnt") {
                // Processors before VBMI2 lower their clock for 512-bit instructions.
                let is_widest = has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi2");
                return if is_widest && most != "avx2" { Self::AVX512 } else { Self::AVX2 };
            }
        }
        Self::BASELINE
    }
}

/// Evaluates an expression compiled for AVX2 if this processor has it, and as built otherwise.
/// Only what is inlined into it gains. In a profile it has the name of the function around it.
///
/// `vectorised!(|vectors| ...)` adds a version for AVX-512, and gives each version its
/// [`Vectors`](super::Vectors).
macro_rules! vectorised {
    (@versions $vectors:pat_param, $work:expr, $($name:ident: $features:literal),+) => {
        'chosen: {
            $(
                #[cfg(target_arch = "x86_64")]
                if let Some($vectors) = $crate::cpu::Width::get().$name() {
                    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt", enable = $features)]
                    fn $name<T>(work: impl FnOnce() -> T) -> T {
                        work()
                    }
                    let work = $crate::cpu::once(#[inline(always)] || $work);
                    #[allow(unsafe_code, reason = "a function for some processors only")]
                    // SAFETY: `Width` has found each feature that it is compiled for.
                    break 'chosen unsafe { $name(work) };
                }
            )+
            #[inline(never)]
            fn baseline<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            let $vectors = $crate::cpu::Baseline;
            baseline(#[inline(always)] || $work)
        }
    };
    (|$vectors:pat_param| $work:expr) => {
        $crate::cpu::vectorised!(
            @versions $vectors, $work, avx512: "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2", avx2: "avx2"
        )
    };
    ($work:expr) => {
        $crate::cpu::vectorised!(@versions _, $work, avx2: "avx2")
    };
}
pub(crate) use vectorised;

/// Returns `work`. A closure may carry an attribute only as an argument.
#[inline(always)]
pub fn inlined<F>(work: F) -> F {
    work
}

/// The same for a closure that is called once. Any other kind would be called through a shim, which
/// need not be inlined.
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(work: F) -> F {
    work
}
