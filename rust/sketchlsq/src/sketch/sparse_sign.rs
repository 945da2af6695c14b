//! The sparse sign embedding, of which CountSketch is the sparsest.
//!
//! Martinsson and Tropp, *Randomized numerical linear algebra: foundations and algorithms*.

use faer::MatRef;
use pulp::Simd;

use super::buckets::{Buckets, Entry};
use super::family::{Drawn, Family, Tails};
use super::operator::{Kernel, Sketch, debug_as_spec};
use super::spec::Spec;
use crate::error::{Result, require};
use crate::exec::panels::{Panel, Panels};
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{dispatch, prefetch};
use crate::matrix::{Csr, Entries, Matrix, Operand};

/// Each column holds `nnz` entries ±1/√`nnz`, in distinct rows.
///
/// With eight entries it keeps the rank of any input at a few rows for each column. With one it is
/// CountSketch, which is cheapest but loses rank when a few rows carry whole columns.
///
/// ```
/// use sketchlsq::{Sketch, SparseSign};
///
/// let matrix = SparseSign::new(10, 3, 4, 1)?.to_matrix()?;
/// assert_eq!(matrix.as_slice().iter().filter(|x| x.abs() == 0.5).count(), 3 * 4);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct SparseSign {
    spec: Spec,
    buckets: Buckets,
}

impl SparseSign {
    /// Its option is `nnz`.
    pub(crate) const FAMILY: Family = Family {
        kind: "SparseSign",
        draw: |spec| {
            let nnz = spec.option.unwrap_or(0.0) as usize;
            Self::new(spec.rows, spec.cols(), nnz, spec.seed).map(Drawn::plain)
        },
        tails: |spec| Tails { coherence: 1.0, collisions: 4.0 / spec.option.unwrap_or(1.0) },
    };

    /// `nnz` is from 1 to `m`.
    ///
    /// ```
    /// assert!(sketchlsq::SparseSign::new(8, 100, 8, 0).is_ok());
    /// assert!(sketchlsq::SparseSign::new(8, 100, 9, 0).is_err());
    /// ```
    pub fn new(m: usize, n: usize, nnz: usize, seed: u64) -> Result<Self> {
        let spec = Spec::plain(Self::FAMILY.kind, (m, n), Some(nnz as f64), seed)?;
        require!((1..=m).contains(&nnz), "nnz", "must be from 1 to m = {m}, not {nnz}");
        Ok(Self { spec, buckets: Buckets::new(m, nnz, seed, 0) })
    }

    fn scale(&self) -> f64 {
        1.0 / (self.buckets.nnz as f64).sqrt()
    }

    /// Columns of the sketch drawn at a time.
    fn batch(&self) -> usize {
        (4096 / self.buckets.nnz).max(1)
    }

    /// With several entries a column, scattering whole rows repays transposing them first.
    fn scatters_rows(&self, input: &Operand<'_>) -> bool {
        input.view.is_row_major() || self.buckets.nnz > 2
    }

    fn dense_panel(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
    ) -> Result<Panel> {
        let (m, nnz, width) = (self.spec.rows, self.buckets.nnz, input.cols());

        // Column by column.
        if !self.scatters_rows(input) || width < 4 {
            let (mut sums, mut column) =
                (Panel::column_major(m, width)?, Scratch::new(self.batch())?);
            for rows in pieces(0..input.rows(), self.batch()) {
                runtime.check()?;
                let entries = self.buckets.draw(start + rows.start..start + rows.end)?;
                for (j, sums) in sums.data.chunks_mut(m).enumerate() {
                    input
                        .row_range(rows.clone())
                        .col_range(j..j + 1)
                        .load_columns(&mut column, rows.len());
                    for (targets, value) in entries.chunks_exact(nnz).zip(column.iter()) {
                        targets.iter().for_each(|entry| sums[entry.row()] += entry.sign() * value);
                    }
                }
            }
            return Ok(sums);
        }

        // Row by row: in place if possible, and otherwise through a tile.
        let (stride, height) = (width.next_multiple_of(8), (2048 / width).max(4));
        let (mut sums, mut tile) = (Panel::row_major(m, stride)?, Scratch::new(height * width)?);
        let in_place = match input.plain().map(|view| view.0) {
            Some(Entries::F64(a)) if nnz == 1 && a.col_stride() == 1 => Some(a),
            _ => None,
        };
        for batch in pieces(0..input.rows(), self.batch()) {
            runtime.check()?;
            let entries = self.buckets.draw(start + batch.start..start + batch.end)?;
            if let Some(a) = in_place {
                let rows = a.subrows(batch.start, batch.len());
                dispatch!(|simd| scatter_rows(simd, rows, &entries, 1, &mut sums.data, stride));
                continue;
            }
            for (rows, entries) in pieces(batch, height).zip(entries.chunks(height * nnz)) {
                let len = rows.len();
                input.row_range(rows).load_rows(&mut tile, width);
                let rows = MatRef::from_row_major_slice(&tile[..len * width], len, width);
                dispatch!(|simd| scatter_rows(simd, rows, entries, nnz, &mut sums.data, stride));
            }
        }
        Ok(sums)
    }
}

