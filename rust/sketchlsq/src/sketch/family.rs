//! What the solver and the bindings know of a kind of sketch without drawing one.

use super::operator::Sketch;
use super::spec::Spec;
use super::tensor::operator::TensorOperator;
use crate::error::Result;

/// A kind of sketch.
pub struct Family {
    /// Its name, which is also that of its Python class.
    pub kind: &'static str,
    pub(super) draw: fn(&Spec) -> Result<Drawn>,
    pub(super) tails: fn(&Spec) -> Tails,
}

/// How far a sketch falls short of sampling rows of equal leverage. A seeded `eps` solve stops on
/// these figures, so those of a released kind never change.
pub(super) struct Tails {
    /// The largest leverage score after mixing, as a multiple of the average.
    pub coherence: f64,
    /// The squared norm that rows can gain by falling in one bucket.
    pub collisions: f64,
}

impl Tails {
    /// For rows that are products of random numbers, one for each factor.
    pub fn of_product(spec: &Spec) -> Self {
        Self { coherence: 4_f64.powi(spec.dims.len() as i32), collisions: 0.0 }
    }
}

impl Family {
    /// A bound on ‖Sv‖ ÷ ‖v‖ over a fixed space of dimension `d`: the upper distortion of S.
    ///
    /// This is the matrix Bernstein inequality (Tropp, *User-friendly tail bounds for sums of
    /// random matrices*, 2012) for sampled rows.
    pub(crate) fn distortion(&self, spec: &Spec, d: usize) -> f64 {
        /// The bound fails with a probability near e⁻¹⁴, or 10⁻⁶.
        const LOG_ODDS: f64 = 14.0;
        /// Leverage scores vary most in a small space, so it counts as this much larger.
        const EXTRA_DIMENSIONS: f64 = 4.0;

        let Tails { coherence, collisions } = (self.tails)(spec);
        let leverage = coherence * (d as f64 + EXTRA_DIMENSIONS) / spec.rows as f64;
        let variance = leverage * ((d.max(1) as f64).ln() + LOG_ODDS);
        let spread = (variance * variance / 9.0 + 2.0 * variance).sqrt();
        (1.0 + collisions + variance / 3.0 + spread).sqrt()
    }
}

/// An operator of any kind.
pub enum Drawn {
    /// One that takes whole columns.
    Plain(Box<dyn Sketch>),
    /// One that also takes the factors of a product.
    Tensor(Box<dyn TensorOperator>),
}

impl Drawn {
    pub(super) fn plain(sketch: impl Sketch + 'static) -> Self {
        Self::Plain(Box::new(sketch))
    }

    pub(super) fn tensor(sketch: impl TensorOperator + 'static) -> Self {
        Self::Tensor(Box::new(sketch))
    }

    /// The operator.
    pub fn sketch(&self) -> &dyn Sketch {
        match self {
            Self::Plain(sketch) => &**sketch,
            Self::Tensor(sketch) => &**sketch,
        }
    }
}
