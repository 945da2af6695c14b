//! Semidefinite Cholesky of a few columns of a Gram matrix G = AᵀA, with diagonal pivoting.
//!
//! The pivot of column j is ‖A·z‖², where z has zⱼ = 1 and fits that column by those before it. So
//! √pivot ÷ ‖D·z‖ is a singular value of the scaled A, roughly, and the column is *dependent* if
//! that is below a given level. It then gets no row in R (Higham, *Analysis of the Cholesky
//! decomposition of a semi-definite matrix*, 1990).
//!
//! z is never formed. If a random vector D·u is carried through the elimination like a right-hand
//! side, its entry j becomes zᵀD·u, whose mean square is ‖D·z‖² (Kenney and Laub, *Small-sample
//! statistical condition estimates for general matrix functions*, 1994).

use std::sync::Arc;

use super::rows::Rows;
use super::scalar::{Scalar, add_multiple};
use crate::error::Result;
use crate::exec::memory::push;
use crate::linalg::power::scrambled;

/// Lines that are solved together.
const LINES: usize = 16;

/// One entry of four such vectors.
pub type Sketch = [f64; 4];

/// Entry `j` of D·u, where u has unit variance.
#[inline(always)]
pub fn sketch_of(j: usize, norm: f64) -> Sketch {
    std::array::from_fn(|lane| 3_f64.sqrt() * norm * scrambled(j, 100 + lane))
}

/// What the pivots so far have shown.
pub struct Pivots {
    /// The σ up to which a column is dependent.
    level: f64,
    /// If some columns are more precise, the fraction of that level that each column has. Their
    /// sketches must be multiplied by it too.
    fractions: Option<Arc<[f64]>>,
    pub dependent: Vec<u32>,
    /// The least σ of the other columns.
    pub least: f64,
    /// Whether some dependent column is far from the span of those before it, and has a small σ
    /// only because those are ill conditioned. Then another order might give a higher rank.
    pub is_unsure: bool,
}

impl Pivots {
    pub fn new(level: f64, fractions: Option<Arc<[f64]>>) -> Self {
        Self { level, fractions, dependent: Vec::new(), least: 1.0, is_unsure: false }
    }

    /// Records the pivot of `column`, whose own norm is `norm`. Says whether it is independent.
    #[inline(always)]
    pub fn accepts(&mut self, column: u32, pivot: f64, norm: f64, u: &Sketch) -> Result<bool> {
        let own = self.fractions.as_ref().map_or(norm, |all| norm * all[column as usize]);
        let z_squared = (u.iter().map(|u| u * u).sum::<f64>() / 4.0).max(own * own);
        if pivot > self.level * self.level * z_squared {
            if pivot < self.least * self.least * z_squared {
                self.least = (pivot / z_squared).sqrt();
            }
            return Ok(true);
        }
        self.is_unsure |= pivot > self.level * norm * norm;
        push(&mut self.dependent, column).map(|()| false)
    }

    pub fn merge(&mut self, later: Self) -> Result<()> {
        (self.least, self.is_unsure) =
            (self.least.min(later.least), self.is_unsure | later.is_unsure);
        later.dependent.into_iter().try_for_each(|column| push(&mut self.dependent, column))
    }
}

/// Working space. A panel of w columns is stored as *lines* of w entries: first the w lines of its
/// diagonal block, and then one for each other column of G that it touches.
#[derive(Default)]
pub struct Panel<T> {
    /// The independent columns, in the order of their elimination, each with 1/√pivot.
    pub order: Vec<(usize, T)>,
    /// Row c of R within the block, without its pivot, for each column c.
    block: Vec<T>,
    is_done: Vec<bool>,
    solved: Vec<T>,
}

