//! The rows whose Gram matrix is wanted, and their packing into panels.

use std::ops::Range;

use faer::MatRef;

use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::linalg::substitution::{PackedTriangle, STRIP};
use crate::matrix::{MatrixView, Operand, with_entries};

/// Rows in a packed chunk.
pub const DEPTH: usize = 256;

/// [A b], times the inverse of any triangle. Then b's columns count as A's.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub a: Operand<'a>,
    pub b: Operand<'a>,
    /// What is subtracted from each column of A before it is rounded.
    pub centres: Option<&'a [f64]>,
    pub triangle: Option<&'a PackedTriangle>,
}

impl Rows<'_> {
    /// The columns of A, and of [A b].
    pub fn widths(&self) -> (usize, usize) {
        let cols = self.a.cols() + self.b.cols();
        (if self.triangle.is_some() { cols } else { self.a.cols() }, cols)
    }

    pub fn range(&self, rows: Range<usize>) -> Self {
        Self { a: self.a.row_range(rows.clone()), b: self.b.row_range(rows), ..*self }
    }

    /// These columns of [A b]. With a triangle, they must be all.
    pub fn columns(&self, cols: Range<usize>) -> Self {
        let d = self.a.cols();
        let (left, right) =
            (cols.start.min(d)..cols.end.min(d), cols.start.max(d)..cols.end.max(d));
        Self {
            centres: self.centres.map(|centres| &centres[left.clone()]).filter(|it| !it.is_empty()),
            a: self.a.col_range(left),
            b: self.b.col_range(right.start - d..right.end - d),
            triangle: self.triangle,
        }
    }

    pub fn tile(&self, height: usize) -> Result<Scratch<f64>> {
        Scratch::new(height * self.widths().1.next_multiple_of(12))
    }

    /// Fills `tile` by columns of this `height`, with zeros below the last row.
    pub fn load(&self, tile: &mut [f64], height: usize) {
        if self.a.rows() < height {
            tile.fill(0.0);
        }
        self.a.load_columns(tile, height);
        self.b.load_columns(&mut tile[self.a.cols() * height..], height);
        self.triangle
            .inspect(|triangle| triangle.solve(&mut tile[..triangle.width * height], height));
    }

    /// As [`pack`], for at most a chunk of rows.
    pub fn pack<T: Real>(&self, chunk: &mut [T], width: usize) -> Result<()> {
        const HEIGHT: usize = 2 * STRIP;
        if let Some(centres) = self.centres {
            return self.pack_centred(centres, chunk, width);
        } else if self.triangle.is_none() {
            pack(&self.a, &self.b, chunk, 0, width);
            return Ok(());
        }
        let mut tile = self.tile(HEIGHT)?;
        for rows in pieces(0..self.a.rows(), HEIGHT) {
            self.range(rows.clone()).load(&mut tile, HEIGHT);
            let w = MatRef::from_column_major_slice_with_stride(
                &tile,
                rows.len(),
                self.widths().1,
                HEIGHT,
            );
            let w = Operand::from(MatrixView::of(w));
            pack(&w, &w.col_range(0..0), chunk, rows.start, width);
        }
        Ok(())
    }

    fn pack_centred<T: Real>(&self, centres: &[f64], chunk: &mut [T], width: usize) -> Result<()> {
        let (d, height) = (self.a.cols(), if self.a.view.is_row_major() { 8 } else { 64 });
        let mut tile = Scratch::<f64>::stale(height * d)?;
        for rows in pieces(0..self.a.rows(), height) {
            let (Self { a, b, .. }, tile) = (self.range(rows.clone()), &mut tile[..rows.len() * d]);
            let stored = a.as_rows();
            if stored.is_none() {
                a.load_rows(tile, d);
            }
            dispatch!(|_simd| for (i, row) in tile.chunks_exact_mut(d).enumerate() {
                match stored {
                    Some(all) => row
                        .iter_mut()
                        .zip(&all[i * d..])
                        .zip(centres)
                        .for_each(|((to, x), centre)| *to = x - centre),
                    None => row.iter_mut().zip(centres).for_each(|(x, centre)| *x -= centre),
                }
            });
            let centred = MatrixView::of(MatRef::from_row_major_slice(tile, rows.len(), d));
            pack(&centred.into(), &b, chunk, rows.start, width);
        }
        Ok(())
    }
}

/// Stores [A b] as panels of `width` columns, each row-major with `DEPTH` rows, from row `top`.
fn pack<T: Real>(a: &Operand<'_>, b: &Operand<'_>, chunk: &mut [T], top: usize, width: usize) {
    let (d, done) = (a.cols(), pack_whole_panels(a, &mut chunk[top * width..], width));
    let (a, d, chunk) = (a.col_range(done..d), d - done, &mut chunk[done * DEPTH..]);
    // Rows that are stored together are read together.
    for rows in pieces(0..a.rows(), if a.view.is_row_major() && done == 0 { 32 } else { DEPTH }) {
        let (a, b) = (a.row_range(rows.clone()), b.row_range(rows.clone()));
        for (panel, cols) in chunk.chunks_mut(DEPTH * width).zip(pieces(0..d + b.cols(), width)) {
            let (panel, split) =
                (&mut panel[(top + rows.start) * width..], d.clamp(cols.start, cols.end));
            if split > cols.start {
                a.col_range(cols.start..split).load_rows(panel, width);
            }
            if split < cols.end {
                b.col_range(split - d..cols.end - d)
                    .load_rows(&mut panel[split - cols.start..], width);
            }
        }
    }
}

/// The usual case: rows that are contiguous, and have no weights or scales. Gives the columns done.
fn pack_whole_panels<T: Real>(a: &Operand<'_>, chunk: &mut [T], width: usize) -> usize {
    #[inline(always)]
    fn copy<U: Real, T: Real, const WIDTH: usize>(a: MatRef<'_, U>, chunk: &mut [T]) -> usize {
        let Some(a) = a.try_as_row_major() else { return 0 };
        // A few rows at a time, so that whole cache lines are written to each panel.
        for rows in pieces(0..a.nrows(), 4) {
            for panel in 0..a.ncols() / WIDTH {
                let target = chunk[panel * DEPTH * WIDTH..].as_chunks_mut::<WIDTH>().0;
                for (to, i) in target[rows.clone()].iter_mut().zip(rows.clone()) {
                    let from = a.row(i).as_slice().as_chunks::<WIDTH>().0[panel];
                    to.iter_mut().zip(from).for_each(|(to, from)| *to = T::narrow(from.widen()));
                }
            }
        }
        a.ncols() / WIDTH * WIDTH
    }
    if a.roots.is_some() || a.scales.is_some() {
        return 0;
    }
    with_entries!(a.view, |a| dispatch!(|_simd| match width {
        12 => copy::<_, T, 12>(a, chunk),
        24 => copy::<_, T, 24>(a, chunk),
        48 => copy::<_, T, 48>(a, chunk),
        _ => 0,
    }))
}
