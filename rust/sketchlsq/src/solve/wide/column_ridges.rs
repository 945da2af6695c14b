//! A wide problem with a ridge λⱼ for each column.
//!
//! In the variables zⱼ = √λⱼ·xⱼ the penalty is ‖z‖², and the matrix is S = A·Λ^(−1/2). That is
//! Tikhonov's problem in standard form (Eldén, *Algorithms for the regularization of
//! ill-conditioned least squares problems*, 1977), which the other wide routes solve.
//!
//! The columns F that have little or no penalty cannot be scaled so. They are eliminated by the
//! Frisch–Waugh–Lovell theorem: S is fitted to each column of [F b], and the residuals of those
//! fits form a small problem for F's part of x.

use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::householder::triangularize;
use crate::linalg::operand_product;
use crate::linalg::vector::{Upper, add_scaled, multiply, scaled_norm};
use crate::matrix::{Matrix, Operand};
use crate::solve::dense::qr::{read_triangle, reveal_exactly};
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::finish::{Candidate, Subsolver, round_entrywise};
use crate::solve::iterate::Preconditioner;
use crate::solve::iterate::Refined;
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;

use crate::exec::runtime::Runtime;
use crate::source::{Block, Columns, Design, Profile, Request, Residual, Scaling, Source};

/// Columns up to which QR of the stacked problem is as quick.
const LEAST_COLS: usize = 256;
/// A column of S this many times the median norm would dominate S·Sᵀ, and so joins F.
const DOMINANT: f64 = 1e3;
/// ‖D⁻¹g‖∞ ÷ (‖r‖ + ‖D·x‖) above which the change of variables has lost digits.
const MOST_GRADIENT: f64 = 1e-11;

pub fn suits(problem: &Problem<'_>, options: &Options<'_>) -> bool {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    problem.ridges.is_some() && options.rcond.is_none() && n > 0 && d > (2 * n).max(LEAST_COLS)
}

pub fn solve(
    problem: &mut Problem<'_>,
    options: &Options<'_>,
    solve: Subsolver,
) -> Result<Candidate> {
    // A plain matrix is read in place. √n times a column's largest entry stands for its norm.
    let (runtime, n, d, k) =
        (problem.runtime, problem.profile.rows, problem.profile.cols, problem.profile.rhs);
    problem.equilibrate(Columns::All)?;
    let copy;
    let (a, b) = match problem.dense() {
        Some((a, b)) if a.plain().is_some() && problem.scales.is_none() => (a, b),
        _ => {
            copy = read_triangle(problem, options)?;
            let both = Operand::from(copy.view());
            (both.col_range(0..d), both.col_range(d..d + k))
        }
    };
    let roots = Vec::from_iter((0..d).map(|j| problem.penalty_root(j)));
    let magnitudes = Vec::from_iter((0..d).map(|j| problem.magnitude(j) * (n as f64).sqrt()));
    let free = free_columns(&magnitudes, &roots);
    let mut units = Vec::from_iter(roots.iter().map(|root| root.recip()));
    free.iter().for_each(|&j| units[j] = 0.0);

    // 1. An orthonormal basis F·B, with the rows of F's own penalty, on the x of least norm.
    let mut f = Matrix::zeros(n + free.len(), free.len())?;
    for (place, (column, &j)) in f.columns_mut().zip(&free).enumerate() {
        a.col_range(j..j + 1).load_columns(column, n);
        column[n + place] = roots[j];
    }
    let basis = least_norm_basis(problem, &f)?;
    let below = Matrix::zeros(free.len(), k)?;
    let mut left = product(runtime, f.faer(), basis.faer())?
        .beside(&b.to_matrix()?.stacked(&below)?.data, k)?;

    // 2. C is the ridge fit of S to each column of [F·B b].
    let s = Operand { scales: Some(&units), ..a };
    let fit = ridge_fit(problem, s, &left.block(0..n, 0..left.cols)?, options, solve)?;
    let (is_certified, Candidate { x: c, provenance, .. }) = (fit.meets(None), fit);

    // 3. Its residuals, above the rows of its penalty, are a small problem for F's part y.
    let fitted = operand_product::product(runtime, &s, &c)?;
    left.columns_mut().enumerate().for_each(|(j, column)| add_scaled(column, -1.0, fitted.col(j)));
    let rank = basis.cols;
    let triangle = triangularize(runtime, left.stacked(&c)?, rank)?;
    let mut y = triangle.block(0..rank, rank..rank + k)?;
    y.columns_mut().for_each(|column| Upper(&triangle).solve(column));

    // 4. x is b's fit, less that of F·B·y.
    let mut x = c.block(0..d, rank..rank + k)?;
    add_scaled(&mut x.data, -1.0, &product(runtime, c.faer().subcols(0, rank), y.faer())?.data);
    let own = product(runtime, basis.faer(), y.faer())?;
    for (j, column) in x.columns_mut().enumerate() {
        multiply(column, &units);
        free.iter().zip(own.col(j)).for_each(|(&i, &value)| column[i] = value);
    }

    // The evidence is that of the fit in standard form. A large gradient in x would refute it.
    let norms = Vec::from_iter(
        magnitudes.iter().zip(&roots).map(|(magnitude, root)| magnitude.hypot(*root)),
    );
    let (g, objectives) = problem.gradient(&x, Residual::Plain)?;
    let is_stationary = |j: usize| {
        let most = MOST_GRADIENT * (objectives[j].sqrt() + scaled_norm(x.col(j), &norms));
        g.col(j).iter().zip(&norms).all(|(slope, norm)| slope.abs() <= most * norm)
    };
    let stands = is_certified && (0..k).all(is_stationary);
    let refined = Refined::new(x, objectives, Evidence::Proved(Theorem::StandardForm), 0)
        .certified_if(stands);
    let candidate = round_entrywise(problem, refined, &norms, options.precision)?;
    Ok(Candidate { rank: d - free.len() + rank, provenance, ..candidate })
}

