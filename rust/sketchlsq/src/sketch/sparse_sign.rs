//! The sparse sign embedding, of which CountSketch is the sparsest.
//!
//! Kane and Nelson, *Sparser Johnson–Lindenstrauss transforms* (2014).

use std::ops::Range;
use std::sync::Arc;

use once_cell::race::OnceBox;

use super::family::{Drawn, Family, Tails};
use super::hashing::{Buckets, Entry, Hashed};
use super::operator::delegate_sketch;
use super::spec::Spec;
use crate::error::{Result, require};
use crate::exec::memory;
use crate::exec::runtime::Runtime;
use crate::matrix::Csr;

const MOST_KEPT_BYTES: usize = 64 << 20;

/// Each column holds `nnz` entries ±1/√`nnz`, in distinct rows.
///
/// With eight entries it keeps the rank of any input at a few rows for each column. With one it is
/// CountSketch, which is cheapest but loses rank when a few rows carry whole columns.
///
/// The first product with all its columns keeps their entries, 4 bytes each, if that is at most
/// 64 MiB. Clones share them.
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
    columns: Columns,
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
        let buckets = Buckets::new(m, nnz, seed, 0);
        Ok(Self { spec, columns: Columns { count: n, buckets, kept: Arc::default() } })
    }
}

delegate_sketch!(
    SparseSign,
    columns,
    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        self.columns.accumulate_sparse(runtime, input, start, out)
    },
    fn keep_draws(&self, runtime: &dyn Runtime) -> Result<()> {
        self.columns.keep(runtime)
    }
);

#[derive(Clone)]
struct Columns {
    count: usize,
    buckets: Buckets,
    /// All the entries. Threads that race each draw them, and one copy is kept, so no lock can be
    /// left held in a forked child.
    kept: Arc<OnceBox<Vec<Entry>>>,
}

impl Columns {
    fn keep(&self, runtime: &dyn Runtime) -> Result<()> {
        let (nnz, len) = (self.buckets.nnz, self.count.saturating_mul(self.buckets.nnz));
        if self.kept.get().is_some() || len > MOST_KEPT_BYTES / size_of::<Entry>() {
            return Ok(());
        }
        // Without room for them, the entries are drawn as they are needed.
        let Ok(mut entries) = memory::zeros(len) else { return Ok(()) };
        let cols = (1_usize << 16).div_ceil(nnz);
        runtime.for_each(
            4 * len,
            entries.chunks_mut(cols * nnz).enumerate(),
            |(piece, entries)| self.buckets.fill(piece * cols, entries),
        )?;
        self.kept.get_or_init(|| Box::new(entries));
        Ok(())
    }
}

impl Hashed for Columns {
    fn sizes(&self) -> (usize, usize, usize) {
        (self.buckets.rows, self.count, self.buckets.nnz)
    }

    fn entries<'a>(
        &'a self,
        cols: Range<usize>,
        buffer: &'a mut Vec<Entry>,
    ) -> Result<&'a [Entry]> {
        let nnz = self.buckets.nnz;
        if let Some(kept) = self.kept.get() {
            return Ok(&kept[cols.start * nnz..cols.end * nnz]);
        }
        *buffer = self.buckets.draw(cols)?;
        Ok(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::MatrixView;
    use crate::matrix::testing::{
        Serial, assert_close, inner, matrix, noise, times, transpose, with_csr,
    };
    use crate::sketch::operator::{Kernel, Sketch};

    #[test]
    fn every_kernel_matches_the_drawn_entries() {
        let a = noise(50, 11, 0);
        let by_rows = transpose(&a);
        for nnz in [1, 4] {
            let sketch = SparseSign::new(7, 50, nnz, 0).unwrap();
            let mut s = matrix(7, 50, |_, _| 0.0);
            for (at, entry) in sketch.columns.buckets.draw(0..50).unwrap().iter().enumerate() {
                s[(entry.row(), at / nnz)] = entry.signed(1.0 / (nnz as f64).sqrt());
            }
            let expected = times(&s, &a);

            // Part of the columns are drawn afresh, and all of them are kept.
            let top = a.block(0..20, 0..11).unwrap();
            assert_close(
                &sketch.apply_rows(top.view(), 0).unwrap(),
                &times(&s.block(0..7, 0..20).unwrap(), &top),
                1e-14,
            );
            assert!(sketch.columns.kept.get().is_none());

            for view in [a.view(), MatrixView::row_major(&by_rows.data, 50, 11).unwrap()] {
                at_every_level(|| assert_close(&sketch.apply(view).unwrap(), &expected, 1e-14));
            }
            assert!(sketch.columns.kept.get().is_some());
            let mut out = matrix(7, 11, |_, _| 0.0);
            with_csr(&a, |a| sketch.accumulate_sparse(&Serial, &a, 0, &mut out.data).unwrap());
            assert_close(&out, &expected, 1e-14);
            assert_close(&sketch.apply_transpose(out.view()).unwrap(), &inner(&s, &out), 1e-14);
        }
    }
}
