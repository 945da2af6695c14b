//! The sketch of x ⊗ x ⊗ … for a sparse x, from its entries alone.
//!
//! A sampled row of a product of transforms is the product of each factor's row times x. Each of
//! those is a sum over the entries of x, so m samples cost m operations for each entry.

use crate::error::Result;
use crate::exec::memory::{zero_matrix, zeros};
use crate::exec::simd::{Real, dispatch};
use crate::hadamard::PrunedTransform;

/// The columns of a sampled Hadamard transform, eight signs to a byte.
///
/// Column j has the signs (−1)^popcount(j & row), which are the exclusive or, over the set bits of
/// j, of that bit of each sampled row.
pub(super) struct SignPlanes {
    /// For each bit of an index, a bit for each sample.
    planes: Vec<u8>,
    bytes: usize,
}

impl SignPlanes {
    pub fn of(rows: &[usize], inputs: usize) -> Result<Self> {
        let (bytes, bits) = (rows.len().div_ceil(8), inputs.next_power_of_two().ilog2() as usize);
        let mut planes = zero_matrix::<u8>(bytes, bits)?;
        for (bit, plane) in planes.chunks_mut(bytes).enumerate() {
            for (sample, row) in rows.iter().enumerate() {
                plane[sample / 8] |= ((row >> bit & 1) as u8) << (sample % 8);
            }
        }
        Ok(Self { planes, bytes })
    }

    /// `sums` += `transform` times the vector with these `entries`. `sums` is padded to a
    /// multiple of 8.
    pub fn add_product<T: Real>(
        &self,
        transform: &PrunedTransform,
        entries: &[(usize, f64)],
        sums: &mut [T],
    ) -> Result<()> {
        static SIGNS: [[f32; 8]; 256] = {
            let (mut table, mut i) = ([[1.0; 8]; 256], 0);
            while i < 256 * 8 {
                if (i / 8) >> (i % 8) & 1 == 1 {
                    table[i / 8][i % 8] = -1.0;
                }
                i += 1;
            }
            table
        };
        let mut signs = zeros::<u8>(self.bytes)?;
        for &(j, value) in entries {
            let value = T::narrow(value * transform.entry_of_diagonal(j));
            dispatch!(|_simd| {
                signs.fill(0);
                for (bit, plane) in self.planes.chunks(self.bytes).enumerate() {
                    if j >> bit & 1 == 1 {
                        signs.iter_mut().zip(plane).for_each(|(sign, bits)| *sign ^= bits);
                    }
                }
                for (sums, &byte) in sums.as_chunks_mut::<8>().0.iter_mut().zip(&signs) {
                    let signs = &SIGNS[usize::from(byte)];
                    *sums = std::array::from_fn(|l| sums[l] + value * T::narrow(signs[l].into()));
                }
            });
        }
        Ok(())
    }
}
