//! The cost model that plans a solve. **It is frozen.**
//!
//! A solve with `eps` stops early, so its answer depends on the plan. Every number here is therefore
//! part of what a stored seed means, and the golden values in `tests/test_stored_data.py` pin them.
//!
//! Costs are counted in reads of one entry from memory. They were fitted on two AVX-512 cores.

use super::stage::Stage;
use crate::matrix::Precision;
use crate::random::retry_seed;
use crate::sketch::{Family, Fjlt, SparseSign, Spec, Srct, Srht};
use crate::solve::options::{Method, Options, SketchKind};
use crate::source::Profile;

// What arithmetic costs.

/// One multiplication in a Gram matrix or a Cholesky factorisation. `f32` halves it.
const GRAM_FLOP: f64 = 0.024;
/// One multiplication in Householder QR.
const QR_FLOP: f64 = 0.1;
/// Packing an entry for the Gram kernel.
const GRAM_PACKING: f64 = 1.5;
/// Copying an entry into a leaf of TSQR, and the panel work on it.
const QR_PACKING: f64 = 5.0;
/// Clearing, filling and packing an entry of a sketch.
const SKETCH_STORAGE: f64 = 10.0;
/// Sketching a dense entry by SRHT, and by any other kind.
const SRHT_ENTRY: f64 = 5.0;
const OTHER_SKETCH_ENTRY: f64 = 12.0;
/// Scattering a sparse entry into a sparse sign sketch, and drawing the buckets of its row.
const SCATTER_ENTRY: f64 = 25.0;
const SCATTER_ROW: f64 = 60.0;
/// One pair of entries of a sparse row in the Gram matrix.
const SPARSE_GRAM_PAIR: f64 = 2.0;
/// In a gradient, for each right-hand side: a dense entry, a sparse entry, and a sparse row.
const PASS_ENTRY: f64 = 0.2;
const SPARSE_PASS_ENTRY: f64 = 3.0;
const SPARSE_PASS_ROW: f64 = 10.0;
/// An entry of the d × d triangle, in the two solves of a step.
const TRIANGLE_ENTRY: f64 = 4.0;

// What fetching costs, over and above computing.

/// An entry from a file or a cluster.
const COSTLY_FETCH: f64 = 15.0;
/// An `eps` answer must not depend on where A is stored, so those plans all use this compromise.
const EPS_FETCH: f64 = 0.5;

// When a Gram matrix is tried.

/// Up to this many entries, QR is over before any other route has started.
const TINY: usize = 2048;

// The sizes of sketches.

/// Entries in a column of a sparse sign sketch, as Martinsson and Tropp advise.
const SPARSE_NNZ: usize = 8;
/// The values of m/d that are compared.
const OVERSAMPLING: [f64; 11] = [4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0, 128.0, 256.0];
/// Rows beyond d that even the smallest sketch has, since small ones vary most.
const SPARE_ROWS: usize = 64;
/// The least n/m: for the smallest sketch, and for larger ones, which must stay small beside A.
const LEAST_REDUCTION: f64 = 2.0;
const LEAST_REDUCTION_OF_LARGER: f64 = 8.0;
/// m/d for the sketch that follows an unlucky one.
const RETRY_OVERSAMPLING: usize = 8;
/// Past this many trials, the chance that all fail is below that of a hardware fault.
const MOST_TRIALS: usize = 64;
/// ln(1/ε²): how far the squared error must fall for full precision.
const FULL_PRECISION_LOG: f64 = 72.0;
/// Headroom on the expected excess of a sketched solution.
const EXCESS_MARGIN: f64 = 1.2;

/// The stages to try before the direct route. `solves` is how many will share the factorisation.
pub fn stages(profile: &Profile, options: &Options<'_>, solves: f64) -> Vec<Stage> {
    let (n, d) = (profile.rows, profile.cols);
    if options.method == Method::Direct || d == 0 || n < d {
        return Vec::new();
    }
    if options.method == Method::Sketch {
        return trials(profile, options);
    }

    // Find the cheapest sketch.
    let costs = Costs::new(profile, options.eps, solves);
    let is_sparse = profile.sparse_entries.is_some();
    let fastest = if is_sparse { SketchKind::SparseSign } else { SketchKind::Srht };
    let kind = options.sketch.unwrap_or(fastest);
    let best = costs.best_sketch(kind);
    let sketch_cost = best.map_or(f64::INFINITY, |(_, cost)| cost);
    let sketch_is_asked_for = options.method == Method::Precondition || options.names_a_sketch();

    // The Gram matrix goes first if it is cheaper still.
    let mut stages = Vec::new();
    if !sketch_is_asked_for
        && suits_gram(profile)
        && costs.single_gram().max(costs.double_gram()) < sketch_cost
    {
        stages.push(Stage::Gram(Precision::Double.into()));
    }

    // Then the sketch, if it beats QR.
    let fixed = options.fixed_size().filter(|&rows| rows < n || options.operator.is_some());
    let rows = fixed.or(best.map(|(rows, _)| rows));
    if let Some(rows) = rows.filter(|_| sketch_is_asked_for || sketch_cost < costs.direct()) {
        stages.push(Stage::Sketch(asked_spec(options, kind, (rows, n), 0)));

        // An unlucky sketch is followed by the kind that is hardest to fool.
        let (kind, rows) = (SketchKind::SparseSign, rows.max(RETRY_OVERSAMPLING * d + SPARE_ROWS));
        if rows <= n / 2 && costs.sketch(kind, rows) < costs.direct() {
            stages.push(Stage::Sketch(spec(kind, (rows, n), retry_seed(options.seed, 1))));
        }
    }
    stages
}

