//! Transposes blocks of 8 × 8 entries in vector registers.

use faer::MatRef;

use crate::exec::simd::Real;

/// Copies row i of the column-major `source` to `tile[i * stride..]`, as far as whole blocks reach.
/// Gives the numbers of rows and columns copied, which are zero where there is no such kernel.
pub(super) fn transpose_blocks<U: Real, T: Real>(
    _source: MatRef<'_, U>,
    _tile: &mut [T],
    _stride: usize,
) -> (usize, usize) {
    #[cfg(target_arch = "x86_64")]
    {
        use crate::exec::level::{Level, level};
        if _source.row_stride() == 1 && matches!(level(), Level::Avx2(_) | Level::Avx512(_)) {
            // SAFETY: both levels include AVX2.
            return unsafe { avx2::transpose_blocks(_source, _tile, _stride) };
        }
    }
    (0, 0)
}

#[cfg(target_arch = "x86_64")]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{MatRef, Real};
    use crate::exec::partition::pieces;
    use crate::exec::simd::prefetch;

    #[target_feature(enable = "avx2")]
    pub fn transpose_blocks<U: Real, T: Real>(
        source: MatRef<'_, U>,
        tile: &mut [T],
        stride: usize,
    ) -> (usize, usize) {
        let (rows, cols, step) =
            (source.nrows() / 8 * 8, source.ncols() / 8 * 8, source.col_stride());
        if rows == 0 || cols == 0 {
            return (0, 0);
        }
        assert!(source.row_stride() == 1 && (rows - 1) * stride + cols <= tile.len());
        for band in pieces(0..rows, 256) {
            for j in (0..cols).step_by(8) {
                for i in band.clone().step_by(8) {
                    // SAFETY: the block at (i, j) lies within `rows` and `cols`, in both matrices.
                    unsafe {
                        let (from, to) =
                            (source.ptr_inbounds_at(i, j), tile.as_mut_ptr().add(i * stride + j));
                        for k in 8..16 {
                            prefetch(from.wrapping_offset(k * step));
                        }
                        block(from, step, to, stride);
                    }
                }
            }
        }
        (rows, cols)
    }

    /// # Safety
    /// Eight runs of eight entries can be read at `from`, and written at `to`, at their strides.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn block<U: Real, T: Real>(from: *const U, step: isize, to: *mut T, stride: usize) {
        // Half a vector of `T`, from entry `i` of run `j`.
        let half = |i: usize, j: usize| -> __m128 {
            let mut entries = [T::zeroed(); 4];
            for k in 0..16 / size_of::<T>() {
                // SAFETY: it is called with j < 8, and for entries below 8.
                entries[k] =
                    T::narrow(unsafe { *from.offset(j as isize * step).add(i + k) }.widen());
            }
            bytemuck::pod_read_unaligned(&bytemuck::bytes_of(&entries)[..16])
        };
        // SAFETY: it is called with i < 8, and for entries below 8.
        let store = |i: usize, j: usize, vector| unsafe {
            _mm256_storeu_ps(to.add(i * stride + j).cast(), vector)
        };

        // Loading the halves of a vector from different runs spares all shuffles across them.
        let pair = |i, low, high| _mm256_set_m128(half(i, high), half(i, low));
        if size_of::<T>() == 4 {
            for i in [0, 4] {
                let (a, b, c, d) = (pair(i, 0, 4), pair(i, 1, 5), pair(i, 2, 6), pair(i, 3, 7));
                let (ab, cd) = (_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d));
                store(i, 0, _mm256_shuffle_ps::<0x44>(ab, cd));
                store(i + 1, 0, _mm256_shuffle_ps::<0xEE>(ab, cd));
                let (ab, cd) = (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d));
                store(i + 2, 0, _mm256_shuffle_ps::<0x44>(ab, cd));
                store(i + 3, 0, _mm256_shuffle_ps::<0xEE>(ab, cd));
            }
        } else {
            for i in [0, 2, 4, 6] {
                for j in [0, 4] {
                    let (a, b) = (cast(pair(i, j, j + 2)), cast(pair(i, j + 1, j + 3)));
                    store(i, j, cast(_mm256_unpacklo_pd(a, b)));
                    store(i + 1, j, cast(_mm256_unpackhi_pd(a, b)));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::copy_lines;

    fn check<U: Real, T: Real>() {
        let entries = Vec::from_iter((0..21 * 19).map(|at| U::narrow(f64::from(at))));
        let mut tile = vec![T::narrow(-1.0); 21 * 20];
        copy_lines(MatRef::from_column_major_slice(&entries, 21, 19), &mut tile, 20);
        for (at, entry) in tile.iter().enumerate() {
            let (i, j) = (at / 20, at % 20);
            assert_eq!(entry.widen(), if j < 19 { (i + 21 * j) as f64 } else { -1.0 });
        }
    }

    #[test]
    fn blocks_and_edges_are_transposed_between_any_precisions() {
        let checks = [check::<f32, f32>, check::<f32, f64>, check::<f64, f32>, check::<f64, f64>];
        at_every_level(|| checks.iter().for_each(|check| check()));
    }
}
