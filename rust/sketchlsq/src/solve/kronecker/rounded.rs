//! Factors whose columns differ in precision.
//!
//! A null vector z of one factor gives the product the null vectors z ⊗ v. So each factor's own
//! triangle decides. With Z the vectors that are null but for rounding, the factor A is replaced by
//! A·(I − Z·Z⁺). That makes them null exactly, and leaves A·x as it is for the x of least norm.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::blas::{self, product};
use crate::linalg::householder::thin_qr;
use crate::linalg::vector::{add_scaled, norm};
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::solve::dense::factor::Factor;
use crate::solve::dense::qr::read_triangle;
use crate::solve::dense::rank::Dependence;
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::rank::{Policy, QR_NOISE, RankIncrease, rounded_columns};
use crate::solve::solution::Solution;
use crate::source::{Block, Observed};

/// A·(I − Z·Z⁺), or None if Z is empty. Any `support` is 1 for the rows that count, and else 0.
pub fn factor_without_rounding(
    runtime: &dyn Runtime,
    a: MatrixView<'_>,
    support: Option<&[f64]>,
    is_single: &[bool],
) -> Result<Option<Matrix>> {
    let block = Block::new(a.into(), a.col_range(0..0), support, false, 0)?;
    let options = Options::new().single_columns(is_single);
    let mut problem = Problem::posed(runtime, &block, &options)?;
    let Some(is_rounded) = rounded_columns(&problem)? else { return Ok(None) };
    let triangle = read_triangle(&mut problem, &options)?;
    let factor = Factor::from_triangle(&problem, triangle)?;
    let Some(mut dependence) = Dependence::of_rounded_columns(runtime, &factor, &is_rounded)?
    else {
        return Ok(None);
    };
    if dependence.null_residual() <= QR_NOISE {
        return Ok(None);
    }
    dependence.clear_noise(runtime, QR_NOISE)?;
    let z = dependence.null_vectors(&problem.unscaled_norms(&factor.norms))?;

    // Z⁺ = R⁻¹Qᵀ. A·Z is formed from Z itself, whose small entries Q would lose.
    let (q, r) = thin_qr(runtime, z.copy()?)?;
    let mut inverse = q.transposed()?;
    blas::solve(runtime, r.faer(), inverse.faer_mut())?;
    let mut exact = Operand::from(a).to_matrix()?;
    let image = product(runtime, exact.faer(), z.faer())?;
    add_scaled(&mut exact.data, -1.0, &product(runtime, image.faer(), inverse.faer())?.data);
    Ok(Some(exact))
}

/// `solve` with those factors, or with the given ones where the fit then passes the χ² test.
pub fn solve_at_own_precisions(
    runtime: &dyn Runtime,
    factors: &[MatrixView<'_>],
    b: MatrixView<'_>,
    mut is_single: &[bool],
    solve: impl Fn(&[MatrixView<'_>]) -> Result<Solution>,
) -> Result<Solution> {
    let full = solve(factors)?;
    let mut changed = Vec::new();
    for &factor in factors {
        let own = is_single.split_off(..factor.shape().1).unwrap_or_default();
        changed.push(factor_without_rounding(runtime, factor, None, own)?);
    }
    if changed.iter().all(Option::is_none) {
        return Ok(full);
    }
    let views =
        changed.iter().zip(factors).map(|(new, &old)| new.as_ref().map_or(old, Matrix::view));
    let mut found = solve(&Vec::from_iter(views))?;

    let (policy, ranks) =
        (Policy::for_rounded_columns(Observed::alike(b.shape().0)), (found.rank, full.rank));
    for j in 0..found.x.cols {
        let rhs_norm = norm(&Operand::from(b.col_range(j..j + 1)).to_matrix()?.data);
        let increase = RankIncrease::of_rounding(
            ranks,
            found.residual_norms[j],
            full.residual_norms[j],
            rhs_norm,
        );
        if policy.is_significant(&increase, 1.0) {
            found.take_column(&full, j);
        }
    }
    Ok(found)
}
