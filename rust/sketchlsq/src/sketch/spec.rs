//! The few parameters that fix an operator.

use crate::error::{Result, require};

/// Rows are numbered in 31 bits, which leaves one for a sign.
const MOST_ROWS: usize = i32::MAX as usize;
const MOST_COLS: usize = 1 << (usize::BITS - 2);

/// All that is needed to draw an operator again.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    /// The name of its family.
    pub kind: &'static str,
    /// m.
    pub rows: usize,
    /// The factors of n: just one, unless this is a tensor operator.
    pub dims: Vec<usize>,
    /// The family's one option, if it has one. Pickles store this number.
    pub option: Option<f64>,
    /// The seed.
    pub seed: u64,
}

impl Spec {
    /// For an m × n operator.
    pub(super) fn plain(
        kind: &'static str,
        (m, n): (usize, usize),
        option: Option<f64>,
        seed: u64,
    ) -> Result<Self> {
        Self { kind, rows: m, dims: vec![n], option, seed }.checked("n", Some)
    }

    /// For a tensor operator, whose transforms lengthen each of `dims` by `pad`.
    pub(super) fn tensor(
        kind: &'static str,
        (m, dims): (usize, &[usize]),
        pad: fn(usize) -> Option<usize>,
        seed: u64,
    ) -> Result<Self> {
        require!(
            dims.len() >= 2,
            "dims",
            { expected: 2, found: dims.len() },
            "needs two or more factors, not {}",
            dims.len()
        );
        Self { kind, rows: m, dims: dims.to_vec(), option: None, seed }.checked("dims", pad)
    }

    fn checked(self, name: &'static str, pad: fn(usize) -> Option<usize>) -> Result<Self> {
        let Self { rows, dims, .. } = &self;
        require!((1..=MOST_ROWS).contains(rows), "m", "must be from 1 to {MOST_ROWS}, not {rows}");
        require!(!dims.contains(&0), name, "must be positive");

        let cols = dims.iter().try_fold(1_usize, |product, &len| product.checked_mul(pad(len)?));
        require!(
            cols.is_some_and(|cols| cols <= MOST_COLS),
            name,
            "{dims:?} is too large: with any padding, an operator has at most 2^{} columns",
            MOST_COLS.ilog2()
        );
        Ok(self)
    }

    /// n.
    pub fn cols(&self) -> usize {
        self.dims.iter().fold(1, |product, &len| len.saturating_mul(product))
    }
}
