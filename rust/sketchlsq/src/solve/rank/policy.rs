//! Which singular values count as zero.

/// Singular values of the column-scaled A below this many epsilons of the largest count as zero.
const CUTOFF_EPSILONS: f64 = 32.0;

/// Long sums of like terms, as in a constant column, round the same way each time. That can lift a
/// zero singular value of a QR factor this high, so anything below it is tested against A.
pub const QR_NOISE: f64 = 1e-12;

/// The cutoff for columns of length 1, whose entries have the relative precision `epsilon`.
pub fn cutoff(epsilon: f64) -> f64 {
    CUTOFF_EPSILONS * epsilon
}

/// A share of the largest singular value of the unscaled A, above which nothing is dropped.
pub fn unscaled_cutoff(rcond: Option<f64>, epsilon: f64, d: usize) -> f64 {
    // Scaling the columns to equal length raises the condition number by at most √d.
    rcond.unwrap_or(cutoff(epsilon) * (d as f64).sqrt())
}
