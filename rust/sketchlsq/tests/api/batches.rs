//! Groups, windows and weighted batches, against `lstsq` on each one's own rows.

use sketchlsq::{
    FitStatus, MatrixView, Options, Solution, StreamSolver, Window, lstsq, lstsq_batch,
    lstsq_grouped, lstsq_rolling,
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

/// The classical errors of a line's intercept and slope, by the textbook formulas.
fn errors_of_line(t: &[f64], y: &[f64]) -> [f64; 2] {
    let n = t.len() as f64;
    let (t_mean, y_mean) = (t.iter().sum::<f64>() / n, y.iter().sum::<f64>() / n);
    let centred = || t.iter().zip(y).map(|(t, y)| (t - t_mean, y - y_mean));
    let spread: f64 = centred().map(|(t, _)| t * t).sum();
    let slope = centred().map(|(t, y)| t * y).sum::<f64>() / spread;
    let variance = centred().map(|(t, y)| (y - slope * t).powi(2)).sum::<f64>() / (n - 2.0);
    [(variance * (1.0 / n + t_mean * t_mean / spread)).sqrt(), (variance / spread).sqrt()]
}

#[test]
fn every_batch_and_stream_gives_standard_errors() {
    let (t, y, _) = table();
    let (t, options) = (&t[..N], Options::new().stderr(true));
    let line = [&[1.0; N][..], t].concat();
    let (a, b) = (MatrixView::column_major(&line, N, 2).unwrap(), MatrixView::column(&y));
    let mut stream = StreamSolver::new(2, 1, &options).unwrap();
    stream.push(a, b).unwrap();

    let of_solution = |fit: Solution| fit.stderr.unwrap().as_slice().to_vec();
    let rolling = lstsq_rolling(a, b, Window::Expanding, None, &options).unwrap().stderr.unwrap();
    assert!(rolling[..4].iter().all(|error| error.is_nan()));
    for found in [
        of_solution(lstsq_batch(&[(a, b)], &options).unwrap().remove(0).unwrap()),
        of_solution(stream.solve().unwrap()),
        lstsq_grouped(a, b, &[7; N], &options).unwrap().1.stderr.unwrap(),
        rolling[2 * (N - 1)..].to_vec(),
    ] {
        let expected = errors_of_line(t, &y);
        assert!((0..2).all(|i| (found[i] / expected[i] - 1.0).abs() < 1e-12), "{found:?}");
    }

    assert!(lstsq_grouped(a, b, &[7; N], &Options::new()).unwrap().1.stderr.is_none());
    for error in [
        lstsq(a, b, &options).err(),
        lstsq_grouped(a, b, &[7; N], &options.ridge(1.0)).err(),
        StreamSolver::new(2, 1, &options.eps(0.1)).err(),
    ] {
        assert!(error.unwrap().to_string().starts_with("stderr"));
    }
}

/// Without errors, the year² is dropped, since b has no such trend.
#[test]
fn a_short_stream_in_f32_gives_the_fit_that_its_errors_belong_to() {
    let (b, years) = (table().1, (0..N).map(|i| (2000 + i % 4) as f32));
    let single = Vec::from_iter(years.flat_map(|year| [1.0, year, year * year]));
    let double = Vec::from_iter(single.iter().map(|&entry| f64::from(entry)));
    let (a, b) = (MatrixView::row_major(&single, N, 3).unwrap(), MatrixView::column(&b));
    let streamed = |options: &Options<'_>| {
        let mut stream = StreamSolver::new(3, 1, options).unwrap();
        stream.push(a, b).unwrap();
        stream.solve().unwrap()
    };
    assert_eq!(streamed(&Options::new()).rank, 2);

    let fit = streamed(&Options::new().stderr(true));
    let exact = lstsq(MatrixView::row_major(&double, N, 3).unwrap(), b, &Options::new()).unwrap();
    assert!(fit.stderr.unwrap()[(2, 0)].is_finite());
    assert_eq!(fit.rank, 3);
    assert!((fit.x[(2, 0)] / exact.x[(2, 0)] - 1.0).abs() < 1e-6);
}
