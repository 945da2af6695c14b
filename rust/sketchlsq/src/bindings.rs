//! What the Python extension needs. None of it is stable.

pub use crate::error::without_numbers;
pub use crate::exec::level::{cap_simd_level, check_simd_variable, simd_levels};
pub use crate::exec::memory::{ensure_available, with_room};
use crate::exec::partition::{part, part_count};
pub use crate::exec::runtime::{Runtime, Threads};
#[cfg(feature = "work-span")]
pub use crate::exec::span::{start_measuring, stop_measuring};
pub use crate::hadamard::{Direction, draw_rotation, fwht_axis_on, partial_fwht_on, rotate_on};
pub use crate::linalg::blas::prepare_thread;
pub use crate::linalg::jacobi::graded_svd;
pub use crate::linalg::tsqr::{Reduction, merge as merge_triangles};
pub use crate::matrix::{Csr, Indices, Precision, Values, from_raw_parts};
pub use crate::sketch::{
    Drawn, Spec, apply_rows_on, apply_transpose_on, as_one_factor, draw, family, khatri_rao_on,
    kron_on, sparse_powers_on, to_matrix_on,
};
pub use crate::solve::batch::{
    Coded, Rolling, Table, code_integers, solve_groups, solve_stack, solve_windows,
};
pub use crate::solve::compress::{compress, compress_and_solve, compress_for_merging};
pub use crate::solve::evidence::{Evidence, Theorem};
pub use crate::solve::factorization::Factored;
pub use crate::solve::finish::{Column, NEGLIGIBLE, OBJECTIVE_ERROR, Promise, Tolerance, verdict};
pub use crate::solve::kronecker::{
    DAMPINGS, DENSE_CORE, RANKS_TRIED, SENSITIVE, SMALL_PRODUCT, factor_without_rounding,
    solve_kronecker, solve_preconditioned,
};
pub use crate::solve::options::{effective_rcond, require_enough_rows};
pub use crate::solve::plan::{fix_priced_lanes, one_shot_size};
pub use crate::solve::rank::{
    FactorRank, Policy, RankIncrease, SINGLE_ROUNDING, factor_rank, pivoted_at_levels,
};
pub use crate::solve::route::{is_frozen, solve};
pub use crate::solve::running_qr::RunningQr;
pub use crate::solve::solution::{Algorithm, RFactor};
pub use crate::solve::sparse::effects::{Absorbed, Labels, absorb};
pub use crate::solve::statistics::{
    Identified, RESIDUAL_LEVEL, STDERR_TOLERANCE, Span, identify, rounding_residual,
    solve_with_errors, unidentified,
};
pub use crate::solve::stream::{STREAM_BUFFER, Stream};
pub use crate::source::{
    Block, Columns, Design, Grid, HeldOut, Observed, Origin, Profile, Ranges, ReducedRows, Request,
    Residual, SKETCH_EPSILON, Scaling, Smoothers, Source, TRIANGLE_EPSILON, Weighting,
    check_weights, merge_compensated, weight_roots,
};
pub use crate::tensor::mttkrp::{Slabs, gradient as khatri_rao_gradient};
pub use crate::tensor::rejection::draw_rows;
pub use crate::tensor::sampled_rows::SampledRows;
use crate::{Error, Matrix, MatrixView, Options, Solution};

/// The checks of `options` that need no data.
pub fn check_options(options: &Options<'_>) -> Result<(), Error> {
    options.check_values()
}

/// Options for a caller who will hold x in this format, and may have left the seed to chance.
pub fn host_options(precision: Precision, is_unseeded: bool) -> Options<'static> {
    Options { precision, is_unseeded, ..Options::new() }
}

/// The format that x is rounded to.
pub fn precision_of(options: &Options<'_>) -> Precision {
    options.precision
}

/// QR, unless one of `fits` took another route.
pub fn route_of<T>(fits: &crate::Fits<T>) -> Algorithm {
    fits.algorithm
}

/// A copy of `view` in `f64`.
pub fn to_matrix(view: MatrixView<'_>) -> Result<Matrix, Error> {
    crate::matrix::Operand::from(view).to_matrix()
}

/// Whether there is no infinity or NaN among `entries`.
pub fn all_finite(runtime: &dyn Runtime, entries: &[f32]) -> Result<bool, Error> {
    let parts = part_count(entries.len(), 1 << 18);
    let leaf = |index| {
        let entries = &entries[part(entries.len(), parts, index)];
        Ok(entries.iter().fold(true, |all, entry| all & entry.is_finite()))
    };
    runtime.reduce(entries.len(), parts, &leaf, &|a, b| Ok(a & b))
}

/// `copy_from_slice`, across threads. Most of its time goes to the first touch of each new page.
pub fn copy_bytes(runtime: &dyn Runtime, from: &[u8], to: &mut [u8]) -> Result<(), Error> {
    const PIECE: usize = 2 << 20;
    crate::error::require!(from.len() == to.len(), "out", "has another size than its source");
    runtime.for_each(from.len() / 32, to.chunks_mut(PIECE).zip(from.chunks(PIECE)), |(to, from)| {
        to.copy_from_slice(from);
        Ok(())
    })
}

/// The fields of a [`Solution`] that users of the crate do not see.
#[expect(missing_docs, reason = "`Solution` describes them")]
pub struct Details {
    pub algorithm: Algorithm,
    pub r_factor: Option<RFactor>,
    pub is_least_norm: bool,
    pub failure: Option<String>,
    pub rounded_columns: Option<Vec<bool>>,
}

/// Takes them out of `solution`.
pub fn details(solution: &mut Solution) -> Details {
    Details {
        algorithm: solution.algorithm,
        r_factor: solution.r_factor.take(),
        is_least_norm: solution.is_least_norm,
        failure: solution.failure.take(),
        rounded_columns: solution.rounded_columns.take(),
    }
}
