//! The cost model of adaptive plans. It may be retuned.
//!
//! The unit is the time to read one `f64` entry from memory, so a pass over A costs about n·d. With
//! γ for one multiplication, and p passes of refinement:
//!
//! ```text
//! Gram matrix          n·d·(packing + γ·d) + p·n·d                 p from its contraction
//! sketch of m rows     n·d·transform + m·d·(storage + γ·d) + p·n·d   p ≈ ln ε² ÷ ln(d/m)
//! ```
//!
//! The Cholesky factorisation of order d is the same for all, and is left out. The constants were
//! fitted on two cores, of an AMD EPYC with AVX2 and, for γ, of an Intel Xeon with AVX-512.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::frozen;
use super::stage::SingleEstimates;
use crate::exec::runtime::Runtime;
use crate::exec::simd::double_lanes;
use crate::linalg::gram::integer::Integers;
use crate::matrix::Precision;
use crate::solve::options::{Options, SketchKind};
use crate::source::Profile;

/// γ in `f64`, times the lanes of a vector. `f32` halves it.
const MULTIPLICATION: f64 = 0.2;
/// γ in 16-bit integers ÷ γ in `f32`.
const INTEGER_MULTIPLICATION: f64 = 0.62;
/// Packing an entry for the Gram kernel, and rounding it to an integer.
const PACKING: f64 = 2.0;
const ROUNDING: f64 = 1.2;
/// Up to this many threads, a pass gets faster as multiplications do. Beyond, the bandwidth of
/// memory is taken to grow as the root of their number. That is an assumption, and was not fitted.
const UNSATURATED_THREADS: usize = 8;
/// An SRHT of an entry, in `f32` and in `f64`.
const TRANSFORM: (f64, f64) = (3.5, 5.5);
/// Clearing, filling and packing an `f64` entry of a sketch.
const STORAGE: f64 = 20.0;
/// Gram matrices that QR costs as much as.
const GRAMS_IN_QR: f64 = 2.6;
/// In a pass: an entry, for each right-hand side after the first, and an entry of the triangle.
const FURTHER_RHS: f64 = 0.14;
const TRIANGLE_ENTRY: f64 = 3.0;
/// Fetching an entry from a file or a cluster, or forming it in Python.
const COSTLY_FETCH: f64 = 15.0;

/// The values of m/d that are compared.
const OVERSAMPLING: [f64; 9] = [4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0];
/// Only the smallest sketch may take more memory.
const MOST_SKETCH_BYTES: f64 = (128 << 20) as f64;
/// The part of the frozen model's steps that full precision needs, from the sketch's own solution.
const FRACTION_OF_STEPS: f64 = 0.88;
/// The worst contraction at which a Gram matrix in `f32` is likely to pass its calibration.
const WORST_CONTRACTION: f64 = 0.01;
/// A Gram matrix in `f32` is faster only with this many columns.
const SINGLE_LEAST_COLS: f64 = 96.0;

/// What a price depends on, besides the problem.
#[derive(Clone, Copy)]
pub struct Circumstances {
    /// How many solves will share the factorisation.
    pub solves: f64,
    pub in_memory: bool,
    /// The `f64` lanes of a vector.
    pub lanes: usize,
    /// Whether a vector multiplies 16-bit integers faster than `f32`.
    pub has_integers: bool,
    /// The threads that can run at once.
    pub threads: usize,
}

/// The lanes that [`fix_priced_lanes`] has set. While it is zero, the real ones are priced.
static FIXED_LANES: AtomicUsize = AtomicUsize::new(0);

impl Circumstances {
    /// A call with a seed gives the same bits on any number of threads, so it is priced for few.
    pub fn on_this_machine(
        runtime: &dyn Runtime,
        options: &Options<'_>,
        solves: f64,
        in_memory: bool,
    ) -> Self {
        let (lanes, has_integers) = match FIXED_LANES.load(Relaxed) {
            0 => (double_lanes(), Integers::at_this_level() != Integers::Portable),
            fixed => (fixed, fixed >= 4),
        };
        let mut threads = if options.is_unseeded { runtime.threads() } else { 1 };
        if threads > UNSATURATED_THREADS {
            threads = threads.min(std::thread::available_parallelism().map_or(1, usize::from));
        }
        Self { solves, in_memory, lanes, has_integers, threads }
    }
}

/// Prices vectors of this many `f64` lanes in the whole process, or with None the real ones. It is
/// for tests that expect one route on every processor.
pub fn fix_priced_lanes(lanes: Option<usize>) {
    FIXED_LANES.store(lanes.unwrap_or(0), Relaxed);
}

pub struct Costs {
    n: f64,
    d: f64,
    k: f64,
    /// Fetching A once, over and above computing with it.
    fetch: f64,
    /// Forming its rows for a sketch. A complex A answers every other request in place.
    forming: f64,
    /// One gradient, for every solve.
    pass: f64,
    is_exact: bool,
    /// γ in `f64`.
    multiplication: f64,
    has_integers: bool,
    in_memory: bool,
    /// It counts the steps of conjugate gradients, which do not depend on the machine.
    frozen: frozen::Costs,
}

