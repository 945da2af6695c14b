//! The fast Johnson–Lindenstrauss transform of Ailon and Chazelle (2009), with the ±1 entries of
//! Matoušek (2008).
//!
//! It is the sketch of Algorithm 2 in Drineas, Mahoney, Muthukrishnan and Sarlós, *Faster least
//! squares approximation* (2011).

use super::family::{Drawn, Family, Tails};
use super::operator::delegate_sketch;
use super::spec::Spec;
use crate::error::{Result, require};
use crate::exec::memory;
use crate::hadamard::{PrunedTransform, Tap};
use crate::random::{Purpose, Stream};

/// Enough for a row of T to be empty only once in 3000, and to keep the rank of coherent input.
const ENTRIES_PER_ROW: f64 = 8.0;

/// T·H·D / √N: a sparse projection after the randomised Hadamard transform of order N.
///
/// T has independent entries, ±1/√(m·q) with probability q and otherwise zero.
///
/// ```
/// use sketchlsq::{Fjlt, MatrixView, Sketch};
///
/// let y = Fjlt::new(400, 1000, None, 1)?.apply(MatrixView::column(&[1.0; 1000]))?;
/// let kept = y.as_slice().iter().map(|v| v * v).sum::<f64>() / 1000.0;
/// assert!((kept - 1.0).abs() < 0.3);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct Fjlt {
    spec: Spec,
    transform: PrunedTransform,
}

impl Fjlt {
    /// Its option is the density.
    pub(crate) const FAMILY: Family = Family {
        kind: "FJLT",
        draw: |spec| Self::new(spec.rows, spec.cols(), spec.option, spec.seed).map(Drawn::plain),
        tails: |spec| {
            // The fewer entries a row of T has, the more its norm varies.
            let order = spec.cols().next_power_of_two() as f64;
            let entries = spec.option.map_or(ENTRIES_PER_ROW, |density| density * order);
            Tails { coherence: 1.0 + ENTRIES_PER_ROW / entries, collisions: 0.0 }
        },
    };

    /// `density` is q, in (0, 1]. `None` gives a row of T eight entries on average.
    ///
    /// ```
    /// assert!(sketchlsq::Fjlt::new(8, 100, Some(0.25), 0).is_ok());
    /// assert!(sketchlsq::Fjlt::new(8, 100, Some(0.0), 0).is_err());
    /// ```
    pub fn new(m: usize, n: usize, density: Option<f64>, seed: u64) -> Result<Self> {
        let mut spec = Spec::plain(Self::FAMILY.kind, (m, n), density, seed)?;
        let order = n.next_power_of_two();
        let density = density.unwrap_or((ENTRIES_PER_ROW / order as f64).min(1.0));
        require!(density > 0.0 && density <= 1.0, "density", "must be in (0, 1], not {density}");
        spec.option = Some(density);
        let expected = m as f64 * order as f64 * density;
        memory::ensure_available(3.0 * size_of::<Tap>() as f64 * expected)?;

        // Walk T row after row by geometric skips. `libm` gives the same logarithm on every
        // platform.
        let mut draws = Stream::new(seed, Purpose::Projection, 0).at(0);
        let (cells, log_miss) = (m as u128 * order as u128, libm::log1p(-density));
        let (mut taps, mut cell) = (Vec::with_capacity(expected as usize), 0_u128);
        loop {
            let word = draws.word();
            let uniform = ((word >> 11) + 1) as f64 / (1_u64 << 53) as f64;
            cell = cell.saturating_add((libm::log(uniform) / log_miss) as u128);
            if cell >= cells {
                break;
            }
            let (row, output) = (cell as usize & (order - 1), (cell >> order.ilog2()) as u32);
            taps.push(Tap { row, output, negative: word & 1 == 1 });
            cell += 1;
        }

        let signs = Some(Stream::new(seed, Purpose::Signs, 0));
        let scale = 1.0 / expected.sqrt();
        Ok(Self {
            spec,
            transform: PrunedTransform {
                inputs: n,
                outputs: m,
                taps,
                is_sampling: false,
                signs,
                scale,
            },
        })
    }
}

delegate_sketch!(Fjlt, transform);
