//! The subsampled randomised Hadamard transform.
//!
//! It is the sketch of Algorithm 1 in Drineas, Mahoney, Muthukrishnan and Sarlós, *Faster least
//! squares approximation* (2011), with a fixed number of rows.

use super::family::{Drawn, Family, Tails};
use super::operator::delegate_sketch;
use super::spec::Spec;
use crate::error::{Result, require};
use crate::hadamard::PrunedTransform;
use crate::random::{Purpose, Stream};

/// P·H·D / √m: random signs, the Hadamard matrix of the next power of two, and m of its rows.
///
/// The fastest sketch of dense data. To keep the rank of d columns whose weight sits in a few rows,
/// it needs m above d·ln d.
///
/// ```
/// use sketchlsq::{MatrixView, Sketch, Srht};
///
/// // With every row kept, the operator is orthogonal.
/// let y = Srht::new(4, 4, 1)?.apply(MatrixView::column(&[1.0, 2.0, 2.0, 4.0]))?;
/// assert_eq!(y.as_slice().iter().map(|v| v * v).sum::<f64>(), 25.0);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct Srht {
    spec: Spec,
    transform: PrunedTransform,
}

impl Srht {
    /// Its option is 1 for sampling with replacement.
    pub(crate) const FAMILY: Family = Family {
        kind: "SRHT",
        draw: |spec| {
            let new = if spec.option == Some(1.0) { Self::with_replacement } else { Self::new };
            new(spec.rows, spec.cols(), spec.seed).map(Drawn::plain)
        },
        tails: |_| Tails { coherence: 1.0, collisions: 0.0 },
    };

    /// Samples `m` distinct rows, so `m` is at most `n` rounded up to a power of two.
    ///
    /// ```
    /// assert!(sketchlsq::Srht::new(8, 5, 0).is_ok());
    /// assert!(sketchlsq::Srht::new(9, 5, 0).is_err());
    /// ```
    pub fn new(m: usize, n: usize, seed: u64) -> Result<Self> {
        let spec = Spec::plain(Self::FAMILY.kind, (m, n), Some(0.0), seed)?;
        let order = n.next_power_of_two();
        require!(
            m <= order,
            "m",
            { expected: order, found: m },
            "{m} distinct rows cannot be drawn from a transform of order {order}"
        );
        Self::of_rows(spec, &Stream::new(seed, Purpose::Rows, 0).at(0).distinct(m, order)?)
    }

    /// Samples `m` rows independently.
    ///
    /// ```
    /// assert!(sketchlsq::Srht::with_replacement(9, 5, 0).is_ok());
    /// ```
    pub fn with_replacement(m: usize, n: usize, seed: u64) -> Result<Self> {
        let spec = Spec::plain(Self::FAMILY.kind, (m, n), Some(1.0), seed)?;
        crate::exec::memory::ensure_available(24.0 * m as f64)?;
        let mut draws = Stream::new(seed, Purpose::Rows, 0).at(0);
        Self::of_rows(spec, &Vec::from_iter((0..m).map(|_| draws.below(n.next_power_of_two()))))
    }

    fn of_rows(spec: Spec, rows: &[usize]) -> Result<Self> {
        let signs = Stream::new(spec.seed, Purpose::Signs, 0);
        let scale = 1.0 / (spec.rows as f64).sqrt();
        Ok(Self {
            transform: PrunedTransform::sampling(spec.cols(), rows, Some(signs), scale)?,
            spec,
        })
    }
}

delegate_sketch!(Srht, transform);