pub(super) fn suits_gram(profile: &Profile) -> bool {
    profile.rows >= 2 * profile.cols && profile.rows.saturating_mul(profile.cols) > TINY
}

/// The sketches of [`Method::Sketch`].
fn trials(profile: &Profile, options: &Options<'_>) -> Vec<Stage> {
    let (n, kind) = (profile.rows, options.sketch.unwrap_or(SketchKind::Srht));
    let calibrated = || one_shot_size(kind, profile.cols, options.eps.unwrap_or(1.0));
    let rows = options.fixed_size().unwrap_or_else(calibrated);

    // A sketch of half the rows saves little, but one that was asked for is still drawn.
    let limit = if options.sketch_size.is_some() { n } else { n / 2 };
    let useful = options.operator.is_some() || rows < limit;
    let count = if useful { options.trials.unwrap_or(1).min(MOST_TRIALS) } else { 0 };
    (0..count).map(|trial| Stage::Sketch(asked_spec(options, kind, (rows, n), trial))).collect()
}

/// The caller's operator, or else a new one for this attempt.
fn asked_spec(
    options: &Options<'_>,
    kind: SketchKind,
    shape: (usize, usize),
    attempt: usize,
) -> Spec {
    let fresh = || spec(kind, shape, retry_seed(options.seed, attempt));
    options.operator.map_or_else(fresh, |operator| operator.spec().clone())
}

pub(super) fn spec(kind: SketchKind, (rows, n): (usize, usize), seed: u64) -> Spec {
    let option = (kind == SketchKind::SparseSign).then_some(SPARSE_NNZ.min(rows) as f64);
    Spec { kind: family(kind).kind, rows, dims: vec![n], option, seed }
}

fn family(kind: SketchKind) -> Family {
    match kind {
        SketchKind::Srht => Srht::FAMILY,
        SketchKind::Fjlt => Fjlt::FAMILY,
        SketchKind::Srct => Srct::FAMILY,
        SketchKind::SparseSign => SparseSign::FAMILY,
    }
}

/// The rows at which one sketch meets `eps`, in both the residual and the solution.
///
/// ‖A(x − x*)‖² ÷ optimum² is close to χ²_d ÷ (m − d). The bound on the solution needs that below
/// `eps`, which is stricter than the residual's 2·`eps`.
pub fn one_shot_size(kind: SketchKind, d: usize, eps: f64) -> usize {
    /// The rows of the FJLT's T differ in length, and so do the circulant's eigenvalues.
    const UNEVEN_SPREAD: f64 = 1.4;
    /// The coupon collector misses one of d classes in d·(ln d + c) draws with probability e⁻ᶜ.
    const COUPON_MARGIN: f64 = 5.0;
    const LEAST_ROWS: f64 = 16.0;

    // Two standard deviations above the mean of χ²_d, and a little more for small d.
    let d = d as f64;
    let quantile = d + 2.0 * (2.0 * d).sqrt() + 2.0;
    let spread = match kind {
        SketchKind::Srht | SketchKind::SparseSign => 1.0,
        SketchKind::Fjlt | SketchKind::Srct => UNEVEN_SPREAD,
    };
    let typical = d + 1.0 + spread * quantile / eps;

    // On coherent input, SRHT must sample each of about d classes of rows.
    let floor = if kind == SketchKind::Srht { d * (d.max(1.0).ln() + COUPON_MARGIN) } else { 0.0 };
    typical.max(floor).max(LEAST_ROWS).ceil() as usize
}

pub(super) struct Costs {
    n: f64,
    d: f64,
    sparse_entries: Option<f64>,
    /// Fetching A once, over and above computing with it.
    fetch: f64,
    /// One gradient, for every solve.
    pub pass: f64,
    eps: Option<f64>,
}