fn free_columns(magnitudes: &[f64], roots: &[f64]) -> Vec<usize> {
    // A column with no penalty gets infinity or NaN.
    let ratios =
        Vec::from_iter(magnitudes.iter().zip(roots).map(|(magnitude, root)| magnitude / root));
    let mut known = Vec::from_iter(ratios.iter().copied().filter(|ratio| ratio.is_normal()));
    known.sort_unstable_by(f64::total_cmp);
    let most = DOMINANT * known.get(known.len() / 2).map_or(1.0, |usual| usual.max(1.0));
    (0..magnitudes.len()).filter(|&j| ratios[j].is_nan() || ratios[j] > most).collect()
}

fn least_norm_basis(whole: &Problem<'_>, f: &Matrix) -> Result<Matrix> {
    if f.cols == 0 {
        return Matrix::zeros(0, 0);
    }
    let block = Block::of(f.view().into());
    let mut problem = Problem::new(whole.runtime, &block, 0.0);
    problem.profile.epsilon = whole.profile.epsilon;
    let triangle = triangularize(whole.runtime, f.copy()?, f.cols)?;
    let inverse = reveal_exactly(&problem, triangle, None)?.subspace.preconditioner;
    inverse.apply(whole.runtime, &Matrix::identity(inverse.rank())?)
}

/// The fit of `s` to `targets` with a ridge of 1, in the units of those two.
fn ridge_fit(
    whole: &Problem<'_>,
    s: Operand<'_>,
    targets: &Matrix,
    options: &Options<'_>,
    solve: Subsolver,
) -> Result<Candidate> {
    let method = if options.method == Method::Direct { Method::Direct } else { Method::Auto };
    let block = Block::new(Design::Dense(s), targets.view(), None, false, 0)?;
    let source = StandardForm { block, units: s.scales.unwrap_or_default() };
    let mut problem = Problem::new(whole.runtime, &source, 1.0);
    let fit = solve(&mut problem, &Options::new().method(method))?;
    Ok(Candidate { x: problem.restore(fit.x)?, ..fit })
}

/// S, never formed. A block has one set of column scales, so a route's own are merged with S's.
struct StandardForm<'a> {
    block: Block<'a>,
    units: &'a [f64],
}

impl Source for StandardForm<'_> {
    fn profile(&self) -> Profile {
        self.block.profile()
    }

    fn read(&self, runtime: &dyn Runtime, request: Request<'_>, by: Scaling<'_>) -> Result<Matrix> {
        let mut both = by.columns.map(<[f64]>::to_vec);
        both.iter_mut().for_each(|scales| multiply(scales, self.units));
        self.block.read(runtime, request, Scaling { columns: both.as_deref(), ..by })
    }

    fn in_memory(&self) -> Option<(Design<'_>, Operand<'_>)> {
        self.block.in_memory()
    }
}
