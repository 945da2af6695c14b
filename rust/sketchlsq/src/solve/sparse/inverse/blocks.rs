//! The rows [R W] of the Cholesky factor that belong to the blocks.
//!
//! R is block diagonal, and W lies in the columns of the Schur complement. So in a substitution no
//! row of W waits for another, and threads share them.

use crate::error::Result;
use crate::exec::memory::{collected, zeros};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::sparse::{Rows, Triangle};
use crate::solve::sparse::normal::{aligned, sum_parts};

#[derive(Default)]
pub struct Blocks {
    /// R.
    pub diagonal: Triangle,
    /// W, in the same parts and rows. Its indices are places in `reduced`.
    pub coupling: Vec<Rows>,
    pub reduced: Vec<u32>,
}

impl Blocks {
    pub fn entry_count(&self) -> usize {
        self.diagonal.entry_count() + self.coupling.iter().map(|it| it.indices.len()).sum::<usize>()
    }

    /// As [`Triangle::forward`].
    pub fn forward<const L: usize>(&self, runtime: &dyn Runtime, g: &mut [[f64; L]]) -> Result<()> {
        if self.coupling.is_empty() {
            return Ok(());
        }
        self.diagonal.forward(runtime, g)?;
        let (solved, parts) = (&*g, self.coupling.len());
        let sums =
            sum_parts(runtime, self.entry_count(), parts, self.reduced.len(), |part, sums| {
                let (r, w) = (self.diagonal.parts[part].reader(), &self.coupling[part]);
                dispatch!(|_simd| {
                    let (row, sums) = (w.reader(), &mut *sums);
                    for i in 0..w.len() {
                        row(i).scatter(solved[r(i).columns()[0] as usize], sums);
                    }
                });
                Ok(())
            })?;
        for (&j, sum) in self.reduced.iter().zip(sums) {
            g[j as usize] = std::array::from_fn(|l| g[j as usize][l] - sum[l]);
        }
        Ok(())
    }

    /// As [`Triangle::backward`].
    pub fn backward<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &mut [[f64; L]],
    ) -> Result<()> {
        let known = aligned(&collected(self.reduced.iter().map(|&j| x[j as usize]))?)?;
        let mut products = vec![Vec::new(); self.coupling.len()];
        runtime.for_each(
            self.entry_count(),
            self.coupling.iter().zip(&mut products),
            |(w, out)| {
                *out = zeros::<[f64; L]>(w.len())?;
                dispatch!(|_simd| {
                    let (row, known) = (w.reader(), &known[..]);
                    for (i, product) in out.iter_mut().enumerate() {
                        *product = row(i).dot(known);
                    }
                });
                Ok(())
            },
        )?;
        for (r, products) in self.diagonal.parts.iter().zip(products) {
            for (i, product) in products.into_iter().enumerate() {
                let own = &mut x[r.columns(i)[0] as usize];
                *own = std::array::from_fn(|l| own[l] - product[l]);
            }
        }
        self.diagonal.backward(runtime, x)
    }
}