/// Adds each contiguous row of `a`, with a sign, to the `nnz` rows of `sums` that its entries name.
#[inline(always)]
fn scatter_rows<S: Simd>(
    simd: S,
    a: MatRef<'_, f64>,
    entries: &[Entry],
    nnz: usize,
    sums: &mut [f64],
    stride: usize,
) {
    let ahead = 256_usize.div_ceil(stride);
    for (i, targets) in entries.chunks(nnz).enumerate() {
        let row = a.row(i).try_as_row_major().map_or(&[][..], |row| row.as_slice());
        let ((vectors, tail), next_row) =
            (S::as_simd_f64s(row), row.as_ptr().wrapping_offset(ahead as isize * a.row_stride()));
        for (k, entry) in targets.iter().enumerate() {
            // Both streams would otherwise wait in turn, since the target rows come at random.
            let later = entries.get(i * nnz + k + ahead).unwrap_or(entry);
            let next_sum = sums.as_ptr().wrapping_add(later.row() * stride);
            let (to, to_tail) = S::as_mut_simd_f64s(&mut sums[entry.row() * stride..][..row.len()]);
            let sign = simd.splat_f64s(entry.sign());
            for (v, (to, from)) in to.iter_mut().zip(vectors).enumerate() {
                prefetch(next_sum.cast::<S::f64s>().wrapping_add(v));
                if nnz == 1 {
                    prefetch(next_row.cast::<S::f64s>().wrapping_add(v));
                }
                *to = simd.mul_add_e_f64s(sign, *from, *to);
            }
            to_tail.iter_mut().zip(tail).for_each(|(to, from)| *to += entry.sign() * from);
        }
    }
}

impl Sketch for SparseSign {}
debug_as_spec!(SparseSign);

impl Kernel for SparseSign {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn accumulate(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let m = self.spec.rows;
        let panels = Panels {
            rows: m,
            width: if self.scatters_rows(input) {
                if self.buckets.nnz == 1 { 128 } else { 64 }
            } else {
                8
            },
            lead: 0,
            most_parts: input.rows() / (16 * m / self.buckets.nnz).max(4096),
            work: input.entry_count().saturating_mul(self.buckets.nnz),
            scale: self.scale(),
            slots: None,
        };
        panels.sum_into(runtime, out, &|cols, parts, index| {
            let rows = part(input.rows(), parts, index);
            self.dense_panel(
                runtime,
                &input.col_range(cols).row_range(rows.clone()),
                start + rows.start,
            )
        })
    }

    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let (m, nnz) = (self.spec.rows, self.buckets.nnz);
        let work = (input.entry_count() + input.rows).saturating_mul(nnz);
        let parts = part_count(work, 2 * out.len()).min(16);
        let leaf = |index| {
            let (mut sums, mut row) = (Matrix::zeros(m, input.cols())?, Vec::new());
            for rows in pieces(part(input.rows, parts, index), self.batch()) {
                runtime.check()?;
                let entries = self.buckets.draw(start + rows.start..start + rows.end)?;
                for (i, targets) in rows.zip(entries.chunks(nnz)) {
                    input.load_row(i, &mut row)?;
                    for &(j, value) in &row {
                        let column = sums.col_mut(j);
                        targets
                            .iter()
                            .for_each(|entry| column[entry.row()] += entry.sign() * value);
                    }
                }
            }
            Ok(sums)
        };
        let (sums, scale) = (runtime.reduce(work, parts, &leaf, &Matrix::plus)?, self.scale());
        out.iter_mut().zip(sums.data).for_each(|(to, sum)| *to += scale * sum);
        Ok(())
    }

    fn adjoint(&self, runtime: &dyn Runtime, input: &Operand<'_>) -> Result<Matrix> {
        let (n, nnz, scale) = (self.spec.cols(), self.buckets.nnz, self.scale());
        let (mut out, values) = (Matrix::zeros(n, input.cols())?, input.to_matrix()?);
        let work = out.data.len().saturating_mul(nnz);
        runtime.for_each(
            work,
            out.data.chunks_mut(n.saturating_mul(8)).enumerate(),
            |(panel, out)| {
                for rows in pieces(0..n, self.batch()) {
                    runtime.check()?;
                    let entries = self.buckets.draw(rows.clone())?;
                    for (j, column) in out.chunks_mut(n).enumerate() {
                        let values = values.col(8 * panel + j);
                        for (to, sources) in
                            column[rows.clone()].iter_mut().zip(entries.chunks(nnz))
                        {
                            *to = scale
                                * sources.iter().map(|e| e.sign() * values[e.row()]).sum::<f64>();
                        }
                    }
                }
                Ok(())
            },
        )?;
        Ok(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::MatrixView;
    use crate::matrix::testing::{
        Serial, assert_close, inner, matrix, noise, times, transpose, with_csr,
    };

    #[test]
    fn every_kernel_matches_the_drawn_entries() {
        let a = noise(50, 11, 0);
        let by_rows = transpose(&a);
        for nnz in [1, 4] {
            let sketch = SparseSign::new(7, 50, nnz, 0).unwrap();
            let mut s = matrix(7, 50, |_, _| 0.0);
            for (at, entry) in sketch.buckets.draw(0..50).unwrap().iter().enumerate() {
                s[(entry.row(), at / nnz)] = entry.sign() * sketch.scale();
            }
            let expected = times(&s, &a);

            for view in [a.view(), MatrixView::row_major(&by_rows.data, 50, 11).unwrap()] {
                at_every_level(|| assert_close(&sketch.apply(view).unwrap(), &expected, 1e-14));
            }
            let mut out = matrix(7, 11, |_, _| 0.0);
            with_csr(&a, |a| sketch.accumulate_sparse(&Serial, &a, 0, &mut out.data).unwrap());
            assert_close(&out, &expected, 1e-14);
            assert_close(&sketch.apply_transpose(out.view()).unwrap(), &inner(&s, &out), 1e-14);
        }
    }
}
