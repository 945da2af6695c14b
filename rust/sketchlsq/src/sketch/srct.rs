//! The subsampled randomised circulant transform.
//!
//! The name is from Song, Ye, Yin and Zhang (2023), whose coordinate-wise guarantee is not claimed
//! here. The circulant is applied as a convolution, by FFT.

use super::circulant::SampledCirculant;
use super::family::{Drawn, Family, Tails};
use super::operator::{DENSE_PIECE, delegate_sketch};
use super::spec::Spec;
use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::{Csr, Matrix};
use crate::random::{Purpose, Stream};

/// P·G·D / √m: random signs, the circulant of a random ±1 vector, and m of its rows.
///
/// The C stands for circulant, not cosine. It costs two real FFTs a column for any n, and a call of
/// [`apply_rows`](crate::Sketch::apply_rows) costs that however short its block is.
///
/// ```
/// use sketchlsq::{Sketch, Srct};
///
/// let matrix = Srct::new(4, 13, 1)?.to_matrix()?;
/// assert!(matrix.as_slice().iter().all(|x| (x.abs() - 0.5).abs() < 1e-14));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct Srct {
    spec: Spec,
    circulant: SampledCirculant,
}

impl Srct {
    pub(crate) const FAMILY: Family = Family {
        kind: "SRCT",
        draw: |spec| Self::new(spec.rows, spec.cols(), spec.seed).map(Drawn::plain),
        // The circulant's eigenvalues differ in size.
        tails: |_| Tails { coherence: 2.0, collisions: 0.0 },
    };

    /// Samples `m` distinct rows, so `m` is at most `n`.
    ///
    /// ```
    /// assert!(sketchlsq::Srct::new(5, 5, 0).is_ok());
    /// assert!(sketchlsq::Srct::new(6, 5, 0).is_err());
    /// ```
    pub fn new(m: usize, n: usize, seed: u64) -> Result<Self> {
        let spec = Spec::plain(Self::FAMILY.kind, (m, n), None, seed)?;
        require!(
            m <= n,
            "m",
            { expected: n, found: m },
            "{m} distinct rows cannot be drawn from {n}"
        );
        let rows = Stream::new(seed, Purpose::Rows, 0).at(0).distinct(m, n)?;
        let scale = 1.0 / (m as f64).sqrt();
        Ok(Self {
            spec,
            circulant: SampledCirculant::new(&mut Vec::new(), n, rows, (seed, 0), scale)?,
        })
    }
}

delegate_sketch!(
    Srct,
    circulant,
    /// A circulant costs the same however few rows it is given, so it gets whole columns.
    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let group = (DENSE_PIECE / input.rows.max(1)).max(2);
        let outputs = out.chunks_mut(group.saturating_mul(self.spec.rows));
        for (columns, out) in input.to_columns()?.chunks(group).zip(outputs) {
            let mut dense = Matrix::zeros(input.rows, columns.len())?;
            for (column, entries) in dense.columns_mut().zip(columns) {
                entries.iter().for_each(|&(i, value)| column[i] += value);
            }
            self.circulant.accumulate(runtime, &dense.view().into(), start, out)?;
        }
        Ok(())
    }
);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, matrix, noise, times, with_csr};
    use crate::sketch::operator::{Kernel, Sketch};

    #[test]
    fn the_fft_matches_the_explicit_circulant() {
        // One length is transformed as it is, and one is padded.
        for n in [12, 13] {
            let (sketch, a) = (Srct::new(5, n, 0).unwrap(), noise(n, 3, 0));
            let SampledCirculant { rows, signs, generator, scale, .. } = &sketch.circulant;
            let s = matrix(5, n, |i, j| {
                scale * (-1_f64).powi((generator[(rows[i] + n - j) % n] + signs[j]).into())
            });
            assert_close(&sketch.apply(a.view()).unwrap(), &times(&s, &a), 1e-14);
            assert_close(&sketch.to_matrix().unwrap(), &s, 1e-14);

            let mut out = matrix(5, 3, |_, _| 0.0);
            with_csr(&a, |a| sketch.accumulate_sparse(&Serial, &a, 0, &mut out.data).unwrap());
            assert_close(&out, &times(&s, &a), 1e-14);
        }
    }
}
