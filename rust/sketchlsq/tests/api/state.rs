//! The solvers that keep something between calls.

use proptest::prelude::*;
use sketchlsq::{CsrView, Error, MatrixView, Method, Options, StreamSolver, factorize};

use crate::solves::Planted;
use crate::{assert_close, seeded};

fn streamed(problem: &Planted, height: usize, options: &Options<'_>) -> StreamSolver {
    let d = problem.x.len();
    let mut stream = StreamSolver::new(d, 1, options).unwrap();
    for (a, b) in problem.a.chunks(height * d).zip(problem.b.chunks(height)) {
        stream.push(MatrixView::row_major(a, b.len(), d).unwrap(), MatrixView::column(b)).unwrap();
    }
    stream
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn they_find_the_planted_solution(pairs in 40..600_usize, d in 2..20_usize, height in 1..99_usize, deficient: bool, seed: u64) {
        let problem = Planted::new(pairs, d, seed, deficient);
        let (a, b) = problem.views();
        let kept = factorize(a, &Options::new()).unwrap();
        for fit in [kept.solve(b), streamed(&problem, height, &Options::new()).solve()] {
            let fit = fit.unwrap();
            assert_eq!((fit.rank, fit.converged), (d - usize::from(deficient), Some(true)));
            assert_close(fit.x.as_slice(), &problem.x, 1e-12);
            assert_close(&fit.residual_norms, &[problem.residual], 1e-11);
        }
    }
}

#[test]
fn a_sketched_stream_meets_eps_however_it_is_cut() {
    let problem = Planted::new(2000, 5, 0, false);
    let [one, other] = [7, 4000].map(|height| {
        streamed(&problem, height, &Options::new().eps(0.1).seed(3)).solve().unwrap()
    });
    assert_eq!((&one, one.method, one.converged), (&other, Method::Sketch, None));
    let fitted = problem
        .a
        .chunks(5)
        .map(|row| row.iter().zip(one.x.as_slice()).map(|(a, x)| a * x).sum::<f64>());
    let squares: f64 = fitted.zip(&problem.b).map(|(y, b)| (y - b).powi(2)).sum();
    assert!(squares.sqrt() <= 1.1 * problem.residual);
}

#[test]
fn a_bad_block_leaves_the_stream_as_it_was() {
    let (mut stream, column) =
        (StreamSolver::new(1, 1, &Options::new().ridge(3.0)).unwrap(), MatrixView::column);
    stream.push(column(&[1.0]), column(&[2.0])).unwrap();
    let bad = stream.push(column(&[1.0, f64::NAN]), column(&[9.0, 9.0]));
    assert_eq!(bad, Err(Error::NonFinite { argument: "a", row: 1, column: 0 }));
    assert!(stream.push(MatrixView::row_major(&[1.0; 2], 1, 2).unwrap(), column(&[1.0])).is_err());
    stream
        .push(CsrView::new(1, 1, &[0, 2], &[0, 0], &[1.0, 1.0]).unwrap(), column(&[3.0]))
        .unwrap();
    assert_close(stream.solve().unwrap().x.as_slice(), &[8.0 / (1.0 + 4.0 + 3.0)], 1e-15);
    assert!(StreamSolver::new(1, 1, &Options::new().weights(&[1.0])).is_err());
}

#[test]
fn threads_share_a_weighted_factorization() {
    let options = Options::new().weights(&[2.0, 1.0, 0.0]).ridge(2.0);
    let kept = factorize(MatrixView::column(&[1.0, 2.0, f64::NAN]), &options).unwrap();
    std::thread::scope(|scope| {
        for by in [1.0, -7.0] {
            let kept = &kept;
            scope.spawn(move || {
                let fit = kept.solve(MatrixView::column(&[3.0 * by, 5.0 * by, 0.0])).unwrap();
                assert_close(fit.x.as_slice(), &[2.0 * by], 1e-14);
            });
        }
    });
    assert!(kept.solve(MatrixView::column(&[1.0])).is_err());
}

#[test]
fn weighted_and_merged_streams_match_one_solve() {
    let (n, d) = (300, 4);
    let (a, b) = (crate::noise(n * d, 0), crate::noise(n, 1));
    let weights = Vec::from_iter((0..n).map(|i| if i < 100 { 1.0 } else { (i % 4) as f64 * 1e3 }));
    let options = Options::new().ridge(50.0);
    let block = |from: usize, to: usize| {
        let rows = MatrixView::row_major(&a[from * d..to * d], to - from, d).unwrap();
        (rows, MatrixView::column(&b[from..to]))
    };
    let expected = sketchlsq::lstsq(block(0, n).0, block(0, n).1, &options.weights(&weights));

    let mut stream = StreamSolver::new(d, 1, &options).unwrap();
    let mut other = stream.clone();
    stream.push(block(0, 50).0, block(0, 50).1).unwrap();
    stream.push_weighted(block(100, 200).0, block(100, 200).1, &weights[100..200]).unwrap();
    other.push_weighted(block(200, n).0, block(200, n).1, &weights[200..]).unwrap();
    other.push(block(50, 100).0, block(50, 100).1).unwrap();
    let (before, expected) = (stream.clone(), expected.unwrap());
    stream.merge(&other).unwrap();
    assert_close(stream.solve().unwrap().x.as_slice(), expected.x.as_slice(), 1e-14);
    assert_close(&stream.solve().unwrap().residual_norms, &expected.residual_norms, 1e-11);
    assert_ne!(before.solve().unwrap().x, stream.solve().unwrap().x);

    let mut sketched = StreamSolver::new(d, 1, &options.eps(0.5)).unwrap();
    let error = sketched.push_weighted(block(0, n).0, block(0, n).1, &weights).unwrap_err();
    assert_eq!(error.argument(), Some("weights"));
    for refused in [Options::new(), options.eps(0.5)] {
        let error = stream.merge(&StreamSolver::new(d, 1, &refused).unwrap()).unwrap_err();
        assert_eq!(error.argument(), Some("other"));
    }
}

#[test]
fn errors_give_their_numbers_and_keep_their_variants() {
    let numbers = |error: Error| (error.index(), error.expected(), error.found());
    let (two, three) = (MatrixView::column(&[1.0; 2]), MatrixView::column(&[1.0; 3]));
    let mut stream = StreamSolver::new(1, 1, &Options::new()).unwrap();
    let error = stream.push(two, three).unwrap_err();
    assert!(matches!(error, Error::InvalidArgument { argument: "b", cause: _ }));
    assert_eq!(error.to_string(), "b: has 3 rows, but a has 2");
    assert_eq!(numbers(error), (None, Some(2), Some(3)));
    assert_eq!(
        numbers(stream.push_weighted(two, two, &[1.0, -1.0]).unwrap_err()),
        (Some(1), None, None)
    );
    let error = sketchlsq::partial_fwht(two, &[0, 7, 1], sketchlsq::Norm::Ortho).unwrap_err();
    assert_eq!(numbers(error), (Some(1), Some(2), Some(7)));
    let error = stream.push(MatrixView::column(&[0.0, f64::NAN]), two).unwrap_err();
    assert_eq!(numbers(error), (Some(1), None, None));
}
