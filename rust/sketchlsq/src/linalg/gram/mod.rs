//! The Gram matrix Aᵀ[A b] in one pass.
//!
//! A general product packs both operands, which here are the same. This one packs each row once,
//! applying weights and any rounding on the way, and always sums across blocks in `f64`.

pub mod centring;
mod floats;
pub mod integer;
mod narrow;
mod rows;
mod squares;

pub use rows::DEPTH;

use self::floats::Floats;
use self::rows::Rows;
use super::substitution::PackedTriangle;
use crate::error::Result;
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, Operand, Precision};

/// Up to this many columns, dot products beat packing.
const NARROW: usize = 32;

/// What the entries are rounded to, before they are multiplied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GramPrecision {
    /// 16 bits, with a scale for each column of each chunk of rows.
    Integer,
    Single,
    Double,
}

impl From<Precision> for GramPrecision {
    fn from(precision: Precision) -> Self {
        match precision {
            Precision::Single => Self::Single,
            Precision::Double => Self::Double,
        }
    }
}

/// The upper triangle of AᵀA beside Aᵀb, above a last row with the squared norms of b's columns.
///
/// Under A, that row has the squared norm of what rounding to integers changed in each column.
pub fn gram(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    precision: impl Into<GramPrecision>,
) -> Result<Matrix> {
    let (rows, precision) =
        (Rows { a: *a, b: *b, centres: None, triangle: None }, precision.into());
    let is_rounded = precision != GramPrecision::Double && a.cols() > NARROW;
    let Some(centres) = is_rounded.then(|| centring::centres(runtime, a)).transpose()?.flatten()
    else {
        return summed(runtime, rows, precision);
    };
    let scales = b.scales.map(|scales| [scales, &[1.0]].concat());
    let with_ones = Operand { ones: true, scales: scales.as_deref(), ..*b };
    let centred =
        summed(runtime, Rows { b: with_ones, centres: Some(&centres), ..rows }, precision)?;
    centring::restored(centred, &centres, b)
}

/// The upper triangle of WᵀW for W = [A b]·R⁻¹, above a row of zeros. W is never formed whole.
pub(super) fn gram_after_solve(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    triangle: &PackedTriangle,
) -> Result<Matrix> {
    summed(
        runtime,
        Rows { a: *a, b: *b, centres: None, triangle: Some(triangle) },
        GramPrecision::Double,
    )
}

fn summed(runtime: &dyn Runtime, all: Rows<'_>, precision: GramPrecision) -> Result<Matrix> {
    let (n, cols) = (all.a.rows(), all.widths().1);
    if cols <= NARROW {
        let parts = part_count(n, 4096);
        let leaf = |index| narrow::sum_dots(runtime, all.range(part(n, parts, index)));
        return runtime.reduce(n.saturating_mul(cols), parts, &leaf, &Matrix::plus);
    }
    match precision {
        GramPrecision::Integer => squares::sum(runtime, all, &integer::Integers::at_this_level()),
        GramPrecision::Single => squares::sum(runtime, all, &Floats::<f32>::at_this_level()),
        GramPrecision::Double => squares::sum(runtime, all, &Floats::<f64>::at_this_level()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::linalg::vector::dot;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise, upper};

    #[test]
    fn single_precision_keeps_the_variation_of_columns_with_a_large_mean() {
        let (entries, b) = (noise(300, 41, 0), noise(300, 2, 1));
        let a = matrix(300, 41, |i, j| entries[(i, j)] + if j == 3 { 0.0 } else { 1e4 });
        let both = beside(&a, &b);
        let mut expected = upper(&inner(&both, &both)).block(0..42, 0..43).unwrap();
        expected[(41, 42)] = dot(b.col(1), b.col(1));
        let found = gram(&Serial, &a.view().into(), &b.view().into(), Precision::Single).unwrap();
        assert_close(&found, &expected, 1e-11);
    }

    #[test]
    fn every_kernel_matches_the_explicit_product() {
        for (n, d) in [(300, 5), (300, 41), (9, 389)] {
            let (a, b) = (noise(n, d, 0), noise(n, 1, 1));
            let expected = upper(&inner(&beside(&a, &b), &beside(&a, &b)));
            for (precision, tolerance) in [(Precision::Single, 1e-6), (Precision::Double, 1e-14)] {
                at_every_level(|| {
                    let found =
                        gram(&Serial, &a.view().into(), &b.view().into(), precision).unwrap();
                    assert_close(&found, &expected, tolerance);
                });
            }
        }
    }
}