impl Costs {
    pub fn new(profile: &Profile, eps: Option<f64>, circumstances: Circumstances) -> Self {
        let Circumstances { solves, in_memory, lanes, has_integers, threads } = circumstances;
        let saturation = (threads as f64 / UNSATURATED_THREADS as f64).max(1.0).sqrt();
        let (n, d, k) = (profile.rows as f64, profile.cols as f64, profile.rhs.max(1) as f64);
        let fetch = if profile.costly_reads { COSTLY_FETCH * n * d } else { 0.0 };
        let pass =
            solves * (fetch + n * d * (1.0 + FURTHER_RHS * (k - 1.0)) + TRIANGLE_ENTRY * d * d);
        Self {
            n,
            d,
            k,
            fetch,
            forming: if in_memory { 0.0 } else { COSTLY_FETCH * n * d - fetch },
            pass,
            is_exact: eps.is_none(),
            multiplication: MULTIPLICATION / lanes as f64 / saturation,
            has_integers,
            in_memory,
            frozen: frozen::Costs::new(profile, eps, solves),
        }
    }

    /// The cost for each entry of the rows that are reduced to a triangle: by their Gram matrix.
    pub fn cholesky_rate(&self, precision: Precision) -> f64 {
        PACKING + self.products(precision)
    }

    /// The part of that rate which is for multiplications.
    fn products(&self, precision: Precision) -> f64 {
        self.multiplication * precision.bytes() as f64 / 8.0 * (self.d + 2.0 * self.k)
    }

    /// The same by QR.
    pub fn qr_rate(&self) -> f64 {
        GRAMS_IN_QR * self.cholesky_rate(Precision::Double)
    }

    fn of_all_rows(&self, rate: f64, passes: f64) -> f64 {
        self.fetch + self.n * self.d * rate + passes * self.pass
    }

    pub fn qr(&self) -> f64 {
        self.of_all_rows(self.qr_rate(), 1.0)
    }

    pub fn double_gram(&self) -> f64 {
        self.of_all_rows(self.cholesky_rate(Precision::Double), 1.0)
    }

    /// The start and each step gain the same digits. `eps` is met by the first step.
    fn steps(&self, contraction: f64) -> f64 {
        if self.is_exact { (f64::EPSILON.ln() / contraction.ln()).ceil() - 1.0 } else { 1.0 }
    }

    /// None if it is unlikely to work, or there is no kernel.
    pub fn integer_gram(&self, estimates: SingleEstimates) -> Option<f64> {
        // The errors E are independent of A, so only √(d/n) of them lies in its range.
        let error = estimates.integer_error;
        let contraction = 3.0 * error * (self.d / self.n).sqrt() + error * error;
        let calibration = if error * self.d.sqrt() < 0.05 { 0.0 } else { 2.0 };
        let rate = PACKING + ROUNDING + INTEGER_MULTIPLICATION * self.products(Precision::Single);
        let cost = self.of_all_rows(rate, self.steps(contraction) + calibration);
        (self.has_integers
            && self.in_memory
            && contraction <= WORST_CONTRACTION
            && self.d >= SINGLE_LEAST_COLS)
            .then_some(cost)
    }

    /// None if it is unlikely to work.
    pub fn single_gram(&self, estimates: SingleEstimates) -> Option<f64> {
        let steps = self.steps(estimates.contraction);
        let calibration = if estimates.is_within_single_bound() { 0.0 } else { 1.0 };
        let cost = self.of_all_rows(self.cholesky_rate(Precision::Single), steps + calibration);
        (estimates.contraction <= WORST_CONTRACTION && self.d >= SINGLE_LEAST_COLS).then_some(cost)
    }

    /// For an SRHT in this `precision`, which is then reduced to a triangle at this `rate`.
    pub fn sketch(&self, rows: usize, precision: Precision, rate: f64) -> f64 {
        let transform = if precision == Precision::Single { TRANSFORM.0 } else { TRANSFORM.1 };
        let storage = STORAGE * precision.bytes() as f64 / 8.0;
        let fraction = if self.is_exact { FRACTION_OF_STEPS } else { 1.0 };
        let passes = 1.0 + fraction * self.frozen.steps(SketchKind::Srht, rows);
        self.forming
            + self.of_all_rows(transform * (1.0 + self.k / self.d), passes)
            + rows as f64 * self.d * (storage + rate)
    }

    /// The most rows of a sketch: an eighth of A's. On many threads, the buffers for one in `f64`
    /// take twice its memory again. So to stay under a quarter of an A that is in memory it takes a
    /// fourteenth, unless that leaves under 12·d rows, with which it would lose to QR.
    pub fn most_rows(&self, precision: Precision) -> f64 {
        let mut most = self.n / 8.0;
        if self.in_memory && precision == Precision::Double {
            most = most.min((self.n / 14.0).max(12.0 * self.d));
        }
        most.min(MOST_SKETCH_BYTES / (self.d * precision.bytes() as f64))
    }

    /// The cheapest size and its cost. The smallest may pass `most_rows`, and take half of A's.
    pub fn best_sketch(&self, precision: Precision, rate: f64) -> Option<(usize, f64)> {
        // SRHT needs d·ln d rows to keep the rank of coherent input.
        let sizes =
            OVERSAMPLING.map(|ratio| (ratio.max(self.d.ln()) * self.d).max(self.d + 64.0).ceil());
        let most = self.most_rows(precision);
        let allowed =
            sizes.into_iter().filter(|&m| m <= if m == sizes[0] { self.n / 2.0 } else { most });
        allowed
            .map(|m| (m as usize, self.sketch(m as usize, precision, rate)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
