//! The few parameters that fix an operator.

use super::{Fjlt, Sketch, SparseSign, Srct, Srht, TensorSketch, TensorSrct, TensorSrht};
use crate::error::{Result, require};

/// Rows are numbered in 31 bits, which leaves one for a sign.
const MOST_ROWS: usize = i32::MAX as usize;
const MOST_COLS: usize = 1 << (usize::BITS - 2);

/// An operator's distribution.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "each variant is documented on the type that it builds")]
pub enum Kind {
    Srht { replace: bool },
    Fjlt { density: Option<f64> },
    Srct,
    SparseSign { nnz: usize },
    TensorSrht,
    TensorSrct,
    TensorSketch,
}

/// All that is needed to draw an operator again.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    /// The distribution.
    pub kind: Kind,
    /// m.
    pub rows: usize,
    /// The factors of n: just one, unless this is a tensor operator.
    pub dims: Vec<usize>,
    /// The seed.
    pub seed: u64,
}

impl Spec {
    pub(super) fn checked(kind: Kind, rows: usize, dims: &[usize], seed: u64) -> Result<Self> {
        require!((1..=MOST_ROWS).contains(&rows), "m", "must be from 1 to {MOST_ROWS}, not {rows}");
        let tensor = matches!(kind, Kind::TensorSrht | Kind::TensorSrct | Kind::TensorSketch);
        let name = if tensor { "dims" } else { "n" };
        require!(!tensor || dims.len() >= 2, name, "needs two or more factors, not {}", dims.len());
        require!(!dims.contains(&0), name, "must be positive");
        let pad = |len: usize| {
            if kind == Kind::TensorSrht { len.checked_next_power_of_two() } else { Some(len) }
        };
        let cols = dims.iter().try_fold(1_usize, |product, &len| product.checked_mul(pad(len)?));
        require!(
            cols.is_some_and(|cols| cols <= MOST_COLS),
            name,
            "{dims:?} is too large: with any padding, an operator has at most 2^{} columns",
            MOST_COLS.ilog2()
        );
        Ok(Self { kind, rows, dims: dims.to_vec(), seed })
    }

    /// n.
    pub fn cols(&self) -> usize {
        self.dims.iter().fold(1, |product, &len| len.saturating_mul(product))
    }

    /// Draws the operator.
    pub fn build(&self) -> Result<Box<dyn Sketch>> {
        let (m, n, seed) = (self.rows, self.cols(), self.seed);
        Ok(match self.kind {
            Kind::Srht { replace: false } => Box::new(Srht::new(m, n, seed)?),
            Kind::Srht { replace: true } => Box::new(Srht::with_replacement(m, n, seed)?),
            Kind::Fjlt { density } => Box::new(Fjlt::new(m, n, density, seed)?),
            Kind::Srct => Box::new(Srct::new(m, n, seed)?),
            Kind::SparseSign { nnz } => Box::new(SparseSign::new(m, n, nnz, seed)?),
            Kind::TensorSrht => Box::new(TensorSrht::new(m, &self.dims, seed)?),
            Kind::TensorSrct => Box::new(TensorSrct::new(m, &self.dims, seed)?),
            Kind::TensorSketch => Box::new(TensorSketch::new(m, &self.dims, seed)?),
        })
    }
}
