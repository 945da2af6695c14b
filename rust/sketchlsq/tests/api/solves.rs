use proptest::prelude::*;
use sketchlsq::{Error, MatrixView, Method, Options, SketchKind, lstsq, lstsq_batch};

use crate::{assert_close, noise, seeded};

/// A row-major A, and b with optimum `x` and this residual norm: each row comes twice, with
/// opposite errors.
pub struct Planted {
    pub a: Vec<f64>,
    pub b: Vec<f64>,
    pub x: Vec<f64>,
    pub residual: f64,
}

impl Planted {
    pub fn new(pairs: usize, d: usize, seed: u64, repeat_a_column: bool) -> Self {
        let (mut rows, mut x, errors) = (noise(pairs * d, seed), noise(d, !seed), noise(pairs, 7));
        if repeat_a_column {
            rows.chunks_mut(d).for_each(|row| row[0] = 4.0 * row[1]);
            // Orthogonal to the null vector (1, −4, 0, …), so of least norm.
            x[0] = 4.0 * x[1];
        }
        let fitted = |row: &[f64]| row.iter().zip(&x).map(|(a, x)| a * x).sum::<f64>();
        let b = rows
            .chunks(d)
            .zip(&errors)
            .flat_map(|(row, e)| [fitted(row) + e, fitted(row) - e])
            .collect();
        let residual = errors.iter().map(|e| 2.0 * e * e).sum::<f64>().sqrt();
        Self { a: rows.chunks(d).flat_map(|row| row.repeat(2)).collect(), b, x, residual }
    }

    pub fn views(&self) -> (MatrixView<'_>, MatrixView<'_>) {
        (
            MatrixView::row_major(&self.a, self.b.len(), self.x.len()).unwrap(),
            MatrixView::column(&self.b),
        )
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_method_finds_the_planted_solution(pairs in 40..1500_usize, d in 2..30_usize, deficient: bool, seed: u64) {
        let problem = Planted::new(pairs, d, seed, deficient);
        let (a, b) = problem.views();
        let mut fits = lstsq_batch(&[(a, b)], &Options::new()).unwrap();
        for method in [Method::Auto, Method::Precondition, Method::Direct] {
            fits.push(lstsq(a, b, &Options::new().method(method).seed(seed)));
        }
        for fit in fits.into_iter().map(Result::unwrap) {
            assert_eq!((fit.rank, fit.converged), (d - usize::from(deficient), Some(true)));
            assert_close(fit.x.as_slice(), &problem.x, 1e-12);
            assert_close(&fit.residual_norms, &[problem.residual], 1e-11);
        }
        let rough = lstsq(a, b, &Options::new().eps(0.1).sketch(SketchKind::SparseSign).seed(seed)).unwrap();
        let bound = rough.residual_bound.unwrap();
        assert!(rough.residual_norms[0] / problem.residual <= bound + 1e-13 && bound <= 1.1);
    }
}

#[test]
fn the_callers_pool_does_not_change_a_bit() {
    let problem = Planted::new(10_000, 30, 0, true);
    let (a, b) = problem.views();
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| lstsq(a, b, &Options::new().method(Method::Precondition)).unwrap())
    });
    assert_eq!(one, three);
}

#[test]
fn weights_and_ridge() {
    let (a, b) =
        (MatrixView::column(&[1.0_f32, 2.0, f32::NAN]), MatrixView::column(&[3.0, 5.0, 0.0]));
    let fit = lstsq(a, b, &Options::new().weights(&[2.0, 1.0, 0.0]).ridge(2.0)).unwrap();
    assert_close(fit.x.as_slice(), &[(2.0 * 3.0 + 2.0 * 5.0) / (2.0 + 4.0 + 2.0)], 1e-15);
    assert_eq!(
        lstsq(a, b, &Options::new()),
        Err(Error::NonFinite { argument: "a", row: 2, column: 0 })
    );
    let short = lstsq(b, b, &Options::new().weights(&[1.0]));
    assert!(matches!(short, Err(Error::InvalidArgument { argument: "weights", .. })));
    assert!(lstsq_batch(&[(b, b)], &Options::new().eps(0.1)).is_err());
}

#[test]
fn absurd_sizes_are_errors() {
    let repeated = |rows, cols| MatrixView::strided(&[1.0], rows, cols, 0, 0).unwrap();
    for (n, d, k) in
        [(1 << 40, 1 << 30, 1), (2, 1 << 62, 1), (4, 2, 1 << 62), (0, 1 << 62, 1 << 62)]
    {
        let (a, b) = (repeated(n, d), repeated(n, k));
        assert!(matches!(lstsq(a, b, &Options::new()), Err(Error::OutOfMemory { .. })));
        assert!(
            lstsq_batch(&[(a, b)], &Options::new()).map_or(true, |results| results[0].is_err())
        );
    }
}

