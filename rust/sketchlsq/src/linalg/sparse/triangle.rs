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
            dispatch!(|_simd| {
                let (row, g) = (part.reader(), &mut *g);
                for i in rows {
                    let ((j, pivot), others) = row(i).split_first();
                    let solved: [f64; L] = std::array::from_fn(|l| g[j][l] / pivot);
                    g[j] = solved;
                    others.scatter(std::array::from_fn(|l| -solved[l]), g);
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
            dispatch!(|_simd| {
                let (row, x) = (part.reader(), &mut *x);
                for i in rows.rev() {
                    let ((j, pivot), others) = row(i).split_first();
                    let known = others.dot(x);
                    x[j] = std::array::from_fn(|l| (x[j][l] - known[l]) / pivot);
                }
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
