//! Sparse LDLᵀ from faer, in the approximate minimum degree order of Amestoy, Davis and Duff.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::perm::PermRef;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::{Conj, Par, Side};

use super::blas::prepare_thread;
use super::sparse_gram::SparseGram;
use crate::error::{Error, Result};
use crate::exec::memory::{ensure_available, with_room, zeros};
use crate::matrix::Matrix;

/// The pattern of a factor.
pub struct Symbolic {
    pattern: SymbolicCholesky<usize>,
    /// The column that each step eliminates.
    order: Vec<usize>,
}

pub struct Numeric {
    values: Vec<f64>,
    /// For each column of the matrix.
    pub pivots: Vec<f64>,
}

fn buffer(needs: StackReq) -> Result<MemBuffer> {
    let bytes = needs.size_bytes();
    with_room(bytes, || MemBuffer::try_new(needs))?
        .map_err(|_| Error::OutOfMemory { bytes: bytes as f64 })
}

impl Symbolic {
    /// None if a factorisation would take over `most` multiplications.
    pub fn new(gram: &SparseGram, most: f64) -> Result<Option<Self>> {
        let (d, matrix) = (gram.order(), gram.pattern());
        let (mut order, mut places) = (zeros(d)?, zeros(d)?);
        let mut scratch = buffer(amd::order_scratch::<usize>(d, gram.rows.len()))?;
        let counts = amd::order(
            &mut order,
            &mut places,
            matrix,
            Default::default(),
            MemStack::new(&mut scratch),
        );
        let Some(counts) = counts.ok().filter(|counts| counts.n_mult_subs_ldl <= most) else {
            return Ok(None);
        };
        drop(scratch);

        // Each division makes an entry of L. There is room for two factors and the pattern.
        ensure_available(40.0 * counts.n_div + 64.0 * gram.rows.len() as f64)?;
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &places, d));
        let pattern =
            factorize_symbolic_cholesky(matrix, Side::Upper, ordering, Default::default());
        Ok(pattern.ok().map(|pattern| Self { pattern, order }))
    }

    /// Factors `gram` with `added(j)` on its diagonal. None if a pivot is not positive.
    pub fn factor(
        &self,
        gram: &SparseGram,
        added: impl Fn(usize) -> f64,
    ) -> Result<Option<Numeric>> {
        prepare_thread()?;
        let mut entries = zeros(gram.values.len())?;
        entries.copy_from_slice(&gram.values);
        (0..gram.order()).for_each(|j| entries[gram.offsets[j + 1] - 1] += added(j));

        let mut values = zeros(self.pattern.len_val())?;
        let mut scratch = buffer(
            self.pattern.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
        )?;
        let (matrix, stack) =
            (SparseColMatRef::new(gram.pattern(), &entries), MemStack::new(&mut scratch));
        let plain = Default::default();
        if self
            .pattern
            .factorize_numeric_ldlt(
                &mut values,
                matrix,
                Side::Upper,
                plain,
                Par::Seq,
                stack,
                Default::default(),
            )
            .is_err()
        {
            return Ok(None);
        }

        let mut pivots = zeros(gram.order())?;
        match self.pattern.raw() {
            SymbolicCholeskyRaw::Simplicial(pattern) => {
                self.order
                    .iter()
                    .zip(pattern.col_ptr())
                    .for_each(|(&j, &first)| pivots[j] = values[first]);
            }
            SymbolicCholeskyRaw::Supernodal(pattern) => {
                let factor = SupernodalLdltRef::new(pattern, &values);
                for node in (0..pattern.n_supernodes()).map(|number| factor.supernode(number)) {
                    (0..node.val().ncols())
                        .for_each(|k| pivots[self.order[node.start() + k]] = node.val()[(k, k)]);
                }
            }
        }
        Ok(pivots.iter().all(|&pivot| pivot > 0.0).then_some(Numeric { values, pivots }))
    }

    /// `x` ← (L·D·Lᵀ)⁻¹·`x`.
    pub fn solve(&self, factor: &Numeric, x: &mut Matrix) -> Result<()> {
        prepare_thread()?;
        let mut scratch = buffer(self.pattern.solve_in_place_scratch::<f64>(x.cols, Par::Seq))?;
        let factor = LdltRef::new(&self.pattern, &factor.values);
        factor.solve_in_place_with_conj(
            Conj::No,
            x.faer_mut(),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times, with_csr};

    #[test]
    fn both_kinds_of_factor_solve_the_normal_equations() {
        for (d, least) in [(12, 0.6), (120, 0.4)] {
            let (entries, x) = (noise(3 * d, d, 0), noise(d, 2, 1));
            let a = matrix(
                3 * d,
                d,
                |i, j| if entries[(i, j)] > least { entries[(i, j)] } else { 0.0 },
            );
            with_csr(&a, |csr| {
                let gram = SparseGram::new(&Serial, &csr, &vec![1.0; d]).unwrap().unwrap();
                let symbolic = Symbolic::new(&gram, 1e9).unwrap().unwrap();
                let factor = symbolic.factor(&gram, |_| 1.0).unwrap().unwrap();
                let mut found = inner(&a, &times(&a, &x)).plus(x.clone()).unwrap();
                symbolic.solve(&factor, &mut found).unwrap();
                assert_close(&found, &x, 1e-12);
                assert!(factor.pivots.iter().all(|&pivot| pivot >= 1.0));
                assert!(Symbolic::new(&gram, 1.0).unwrap().is_none());
            });
        }
    }
}
