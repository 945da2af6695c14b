//! The Walsh–Hadamard transform in Sylvester order: entry (i, j) is (−1)^popcount(i & j).

mod blocked;
mod butterfly;
mod load;
mod pruned;
mod rotation;
mod schedule;

pub(crate) use pruned::PrunedTransform;
pub use rotation::{Direction, HadamardRotation, draw_rotation, rotate_on};
pub(crate) use schedule::Tap;

use crate::error::{Result, require};
use crate::exec::memory;
use crate::exec::runtime::{Runtime, callers_pool};
use crate::matrix::{Element, Matrix, MatrixView};

/// Which direction of a transform of length n carries the factor 1/n.
///
/// ```
/// let mut x = [1.0; 4];
/// sketchlsq::fwht(&mut x, sketchlsq::Norm::Ortho)?;
/// assert_eq!(x, [2.0, 0.0, 0.0, 0.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Norm {
    /// The inverse transform does.
    #[default]
    Backward,
    /// Each carries 1/√n, which makes them orthogonal.
    Ortho,
    /// The forward transform does.
    Forward,
}

impl Norm {
    fn forward_scale(self, len: usize) -> f64 {
        match self {
            Self::Backward => 1.0,
            Self::Ortho => 1.0 / (len as f64).sqrt(),
            Self::Forward => 1.0 / len as f64,
        }
    }
}

/// Transforms `x` in place. Its length must be a power of two.
///
/// ```
/// let mut x = [1.0, 2.0, 3.0, 4.0];
/// sketchlsq::fwht(&mut x, sketchlsq::Norm::Backward)?;
/// assert_eq!(x, [10.0, -2.0, -4.0, 0.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn fwht<T: Element>(x: &mut [T], norm: Norm) -> Result<()> {
    fwht_axis(x, x.len(), 1, norm)
}

/// Undoes [`fwht`] with the same `norm`.
///
/// ```
/// let mut x = [10.0, -2.0, -4.0, 0.0];
/// sketchlsq::ifwht(&mut x, sketchlsq::Norm::Backward)?;
/// assert_eq!(x, [1.0, 2.0, 3.0, 4.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn ifwht<T: Element>(x: &mut [T], norm: Norm) -> Result<()> {
    match norm {
        Norm::Backward => fwht(x, Norm::Forward),
        Norm::Ortho => fwht(x, Norm::Ortho),
        Norm::Forward => fwht(x, Norm::Backward),
    }
}

/// Transforms in place one axis of a contiguous array: the one of `len` entries `stride` apart.
///
/// For the inverse, exchange [`Norm::Backward`] and [`Norm::Forward`].
///
/// ```
/// // Down the columns of a row-major 2 × 3 matrix.
/// let mut x = [1.0, 2.0, 3.0, 1.0, 1.0, 1.0];
/// sketchlsq::fwht_axis(&mut x, 2, 3, sketchlsq::Norm::Backward)?;
/// assert_eq!(x, [2.0, 3.0, 4.0, 0.0, 1.0, 2.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn fwht_axis<T: Element>(x: &mut [T], len: usize, stride: usize, norm: Norm) -> Result<()> {
    fwht_axis_on(callers_pool()?, x, len, stride, norm)
}

/// [`fwht_axis`] on a chosen runtime.
pub fn fwht_axis_on<T: Element>(
    runtime: &dyn Runtime,
    x: &mut [T],
    len: usize,
    stride: usize,
    norm: Norm,
) -> Result<()> {
    require_power_of_two(len)?;
    if x.is_empty() {
        return Ok(());
    }
    let tiles = len.checked_mul(stride).is_some_and(|span| x.len().is_multiple_of(span));
    require!(
        tiles,
        "x",
        { expected: len.saturating_mul(stride), found: x.len() },
        "its {} entries are no multiple of {len} × {stride}",
        x.len()
    );
    blocked::transform_all(runtime, x, len, stride, norm.forward_scale(len))
}

/// Rows `indices` of the transform of each column of `x`, in O(n log `indices.len()`) a column.
///
/// ```
/// use sketchlsq::{MatrixView, Norm, partial_fwht};
///
/// let x = MatrixView::column(&[1.0, 2.0, 3.0, 4.0]);
/// assert_eq!(partial_fwht(x, &[2, 0], Norm::Backward)?.as_slice(), [-4.0, 10.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn partial_fwht(x: MatrixView<'_>, indices: &[usize], norm: Norm) -> Result<Matrix> {
    let data = partial_fwht_on(callers_pool()?, x, indices, norm)?;
    Ok(Matrix { data, rows: indices.len(), cols: x.shape().1 })
}

/// [`partial_fwht`] on a chosen runtime, in the arithmetic of `T`. The result is column-major.
pub fn partial_fwht_on<T: Element>(
    runtime: &dyn Runtime,
    x: MatrixView<'_>,
    indices: &[usize],
    norm: Norm,
) -> Result<Vec<T>> {
    let (len, cols) = x.shape();
    require_power_of_two(len)?;
    let (place, largest) =
        indices.iter().copied().enumerate().max_by_key(|it| it.1).unwrap_or((0, 0));
    require!(
        largest < len,
        "indices",
        { index: place, expected: len, found: largest },
        "{largest} is out of range for length {len}"
    );
    let mut out = memory::zero_matrix(indices.len(), cols)?;
    let transform = PrunedTransform::sampling(len, indices, None, norm.forward_scale(len))?;
    transform.accumulate(runtime, &x.into(), 0, &mut out)?;
    Ok(out)
}

fn require_power_of_two(len: usize) -> Result<()> {
    require!(
        len.is_power_of_two(),
        "x",
        { found: len },
        "the transformed length must be a power of two, not {len}"
    );
    Ok(())
}
