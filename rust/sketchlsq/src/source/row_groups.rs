//! Sparse rows grouped by their length, and the kernel that adds their share of −AᵀA·x.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use pulp::{Scalar, Simd};

use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{Level, level, prefetch_near, vectorize};

/// Rows of up to this many entries are grouped by their length, and have loops unrolled for it.
pub const SHORT: usize = 4;
/// Entries by which the fetch of x runs ahead.
const AHEAD: usize = 24;
/// Rows between checks for an interrupt.
const STRETCH: usize = 1 << 18;

/// Group w − 1 has the rows of w entries. The last has all longer ones, and `ends` marks those.
#[derive(Default)]
pub struct Part {
    pub groups: [Group; SHORT + 1],
    pub ends: Vec<usize>,
}

#[derive(Default)]
pub struct Group {
    pub indices: Vec<u32>,
    /// Empty if all are 1.
    pub values: Vec<f64>,
}

impl Part {
    /// # Safety
    /// `slots` has 2·`lanes` entries for every index, and for one more.
    pub unsafe fn add_product(
        &self,
        runtime: &dyn Runtime,
        slots: &mut [f64],
        lanes: usize,
    ) -> Result<()> {
        macro_rules! with {
            ($simd:expr, $vectors:literal) => {
                vectorize($simd, #[inline(always)] || {
                    // SAFETY: `$vectors` of these vectors make `lanes`, so the caller vouches for the slots.
                    unsafe { self.add_groups::<_, $vectors>($simd, runtime, slots) }
                })
            };
        }
        match level() {
            _ if lanes == 1 => with!(Scalar, 1),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(simd) => with!(*simd, 1),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(simd) => with!(simd, 1),
            #[cfg(target_arch = "aarch64")]
            Level::Neon(simd) => with!(simd, 2),
            Level::Scalar(simd) => with!(simd, 4),
        }
    }

    /// # Safety
    /// `slots` has 2·N vectors for every index, and for one more.
    #[inline(always)]
    unsafe fn add_groups<S: Simd, const N: usize>(
        &self,
        simd: S,
        runtime: &dyn Runtime,
        slots: &mut [f64],
    ) -> Result<()> {
        let slots = S::as_mut_simd_f64s(slots).0.as_chunks_mut::<N>().0.as_chunks_mut::<2>().0;
        let mut sums = Sums { simd, slots, squares: [simd.splat_f64s(0.0); N] };
        macro_rules! short_rows {
            ($($width:literal),+) => {$(
                let Group { indices, values } = &self.groups[$width - 1];
                for stretch in pieces(0..indices.len(), $width * STRETCH) {
                    runtime.check()?;
                    for first in stretch.step_by($width) {
                        let row = &indices[first..][..$width];
                        for &j in indices.get(first + AHEAD..first + AHEAD + $width).unwrap_or(row) {
                            prefetch_near(sums.slots.as_ptr().wrapping_add(j as usize));
                        }
                        // SAFETY: the caller vouches for the slots.
                        unsafe { sums.add(row, values.get(first..first + $width)) };
                    }
                }
            )+};
        }
        short_rows!(1, 2, 3, 4);

        let (Group { indices, values }, mut first) = (&self.groups[SHORT], 0);
        for ends in self.ends.chunks(STRETCH / 16) {
            runtime.check()?;
            for &end in ends {
                // SAFETY: as above.
                unsafe { sums.add(&indices[first..end], values.get(first..end)) };
                first = end;
            }
        }
        let last = sums.slots.len() - 1;
        sums.slots[last][1] = sums.squares;
        Ok(())
    }
}

struct Sums<'a, S: Simd, const N: usize> {
    simd: S,
    slots: &'a mut [[[S::f64s; N]; 2]],
    squares: [S::f64s; N],
}

impl<S: Simd, const N: usize> Sums<'_, S, N> {
    /// Adds one row's share. Without `values`, they are 1.
    ///
    /// # Safety
    /// Every index has a slot.
    #[inline(always)]
    unsafe fn add(&mut self, indices: &[u32], values: Option<&[f64]>) {
        let simd = self.simd;
        for v in 0..N {
            let mut image = simd.splat_f64s(0.0);
            for (place, &j) in indices.iter().enumerate() {
                // SAFETY: the caller vouches for the index.
                let x = unsafe { self.slots.get_unchecked(j as usize) }[0][v];
                image = simd.mul_add_e_f64s(
                    simd.splat_f64s(values.map_or(1.0, |all| all[place])),
                    x,
                    image,
                );
            }
            self.squares[v] = simd.mul_add_e_f64s(image, image, self.squares[v]);
            let image = simd.neg_f64s(image);
            for (place, &j) in indices.iter().enumerate() {
                // SAFETY: as above.
                let g = &mut unsafe { self.slots.get_unchecked_mut(j as usize) }[1][v];
                *g = simd.mul_add_e_f64s(
                    simd.splat_f64s(values.map_or(1.0, |all| all[place])),
                    image,
                    *g,
                );
            }
        }
    }
}
