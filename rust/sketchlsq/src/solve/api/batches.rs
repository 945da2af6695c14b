//! Many independent fits at once.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::exec::memory;
use crate::exec::runtime::callers_pool;
use crate::matrix::MatrixView;
use crate::solve::batch::{self, Fits, Rolling, Table, Window};
use crate::solve::options::Options;
use crate::solve::solution::Solution;

/// Solves many `(a, b)` pairs, small ones by Householder QR, across the threads of the caller's
/// rayon pool. Any weights are those of all the rows, one problem after another. A problem with
/// no row of positive weight is not fitted: its x is NaN, and it has not converged.
///
/// # Errors
/// A problem that cannot be solved has its error in its own slot. The call as a whole fails only if
/// `options` holds anything but valid weights, ridge, `single_columns`, rcond and `stderr`, or memory
/// runs out.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq_batch};
///
/// let (a, bad) = (MatrixView::column(&[1.0, 2.0]), MatrixView::column(&[1.0, f64::NAN]));
/// let results = lstsq_batch(&[(a, a), (a, bad)], &Options::new())?;
/// assert!(results[0].is_ok() && results[1].is_err());
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq_batch(
    problems: &[(MatrixView<'_>, MatrixView<'_>)],
    options: &Options<'_>,
) -> Result<Vec<Result<Solution>>> {
    batch::solve_each(callers_pool()?, problems, options)
}

/// Fits each group of rows, as [`lstsq`](crate::lstsq) would. `groups` has a label for each row, in
/// any order. Gives the distinct labels, sorted, and a fit for each. A group with no row of positive
/// weight has the status [`TooFewRows`](crate::FitStatus::TooFewRows).
///
/// # Errors
/// Mismatched shapes, options that [`lstsq_batch`] refuses, and lack of memory.
/// Non-finite data shows only in its own group's status.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq_grouped};
///
/// let (ones, b) = (MatrixView::column(&[1.0; 3]), MatrixView::column(&[1.0, 7.0, 3.0]));
/// let (labels, fits) = lstsq_grouped(ones, b, &["y", "x", "y"], &Options::new())?;
/// assert_eq!(labels, ["x", "y"]);
/// assert!((fits.x[0] - 7.0).abs() < 1e-14 && (fits.x[1] - 2.0).abs() < 1e-14);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq_grouped<L: Ord + Clone>(
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    groups: &[L],
    options: &Options<'_>,
) -> Result<(Vec<L>, Fits)> {
    // Number the labels as they come, and then by their order.
    let mut numbers = BTreeMap::new();
    let mut codes = memory::collected(groups.iter().map(|label| {
        let next = numbers.len();
        *numbers.entry(label).or_insert(next)
    }))?;
    let mut places = memory::zeros(numbers.len())?;
    numbers.values().enumerate().for_each(|(place, &number)| places[number] = place);
    codes.iter_mut().for_each(|code| *code = places[*code]);

    let table = Table::real(a, b, options);
    let fits = batch::solve_groups(callers_pool()?, &table, (&codes, places.len()), options)?;
    Ok((numbers.into_keys().cloned().collect(), fits))
}

/// Fits the `window` that ends at each row, in time that does not grow with its length. A row that
/// has left the window has no effect at all.
///
/// A window with fewer than `min_rows` rows of positive weight is not fitted. The default is the
/// number of a [`Window::Rows`], and else the number of A's columns.
///
/// # Errors
/// As for [`lstsq_grouped`], and a `window` that is not valid.
///
/// ```
/// use sketchlsq::{FitStatus, MatrixView, Options, Window, lstsq_rolling};
///
/// let (ones, b) = (MatrixView::column(&[1.0; 3]), MatrixView::column(&[1e300, 1.0, 3.0]));
/// let fits = lstsq_rolling(ones, b, Window::Rows(2), None, &Options::new())?;
/// assert_eq!(fits.statuses[0], FitStatus::TooFewRows);
/// assert!((fits.x[2] - 2.0).abs() < 1e-14);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq_rolling(
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    window: Window<'_>,
    min_rows: Option<usize>,
    options: &Options<'_>,
) -> Result<Fits> {
    let rolling = Rolling { window, min_rows, groups: None };
    batch::solve_windows(callers_pool()?, &Table::real(a, b, options), rolling, options)
}