#[cfg(feature = "ndarray")]
#[test]
fn reversed_ndarray_views() {
    let a = ndarray::array![[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]];
    let b = ndarray::array![5.0, 3.0, 1.0];
    let fit = lstsq(a.slice(ndarray::s![..;-1, ..;-1]).into(), b.view().into(), &Options::new());
    assert_close(fit.unwrap().x.as_slice(), &[2.0, 1.0], 1e-14);
}

#[test]
fn the_least_norm_does_not_cost_the_fit() {
    let times = Vec::from_iter((0..3600).map(|t| 1.7e9 + f64::from(t)));
    let a = Vec::from_iter(times.iter().flat_map(|&t| [1.0, t, t + 60.0]));
    let errors = noise(3600, 0);
    let b = Vec::from_iter(times.iter().zip(&errors).map(|(t, e)| (t - 1.7e9) / 3600.0 + 1e-4 * e));
    let planted = 1e-4 * errors.iter().map(|e| e * e).sum::<f64>().sqrt();

    let (a, rhs) = (MatrixView::row_major(&a, 3600, 3).unwrap(), MatrixView::column(&b));
    for method in [Method::Auto, Method::Precondition, Method::Direct] {
        let fit = lstsq(a, rhs, &Options::new().method(method)).unwrap();
        let x = fit.x.as_slice();
        let misfit = |(t, b): (&f64, &f64)| x[0] + x[1] * t + x[2] * (t + 60.0) - b;
        let residual = times.iter().zip(&b).map(misfit).fold(0.0, f64::hypot);
        assert!(residual < 1.01 * planted && (fit.residual_norms[0] / residual - 1.0).abs() < 0.01);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_bounded_solution_meets_the_optimality_conditions(pairs in 1..60_usize, d in 2..25_usize, deficient: bool, seed: u64) {
        let problem = Planted::new(pairs, d, seed, deficient);
        let (lower, upper, ridges) = (vec![-0.1; d], vec![0.2; d], Vec::from_iter((0..d).map(|j| (j % 2) as f64)));
        let (a, b) = problem.views();
        let fit = lstsq(a, b, &Options::new().bounds(&lower, &upper).ridges(&ridges)).unwrap();
        prop_assert_eq!(fit.converged, Some(true));
        let x = fit.x.as_slice();
        let residual = |(row, b): (&[f64], &f64)| b - row.iter().zip(x).map(|(a, x)| a * x).sum::<f64>();
        let r = Vec::from_iter(problem.a.chunks(d).zip(&problem.b).map(residual));
        for j in 0..d {
            let descent = problem.a.chunks(d).zip(&r).map(|(row, r)| row[j] * r).sum::<f64>() - ridges[j] * x[j];
            prop_assert!((-0.1..=0.2).contains(&x[j]));
            prop_assert!((x[j] == 0.2 || descent < 1e-10) && (x[j] == -0.1 || descent > -1e-10));
        }
    }
}

#[test]
fn a_compressed_problem_has_the_same_solution_and_residual() {
    let problem = Planted::new(300, 7, 1, false);
    let (a, b) = problem.views();
    let (r, c) = sketchlsq::compress(a, b, Some(&[4.0; 600])).unwrap();
    let fit = lstsq(r.view(), c.view(), &Options::new()).unwrap();
    assert_eq!(r.shape(), (8, 7));
    assert_close(fit.x.as_slice(), &problem.x, 1e-12);
    assert_close(&fit.residual_norms, &[2.0 * problem.residual], 1e-12);
}

#[test]
fn bad_bounds_and_entry_points_that_take_none_are_refused() {
    let (a, options) = (MatrixView::column(&[1.0, 2.0]), Options::new());
    let good = options.bounds(&[0.0], &[1.0]);
    let errors = [
        lstsq(a, a, &options.bounds(&[0.0; 2], &[1.0])).err(),
        lstsq(a, a, &options.bounds(&[2.0], &[1.0])).err(),
        lstsq(a, a, &good.rcond(0.1)).err(),
        lstsq_batch(&[(a, a)], &good).err(),
        sketchlsq::factorize(a, &good).err(),
        sketchlsq::StreamSolver::new(1, 1, &good).err(),
        sketchlsq::kron_lstsq(&[a, a], MatrixView::column(&[1.0; 4]), &good).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::InvalidArgument { argument: "bounds", .. })));
    }
}