impl Costs {
    pub fn new(profile: &Profile, eps: Option<f64>, solves: f64) -> Self {
        let (n, d, k) = (profile.rows as f64, profile.cols as f64, profile.rhs.max(1) as f64);
        let sparse_entries = profile.sparse_entries.map(|entries| entries as f64);

        let storage = match (eps, profile.costly_reads) {
            (Some(_), _) => EPS_FETCH,
            (None, true) => COSTLY_FETCH,
            (None, false) => 0.0,
        };
        let fetch = storage * sparse_entries.unwrap_or(n * d);
        let compute = match sparse_entries {
            None => n * d * (1.0 + PASS_ENTRY * k),
            Some(entries) => (SPARSE_PASS_ENTRY * entries + SPARSE_PASS_ROW * n) * k,
        };
        let pass = solves * (fetch + compute + TRIANGLE_ENTRY * d * d);
        Self { n, d, sparse_entries, fetch, pass, eps }
    }

    /// Half the arithmetic, but one more pass to make up for it.
    pub fn single_gram(&self) -> f64 {
        self.gram(GRAM_FLOP / 2.0, 2.0)
    }

    pub fn double_gram(&self) -> f64 {
        self.gram(GRAM_FLOP, 1.0)
    }

    fn gram(&self, flop: f64, passes: f64) -> f64 {
        let Self { n, d, .. } = *self;
        let product = match self.sparse_entries {
            None => n * d * (GRAM_PACKING + flop * d),
            Some(entries) => SPARSE_GRAM_PAIR * entries * (1.0 + entries / n),
        };
        self.fetch + product + GRAM_FLOP * d.powi(3) + passes * self.pass
    }

    fn direct(&self) -> f64 {
        self.fetch + self.n * self.d * (QR_PACKING + QR_FLOP * self.d) + self.pass
    }

    pub fn sketch(&self, kind: SketchKind, rows: usize) -> f64 {
        let (n, d, m) = (self.n, self.d, rows as f64);
        let apply = match (kind, self.sparse_entries) {
            (SketchKind::SparseSign, Some(entries)) => SCATTER_ENTRY * entries + SCATTER_ROW * n,
            (SketchKind::Srht, _) => SRHT_ENTRY * n * d,
            _ => OTHER_SKETCH_ENTRY * n * d,
        };
        self.fetch
            + apply
            + m * d * (SKETCH_STORAGE + GRAM_FLOP * d)
            + GRAM_FLOP * d.powi(3)
            + (1.0 + self.steps(kind, rows)) * self.pass
    }

    /// Steps of conjugate gradients, each of which multiplies the squared error by about d/m.
    pub fn steps(&self, kind: SketchKind, rows: usize) -> f64 {
        let rate = self.d / rows as f64;
        let Some(eps) = self.eps else { return 1.0 + FULL_PRECISION_LOG / -rate.ln() };

        // The bound on the excess starts here, and must fall to what `eps` allows.
        let spec = spec(kind, (rows, self.n as usize), 0);
        let excess = EXCESS_MARGIN * family(kind).distortion(&spec, self.d as usize).powi(2) * rate;
        let fall = (excess / (1.0 - (1.0 + eps).powi(-2))).ln().min(FULL_PRECISION_LOG);
        (fall / -rate.ln()).ceil().max(0.0)
    }

    /// The cheapest size and its cost, unless even the smallest would come near n.
    pub fn best_sketch(&self, kind: SketchKind) -> Option<(usize, f64)> {
        // SRHT needs d·ln d rows to keep the rank of coherent input.
        let least = if kind == SketchKind::Srht { self.d.ln() } else { 0.0 };
        let size = |ratio: f64| (ratio.max(least) * self.d).max(self.d + SPARE_ROWS as f64).ceil();
        let sizes = OVERSAMPLING.map(size);

        let reduction =
            |m: f64| if m == sizes[0] { LEAST_REDUCTION } else { LEAST_REDUCTION_OF_LARGER };
        let allowed = sizes.into_iter().filter(|&m| m <= self.n / reduction(m));
        let priced = allowed.map(|m| (m as usize, self.sketch(kind, m as usize)));
        priced.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The rows of a stream's sketch. None stands for a running QR, which is exact, and past a certain
/// size cheaper too.
pub fn stream_size(d: usize, eps: Option<f64>) -> Option<usize> {
    // Nothing can check the answer, so the sketch is sized for half of `eps`.
    let size = one_shot_size(SketchKind::SparseSign, d, eps? / 2.0).max(256);
    (size <= d.saturating_mul(400).max(4096)).then_some(size)
}
