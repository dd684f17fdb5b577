//! The instruction sets that kernels run on, chosen at run time.

use std::{env, sync::LazyLock};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Isa(pub(crate) Kind);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Portable,
    PortableWide,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

impl Isa {
    /// The fastest instruction set of this processor, or the one that the environment variable
    /// `FEEDBACKNETS_ISA` names, such as `avx2`, if the processor has it.
    pub fn best() -> Self {
        static BEST: LazyLock<Isa> = LazyLock::new(|| {
            let (available, wanted) =
                (Isa::available(), env::var("FEEDBACKNETS_ISA").unwrap_or_default());
            *available
                .iter()
                .find(|isa| isa.name().eq_ignore_ascii_case(&wanted))
                .unwrap_or(&available[0])
        });
        *BEST
    }

    /// Every instruction set of this processor, fastest first.
    ///
    /// The last is portable code with the vector width and tile shapes of AVX-512, so that tests
    /// cover those on any machine.
    pub fn available() -> Vec<Self> {
        native().chain([Kind::Portable, Kind::PortableWide]).map(Self).collect()
    }

    /// The name to show to a user.
    pub fn name(self) -> &'static str {
        match self.0 {
            Kind::Portable => "portable",
            Kind::PortableWide => "portable, 16 lanes",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) => "AVX-512",
            #[cfg(target_arch = "aarch64")]
            Kind::Neon(_) => "NEON",
        }
    }

    /// The floats in one vector.
    pub(crate) fn lanes(self) -> usize {
        match self.0 {
            Kind::Portable => 4,
            Kind::PortableWide => 16,
            #[cfg(target_arch = "x86_64")]
            Kind::Avx2(_) => 8,
            #[cfg(target_arch = "x86_64")]
            Kind::Avx512(_) => 16,
            #[cfg(target_arch = "aarch64")]
            Kind::Neon(_) => 4,
        }
    }

    /// Whether there are 32 vector registers rather than 16.
    pub(crate) fn has_many_registers(self) -> bool {
        self.lanes() == 16 || cfg!(target_arch = "aarch64")
    }

    /// The instruction set for rows of `width` floats: half-empty AVX-512 vectors lose to AVX2.
    pub(crate) fn fitted_to(self, width: usize) -> Self {
        match (self.0, width) {
            #[cfg(target_arch = "x86_64")]
            (Kind::Avx512(simd), ..=8) => Self(Kind::Avx2(*simd)),
            _ => self,
        }
    }

    /// Lets the compiler use this instruction set in `work`, which must be `#[inline(always)]`.
    pub(crate) fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        with_simd!(self, |_simd| work())
    }
}

/// Compiles `body` for each instruction set, and runs it with the `pulp::Simd` of `isa`.
///
/// Whatever `body` calls must be `#[inline(always)]`, or it is compiled without that set.
macro_rules! with_simd {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa.0 {
            $crate::isa::Kind::Portable => $crate::isa::with_simd!(@on pulp::Scalar128b, $simd, $body),
            $crate::isa::Kind::PortableWide => $crate::isa::with_simd!(@on pulp::Scalar512b, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Kind::Avx2(simd) => $crate::isa::with_simd!(@on simd, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::isa::Kind::Avx512(simd) => $crate::isa::with_simd!(@on simd, $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::isa::Kind::Neon(simd) => $crate::isa::with_simd!(@on simd, $simd, $body),
        }
    };
    (@on $value:expr, $simd:ident, $body:expr) => {{
        let $simd = $value;
        $crate::isa::vectorize($simd, #[inline(always)] || $body)
    }};
}
pub(crate) use with_simd;

/// The bound makes `work` an `FnOnce`. Any other closure would be called through a shim that is not inlined.
#[inline(always)]
pub(crate) fn vectorize<R>(simd: impl pulp::Simd, work: impl FnOnce() -> R) -> R {
    pulp::Simd::vectorize(simd, work)
}

fn native() -> impl Iterator<Item = Kind> {
    [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(Kind::Avx512),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(Kind::Avx2),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(Kind::Neon),
        None,
    ]
    .into_iter()
    .flatten()
}
