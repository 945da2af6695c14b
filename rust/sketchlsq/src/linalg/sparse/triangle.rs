//! Rows of a sparse upper triangular R, in the order of elimination, and substitution with them.
//!
//! Columns keep their own numbers, so no vector is ever permuted. A row's first entry is its pivot.
//! If the rows cover only some pivots, R = [R₁₁ R₁₂], and the two substitutions are the first and
//! last steps of a block elimination.

use super::rows::Rows;
use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;

/// Rows between checks for an interrupt.
const STRETCH: usize = 1 << 12;

#[derive(Default)]
pub struct Triangle {
    pub parts: Vec<Rows>,
}

impl Triangle {
    /// g₁ ← R₁₁⁻ᵀg₁, and then g₂ ← g₂ − R₁₂ᵀg₁.
    pub fn forward<const L: usize>(&self, runtime: &dyn Runtime, g: &mut [[f64; L]]) -> Result<()> {
        for (part, rows) in self.stretches() {
            runtime.check()?;
            dispatch!(|_simd| for i in rows {
                let (columns, values) = part.row(i);
                let solved = g[columns[0] as usize].map(|entry| entry / values[0]);
                g[columns[0] as usize] = solved;
                for (&j, value) in columns[1..].iter().zip(&values[1..]) {
                    let old = g[j as usize];
                    g[j as usize] = std::array::from_fn(|l| old[l] - value * solved[l]);
                }
            });
        }
        Ok(())
    }

    /// x₁ ← R₁₁⁻¹(x₁ − R₁₂x₂).
    pub fn backward<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &mut [[f64; L]],
    ) -> Result<()> {
        for (part, rows) in Vec::from_iter(self.stretches()).into_iter().rev() {
            runtime.check()?;
            dispatch!(|_simd| for i in rows.rev() {
                let (columns, values) = part.row(i);
                let mut left = x[columns[0] as usize];
                for (&j, value) in columns[1..].iter().zip(&values[1..]) {
                    let known = x[j as usize];
                    left = std::array::from_fn(|l| left[l] - value * known[l]);
                }
                x[columns[0] as usize] = left.map(|entry| entry / values[0]);
            });
        }
        Ok(())
    }

    fn stretches(&self) -> impl Iterator<Item = (&Rows, std::ops::Range<usize>)> {
        self.parts.iter().flat_map(|part| pieces(0..part.len(), STRETCH).map(move |it| (part, it)))
    }

    pub fn entry_count(&self) -> usize {
        self.parts.iter().map(|part| part.indices.len()).sum()
    }
}
