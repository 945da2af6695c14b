//! A precision for each column, on every entry point.

use sketchlsq::{
    FitStatus, MatrixView, Options, StreamSolver, Window, factorize, kron_lstsq, lstsq,
    lstsq_batch, lstsq_grouped, lstsq_rolling,
};

use super::{assert_close, noise};

const N: usize = 900;

#[test]
fn a_column_that_is_another_rounded_to_f32_is_dependent() {
    let (u, b) = (noise(N, 0), noise(N, 1));
    let entries = Vec::from_iter(u.iter().flat_map(|&u| [u, f64::from(u as f32)]));
    let (a, rhs) = (MatrixView::row_major(&entries, N, 2).unwrap(), MatrixView::column(&b));
    let dot = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>();
    let least_norm = [dot(&u, &b) / dot(&u, &u) / 2.0; 2];
    assert_eq!(lstsq(a, rhs, &Options::new()).unwrap().rank, 2);

    let options = Options::new().single_columns(&[false, true]);
    let mut stream = StreamSolver::new(2, 1, &options).unwrap();
    stream.push(a, rhs).unwrap();
    let factors = [a, MatrixView::column(&[1.0])];
    let solutions = [
        lstsq(a, rhs, &options),
        factorize(a, &options).unwrap().solve(rhs),
        lstsq_batch(&[(a, rhs)], &options).unwrap().remove(0),
        stream.solve(),
        kron_lstsq(&factors, rhs, &Options::new().single_columns(&[false, true, false])),
    ];
    for solution in solutions.map(Result::unwrap) {
        assert_eq!(solution.rank, 1);
        assert_close(solution.x.as_slice(), &least_norm, 1e-7);
    }
    let grouped = lstsq_grouped(a, rhs, &[0; N], &options).unwrap().1;
    let rolled = lstsq_rolling(a, rhs, Window::Expanding, None, &options).unwrap();
    assert_close(&grouped.x, &least_norm, 1e-7);
    assert_close(&rolled.x[2 * N - 2..], &least_norm, 1e-7);

    let error = lstsq(a, rhs, &Options::new().single_columns(&[true])).unwrap_err();
    assert!(error.to_string().starts_with("single_columns"));
}

#[test]
fn a_group_whose_weights_are_all_zero_is_not_fitted() {
    let (ones, options) = (MatrixView::column(&[1.0; 2]), Options::new().weights(&[1.0, 0.0]));
    let fits = lstsq_grouped(ones, ones, &[0, 1], &options).unwrap().1;
    assert_eq!(fits.statuses, [FitStatus::Converged, FitStatus::TooFewRows]);
    assert!(fits.x[0] == 1.0 && fits.x[1].is_nan());
}