impl<T: Scalar> Panel<T> {
    /// Overwrites the other lines with those of R₁₂ᵀ = G₂₁R₁₁⁻¹. The panel's own `columns` have the
    /// sketches `u`, which become R₁₁⁻ᵀu.
    #[inline(always)]
    pub fn factor(
        &mut self,
        lines: &mut [T],
        (columns, norms): (&[u32], &[f64]),
        u: &mut [Sketch],
        pivots: &mut Pivots,
    ) -> Result<()> {
        let (w, zero) = (columns.len(), T::of(0.0));
        let (own, others) = lines.split_at_mut(w * w);
        let norm = |c: usize| norms[columns[c] as usize];
        self.order.clear();
        self.block.clear();
        self.block.resize(w * w, zero);
        self.is_done.clear();
        self.is_done.resize(w, false);

        for _ in 0..w {
            let relative = |c: usize| own[c * w + c].rounded() / (norm(c) * norm(c));
            let left = (0..w).filter(|&c| !self.is_done[c]);
            let c = left.reduce(|a, b| if relative(b) > relative(a) { b } else { a }).unwrap_or(0);
            self.is_done[c] = true;
            if !pivots.accepts(columns[c], own[c * w + c].rounded(), norm(c), &u[c])? {
                u[c] = [0.0; 4];
                continue;
            }
            let (inverse, row) = (own[c * w + c].inverse_root(), &mut self.block[c * w..][..w]);
            self.order.push((c, inverse));
            u[c] = u[c].map(|entry| entry * inverse.rounded());
            for j in (0..w).filter(|&j| !self.is_done[j]) {
                row[j] = own[c * w + j].times(inverse);
                u[j] = std::array::from_fn(|l| u[j][l] - row[j].rounded() * u[c][l]);
            }
            for j in (0..w).filter(|&j| !self.is_done[j]) {
                add_multiple(&mut own[j * w..][..w], row[j].negated(), row);
            }
        }

        if let (1, [(_, inverse)]) = (w, &self.order[..]) {
            others.iter_mut().for_each(|entry| *entry = entry.times(*inverse));
            return Ok(());
        }
        if w < 8 {
            others.chunks_exact_mut(w).for_each(
                #[inline(always)]
                |line| self.substitute::<1>(line),
            );
        } else {
            for lines in others.chunks_mut(LINES * w) {
                self.substitute::<LINES>(lines);
            }
        }
        Ok(())
    }

    /// Multiplies up to N `lines` by R₁₁⁻¹, side by side. A dependent column gets zero.
    #[inline(always)]
    fn substitute<const N: usize>(&mut self, lines: &mut [T]) {
        let (w, zero) = (self.is_done.len(), T::of(0.0));
        self.solved.resize(N * w, zero);
        let (solved, block) = (self.solved.as_chunks_mut::<N>().0, &self.block[..]);
        for (k, &(c, inverse)) in self.order.iter().enumerate() {
            let mut left = [zero; N];
            left.iter_mut().zip(lines.chunks_exact(w)).for_each(|(to, line)| *to = line[c]);
            for (earlier, &(pivot, _)) in solved[..k].iter().zip(&self.order) {
                let entry = block[pivot * w + c].negated();
                for (left, &earlier) in left.iter_mut().zip(earlier) {
                    *left = left.add_product(entry, earlier);
                }
            }
            for (to, left) in solved[k].iter_mut().zip(left) {
                *to = left.times(inverse);
            }
        }
        lines.fill(zero);
        for (l, line) in lines.chunks_exact_mut(w).enumerate() {
            self.order.iter().zip(&*solved).for_each(|(&(c, _), from)| line[c] = from[l]);
        }
    }

    /// Appends the panel's rows of R, rounded. `columns` names the column of each of the `lines`.
    #[inline(always)]
    pub fn emit(&self, lines: &[T], columns: &[u32], rows: &mut Rows) -> Result<()> {
        let w = self.is_done.len();
        for &(c, inverse) in &self.order {
            rows.reserve(columns.len())?;
            rows.push(columns[c], inverse.rounded().recip());
            let is_kept = |value: f64| value != 0.0;
            if w > 1 {
                let own = columns.iter().zip(&self.block[c * w..][..w]);
                rows.extend(own.map(|(&j, value)| (j, value.rounded())), is_kept);
            }
            let others = (w..columns.len()).map(|j| (columns[j], lines[j * w + c].rounded()));
            rows.extend(others, is_kept);
            rows.end_row();
        }
        Ok(())
    }
}
