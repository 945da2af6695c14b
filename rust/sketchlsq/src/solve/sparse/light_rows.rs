//! Rows of small weight, which every test in the weighted norm overlooks.
//!
//! They matter in two cases. A direction that only they determine passes for a null vector. And
//! iteration stops before it has solved for a column that lies in them. Both are measured here, with
//! the column norms D₀ that equal weights would give.

use super::inverse::Inverse;
use super::normal::Gram;
use super::reason::{Reason, Tried};
use crate::error::Result;
use crate::exec::partition::{part, part_count};
use crate::linalg::vector::{add_scaled, scaled_norm};
use crate::matrix::Matrix;
use crate::solve::problem::Problem;
use crate::source::Residual;

/// The relative error that a null vector may have in any one row.
const NULL_ERROR: f64 = 1e-9;
/// The error that an entry of D₀·x may have, relative to the largest.
const ENTRY_ERROR: f64 = 1e-10;
/// The fraction of the light columns' gradient that one round may leave.
const ROUND_REDUCTION: f64 = 1e-6;
const MOST_ROUNDS: usize = 24;

/// For a `z` that is null at this `level` in the weighted norm: the largest |aᵢᵀz| ÷ |aᵢ|ᵀ|z|, which
/// no weight changes. None if that is negligible.
pub fn residual_of_null_vector(gram: Gram<'_>, z: &[[f64; 1]], level: f64) -> Result<Option<f64>> {
    let (matrix, norms) = (gram.matrix, &gram.matrix.norms);
    let Some(even) = &matrix.even_norms else { return Ok(None) };
    let residual = if let Some(rows) = &matrix.rows {
        // Where z should be zero, it has the rounding errors of the row's heaviest column.
        let largest = z.iter().zip(norms).map(|([z], norm)| (z * norm).abs()).fold(0.0, f64::max);
        let of_row = |i| {
            let (mut sum, mut terms, mut size, mut heaviest) = (0.0, 0.0, 0.0, 0.0_f64);
            rows.for_row(i, |j, value| {
                (sum, terms) = (sum + value * z[j][0], terms + (value * z[j][0]).abs());
                (size, heaviest) = (size + value.abs() / even[j], heaviest.max(norms[j] / even[j]));
            });
            if sum == 0.0 { 0.0 } else { sum.abs() / (terms + size * largest / heaviest) }
        };
        let parts = part_count(rows.indices.len(), 1 << 17);
        let leaf = |index| Ok(part(rows.len(), parts, index).map(of_row).fold(0.0, f64::max));
        gram.runtime.reduce(rows.indices.len(), parts, &leaf, &|a, b| Ok(a.max(b)))?
    } else if let Some(problem) = gram.source {
        // A grid or an operator shows only the norm over all rows.
        let z = Matrix::from_fn(z.len(), 1, |j, _| z[j][0])?;
        let square = problem.with_equal_weights().gradient(&z, Residual::Homogeneous)?.1[0];
        square.sqrt() / scaled_norm(&z.data, even)
    } else {
        0.0
    };
    Ok((residual > NULL_ERROR.max(64.0 * level)).then_some(residual))
}

/// Goes on refining the entries of `x` whose columns lie in light rows, on their own gradient.
/// `project` takes a step to the row space.
pub fn refine_light_columns(
    problem: &Problem<'_>,
    gram: Gram<'_>,
    inverse: &Inverse,
    x: &mut Matrix,
    project: impl Fn(&mut Matrix) -> Tried<()>,
) -> Tried<()> {
    let (matrix, norms) = (gram.matrix, &gram.matrix.norms);
    let Some(even) = &matrix.even_norms else { return Ok(()) };
    let allowed = ENTRY_ERROR * matrix.epsilon / f64::EPSILON;

    // Refinement has left an error of about ε·‖D·x‖ ÷ Dⱼ in xⱼ.
    let used = (0..matrix.order()).filter(|&j| !matrix.is_empty(j));
    let lightest = used.map(|j| norms[j] / even[j]).fold(f64::INFINITY, f64::min);
    let is_accurate = |column: &[f64]| {
        matrix.epsilon * scaled_norm(column, norms)
            <= allowed * lightest * scaled_norm(column, even)
    };
    if (0..x.cols).all(|j| is_accurate(x.col(j))) {
        return Ok(());
    }

    // Steps that were too small to project in the weighted norm may not be so in these entries.
    project(x)?;
    for _ in 0..MOST_ROUNDS {
        // gⱼ ÷ Dⱼ² is the change that xⱼ would make on its own.
        let (mut g, _) = problem.gradient(x, Residual::Compensated)?;
        let mut sizes = vec![0.0_f64; x.cols];
        for (j, (g, size)) in g.columns_mut().zip(&mut sizes).enumerate() {
            let most = allowed * scaled_norm(x.col(j), even);
            for (i, entry) in g.iter_mut().enumerate() {
                if (*entry / norms[i]).abs() * even[i] <= most * norms[i] || most == 0.0 {
                    *entry = 0.0;
                }
                *size = size.hypot(*entry / norms[i]);
            }
        }
        if sizes.iter().all(|&size| size == 0.0) {
            return Ok(());
        }
        for (g, &size) in g.columns_mut().zip(&sizes).filter(|it| *it.1 > 0.0) {
            g.iter_mut().for_each(|entry| *entry /= size);
        }
        inverse.apply_to_columns(gram, &mut g, |_| (0.0, ROUND_REDUCTION))?;
        project(&mut g)?;
        if !g.is_finite() {
            break;
        }
        for (j, &size) in sizes.iter().enumerate() {
            add_scaled(x.col_mut(j), size, g.col(j));
        }
    }
    Err(Reason::Stalled { steps: MOST_ROUNDS })
}
