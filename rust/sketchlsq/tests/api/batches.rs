//! Groups, windows and weighted batches, against `lstsq` on each one's own rows.

use sketchlsq::{
    FitStatus, MatrixView, Options, Window, lstsq, lstsq_batch, lstsq_grouped, lstsq_rolling,
};

const N: usize = 400;

/// A of three columns by rows, b, and the weights.
fn table() -> (Vec<f64>, Vec<f64>, Vec<f64>) {
    let wave = |i: usize| (i as f64 * i as f64).sin();
    (
        (0..3 * N).map(wave).collect(),
        (0..N).map(|i| wave(7 * i + 1)).collect(),
        (0..N).map(|i| (i % 4) as f64).collect(),
    )
}

fn assert_fits(x: &[f64], rows: impl Iterator<Item = usize> + Clone) {
    let (a, b, weights) = table();
    let own = Vec::from_iter(rows.clone().flat_map(|i| a[3 * i..][..3].to_vec()));
    let (b, weights): (Vec<_>, Vec<_>) = rows.map(|i| (b[i], weights[i])).unzip();
    let a = MatrixView::row_major(&own, b.len(), 3).unwrap();
    let fit = lstsq(a, MatrixView::column(&b), &Options::new().weights(&weights)).unwrap();
    assert!(x.iter().zip(fit.x.as_slice()).all(|(x, e)| (x - e).abs() < 1e-12), "{x:?}");
}

#[test]
fn groups_windows_and_stacks_take_weights() {
    let (a, b, weights) = table();
    let view = |rows: std::ops::Range<usize>| {
        (
            MatrixView::row_major(&a[3 * rows.start..3 * rows.end], rows.len(), 3).unwrap(),
            MatrixView::column(&b[rows]),
        )
    };
    let ((all, rhs), options) = (view(0..N), Options::new().weights(&weights));

    let groups = Vec::from_iter((0..N).map(|i| -((i % 11) as i32)));
    let (labels, fits) = lstsq_grouped(all, rhs, &groups, &options).unwrap();
    assert_eq!(labels, Vec::from_iter(-10..=0));
    assert_fits(&fits.x[..3], (10..N).step_by(11));

    let fits = lstsq_rolling(all, rhs, Window::Rows(200), Some(9), &options).unwrap();
    assert_eq!(fits.statuses[10..12], [FitStatus::TooFewRows, FitStatus::Converged]);
    assert_fits(&fits.x[3 * (N - 1)..], N - 200..N);

    let each = lstsq_batch(&[view(0..50), view(50..N)], &options).unwrap();
    assert_fits(each[0].as_ref().unwrap().x.as_slice(), 0..50);
    assert_fits(each[1].as_ref().unwrap().x.as_slice(), 50..N);
}

#[test]
fn bad_arguments_are_named() {
    let (ones, options) = (MatrixView::column(&[1.0; 3]), Options::new());
    let errors = [
        (lstsq_grouped(ones, ones, &[1, 2], &options).err(), "groups"),
        (lstsq_grouped(ones, ones, &[1; 3], &options.eps(0.1)).err(), "options"),
        (lstsq_rolling(ones, ones, Window::From(&[0, 1, 0]), None, &options).err(), "window"),
        (
            lstsq_rolling(ones, ones, Window::Expanding, None, &options.weights(&[1.0, -1.0, 1.0]))
                .err(),
            "weights",
        ),
    ];
    for (error, name) in errors {
        assert!(error.unwrap().to_string().starts_with(name));
    }
}
