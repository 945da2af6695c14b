//! The sparse sign sketch, of which CountSketch is the sparsest.

use std::ops::Range;

use faer::MatRef;
use pulp::Simd;

use super::{Kernel, Kind, Sketch, Spec, debug_as_spec};
use crate::csr::Csr;
use crate::error::{Result, require};

use crate::matrix::Matrix;
use crate::memory;
use crate::operand::Operand;
use crate::panels::{Panel, Panels};
use crate::random::{Purpose, Stream};
use crate::runtime::{Runtime, part, part_count, pieces};
use crate::scratch::Scratch;
use crate::simd::{dispatch, prefetch};
use crate::view::Entries;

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
    /// `nnz` is from 1 to `m`.
    ///
    /// ```
    /// assert!(sketchlsq::SparseSign::new(8, 100, 8, 0).is_ok());
    /// assert!(sketchlsq::SparseSign::new(8, 100, 9, 0).is_err());
    /// ```
    pub fn new(m: usize, n: usize, nnz: usize, seed: u64) -> Result<Self> {
        let spec = Spec::checked(Kind::SparseSign { nnz }, m, &[n], seed)?;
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
                    input.load_row(i, &mut row);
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

/// A row number above a sign bit.
#[derive(Clone, Copy)]
pub(super) struct Entry(u32);

impl Entry {
    #[inline(always)]
    pub fn row(self) -> usize {
        (self.0 >> 1) as usize
    }

    #[inline(always)]
    pub fn sign(self) -> f64 {
        f64::from_bits(1.0_f64.to_bits() | u64::from(self.0) << 63)
    }
}

/// Draws the entries of any columns: column j uses words `j · nnz` to `(j + 1) · nnz` of its stream.
#[derive(Clone)]
pub(super) struct Buckets {
    rows: usize,
    nnz: usize,
    stream: Stream,
}

impl Buckets {
    pub fn new(rows: usize, nnz: usize, seed: u64, factor: usize) -> Self {
        Self { rows, nnz, stream: Stream::new(seed, Purpose::Buckets, factor) }
    }

    /// Floyd's algorithm, which takes a fixed number of words. Their bias is below 2⁻³².
    pub fn draw(&self, cols: Range<usize>) -> Result<Vec<Entry>> {
        const LINEAR_SEARCH: usize = 64;
        memory::ensure_available(4.0 * self.nnz as f64 * cols.len() as f64)?;
        let words = if self.nnz > LINEAR_SEARCH { self.rows.div_ceil(64) } else { 0 };
        let mut draws = self.stream.at(cols.start as u128 * self.nnz as u128);
        let (mut entries, mut seen) =
            (Vec::with_capacity(cols.len() * self.nnz), memory::zeros::<u64>(words)?);
        for _ in cols {
            let first = entries.len();

            for top in self.rows - self.nnz..self.rows {
                let word = draws.word();
                let pick = ((u128::from(word) * (top as u128 + 1)) >> 64) as usize;
                let taken = if seen.is_empty() {
                    entries[first..].iter().any(|entry: &Entry| entry.row() == pick)
                } else {
                    seen[pick / 64] >> (pick % 64) & 1 == 1
                };
                let row = if taken { top } else { pick };
                if let Some(bits) = seen.get_mut(row / 64) {
                    *bits |= 1 << (row % 64);
                }
                entries.push(Entry((row as u32) << 1 | word as u32 & 1));
            }
            if !seen.is_empty() {
                entries[first..].iter().for_each(|entry| seen[entry.row() / 64] = 0);
            }
        }
        Ok(entries)
    }
}
