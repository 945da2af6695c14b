//! Chooses the routes to try, cheapest first, and the size of each sketch.
//!
//! Costs are counted in reads of one entry from memory. A plan depends on the problem alone, never
//! on the machine, the threads or the layout, so that a seed means the same everywhere.

use super::options::{Method, Options, SketchKind};
use crate::random::retry_seed;
use crate::sketch::{Kind, Spec};
use crate::source::Profile;

/// One multiplication in a Gram matrix, and in a QR factorisation.
const GRAM_FLOP: f64 = 0.024;
const QR_FLOP: f64 = 0.1;
const SPARSE_NNZ: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub enum Stage {
    /// Cholesky of AᵀA, first tried in `f32` if `probe` says that a sample of rows should decide.
    Gram {
        probe: bool,
        worth_a_gamble: bool,
    },
    Sketch(Spec),
}

/// The stages to try before the direct route. `solves` is how many will share the factorisation.
pub fn stages(profile: &Profile, options: &Options<'_>, solves: f64) -> Vec<Stage> {
    let (n, d) = (profile.rows, profile.cols);
    if options.method == Method::Direct || d == 0 || n < d {
        return Vec::new();
    }
    let fastest =
        if profile.sparse_entries.is_some() { SketchKind::SparseSign } else { SketchKind::Srht };
    if options.method == Method::Sketch {
        let kind = options.sketch.unwrap_or(SketchKind::Srht);
        let rows = options
            .fixed_size()
            .unwrap_or_else(|| one_shot_size(kind, d, options.eps.unwrap_or(1.0)));
        // A sketch of half the rows saves little, but one that was asked for is still drawn.
        let useful = options.operator.is_some()
            || rows < if options.sketch_size.is_some() { n } else { n / 2 };
        let trials = if useful { options.trials.unwrap_or(1).min(MOST_TRIALS) } else { 0 };
        return (0..trials)
            .map(|trial| Stage::Sketch(spec(options, kind, rows, n, trial)))
            .collect();
    }

    let costs = Costs::new(profile, options.eps, solves);
    let kind = options.sketch.unwrap_or(fastest);
    let best = costs.best_sketch(kind);
    let insists = options.method == Method::Precondition || options.names_a_sketch();
    let sketch_cost = best.map_or(f64::INFINITY, |(_, cost)| cost);
    let mut stages = Vec::new();
    if !insists && n >= 2 * d && n.saturating_mul(d) > 2048 && costs.gram(true) < sketch_cost {
        let probe = options.eps.is_none() && solves == 1.0 && d >= 96 && n >= 16 * d;
        let probe = probe && profile.sparse_entries.is_none();
        if probe || costs.gram(false) < sketch_cost {
            stages
                .push(Stage::Gram { probe, worth_a_gamble: costs.gram(false) < 0.6 * sketch_cost });
        }
    }
    let rows = options.fixed_size().filter(|&rows| rows < n || options.operator.is_some());
    if let Some(rows) =
        rows.or(best.map(|(rows, _)| rows)).filter(|_| insists || sketch_cost < costs.direct())
    {
        stages.push(Stage::Sketch(spec(options, kind, rows, n, 0)));
        // An unlucky sketch is followed by the kind that is hardest to fool.
        let rows = rows.max(8 * d + 64);
        if rows <= n / 2 && costs.sketch(SketchKind::SparseSign, rows) < costs.direct() {
            let fresh = Options { operator: None, ..*options };
            stages.push(Stage::Sketch(spec(&fresh, SketchKind::SparseSign, rows, n, 1)));
        }
    }
    stages
}

/// Past this many, the chance that all fail is below that of a hardware fault.
const MOST_TRIALS: usize = 64;

fn spec(options: &Options<'_>, kind: SketchKind, rows: usize, n: usize, attempt: usize) -> Spec {
    let fresh = || Spec {
        kind: distribution(kind, rows),
        rows,
        dims: vec![n],
        seed: retry_seed(options.seed, attempt),
    };
    options.operator.map_or_else(fresh, |operator| operator.spec().clone())
}

fn distribution(kind: SketchKind, rows: usize) -> Kind {
    match kind {
        SketchKind::Srht => Kind::Srht { replace: false },
        SketchKind::Fjlt => Kind::Fjlt { density: None },
        SketchKind::Srct => Kind::Srct,
        SketchKind::SparseSign => Kind::SparseSign { nnz: SPARSE_NNZ.min(rows) },
    }
}

/// The rows at which one sketch meets `eps`, in both the residual and the solution.
///
/// ‖A(x − x*)‖² ÷ optimum² is close to χ²_d ÷ (m − d). The bound on the solution needs that below
/// `eps`, which is stricter than the residual's 2·`eps`.
pub fn one_shot_size(kind: SketchKind, d: usize, eps: f64) -> usize {
    let d = d as f64;
    let spread = match kind {
        SketchKind::Srht | SketchKind::SparseSign => 1.0,
        // The rows of T differ in length, and so do the circulant's eigenvalues.
        SketchKind::Fjlt | SketchKind::Srct => 1.4,
    };
    let typical = d + 1.0 + spread * (d + 2.0 * (2.0 * d).sqrt() + 2.0) / eps;
    // On coherent input, SRHT must sample each of about d classes of rows.
    let floor = if kind == SketchKind::Srht { d * (d.max(1.0).ln() + 5.0) } else { 0.0 };
    typical.max(floor).max(16.0).ceil() as usize
}

/// A bound on how much the sketch lengthens any vector in a fixed space of dimension `d`.
///
/// This is the matrix Bernstein bound for sampling rows of equal leverage, at a failure rate near
/// 10⁻⁶, with allowances for the kinds whose rows are less even.
pub fn stretch(spec: &Spec, d: usize) -> f64 {
    let factors = spec.dims.len() as i32;
    let (unevenness, collisions) = match spec.kind {
        Kind::Srht { .. } => (1.0, 0.0),
        Kind::SparseSign { nnz } => (1.0, 4.0 / nnz as f64),
        Kind::Fjlt { density } => {
            let entries = density.map_or(8.0, |q| q * spec.cols().next_power_of_two() as f64);
            (1.0 + 8.0 / entries, 0.0)
        }
        Kind::Srct => (2.0, 0.0),
        Kind::TensorSrht | Kind::TensorSrct => (4_f64.powi(factors), 0.0),
        Kind::TensorSketch => (4_f64.powi(factors), 4.0),
    };
    let load = unevenness * (d as f64 + 4.0) / spec.rows as f64 * ((d.max(1) as f64).ln() + 14.0);
    (1.0 + collisions + load / 3.0 + (load * load / 9.0 + 2.0 * load).sqrt()).sqrt()
}

struct Costs {
    n: f64,
    d: f64,
    sparse_entries: Option<f64>,
    /// Fetching A once, over and above computing with it.
    fetch: f64,
    /// One gradient, for every solve.
    pass: f64,
    eps: Option<f64>,
}

impl Costs {
    fn new(profile: &Profile, eps: Option<f64>, solves: f64) -> Self {
        let (n, d, k) = (profile.rows as f64, profile.cols as f64, profile.rhs.max(1) as f64);
        let sparse_entries = profile.sparse_entries.map(|entries| entries as f64);
        // An `eps` answer depends on the plan, and must not depend on where A is stored. So those
        // plans always count a read as somewhat costly.
        let storage = match (eps, profile.costly_reads) {
            (Some(_), _) => 0.5,
            (None, true) => 15.0,
            (None, false) => 0.0,
        };
        let fetch = storage * sparse_entries.unwrap_or(n * d);
        let compute = sparse_entries
            .map_or(n * d * (1.0 + 0.2 * k), |entries| (3.0 * entries + 10.0 * n) * k);
        Self { n, d, sparse_entries, fetch, pass: solves * (fetch + compute + 4.0 * d * d), eps }
    }

    fn gram(&self, single: bool) -> f64 {
        let Self { n, d, .. } = *self;
        let (flop, passes) = if single { (GRAM_FLOP / 2.0, 2.0) } else { (GRAM_FLOP, 1.0) };
        let product = self
            .sparse_entries
            .map_or(n * d * (1.5 + flop * d), |entries| 2.0 * entries * (1.0 + entries / n));
        self.fetch + product + GRAM_FLOP * d.powi(3) + passes * self.pass
    }

    fn direct(&self) -> f64 {
        self.fetch + self.n * self.d * (5.0 + QR_FLOP * self.d) + self.pass
    }

    fn sketch(&self, kind: SketchKind, rows: usize) -> f64 {
        let Self { n, d, .. } = *self;
        let apply = match (kind, self.sparse_entries) {
            (SketchKind::SparseSign, Some(entries)) => 25.0 * entries + 60.0 * n,
            (SketchKind::Srht, _) => 5.0 * n * d,
            _ => 12.0 * n * d,
        };
        let (m, rate) = (rows as f64, d / rows as f64);
        // Each step multiplies the squared error by about d/m.
        let steps = match self.eps {
            None => 1.0 + 72.0 / -rate.ln(),
            Some(eps) => {
                let spec =
                    Spec { kind: distribution(kind, rows), rows, dims: vec![n as usize], seed: 0 };
                let excess = 1.2 * stretch(&spec, d as usize).powi(2) * rate;
                ((excess / (1.0 - (1.0 + eps).powi(-2))).ln().min(72.0) / -rate.ln())
                    .ceil()
                    .max(0.0)
            }
        };
        self.fetch
            + apply
            + m * d * (10.0 + GRAM_FLOP * d)
            + GRAM_FLOP * d.powi(3)
            + (1.0 + steps) * self.pass
    }

    /// The cheapest size and its cost, unless even the smallest would come near n.
    fn best_sketch(&self, kind: SketchKind) -> Option<(usize, f64)> {
        let least = if kind == SketchKind::Srht { self.d.ln() } else { 0.0 };
        let sizes = [4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0, 128.0, 256.0_f64];
        let sizes = sizes.map(|multiple| (multiple.max(least) * self.d).max(self.d + 64.0).ceil());
        // Past the smallest size, the sketch stays a small share of A's memory.
        let allowed =
            sizes.into_iter().filter(|&m| m <= self.n / if m == sizes[0] { 2.0 } else { 8.0 });
        allowed
            .map(|m| (m as usize, self.sketch(kind, m as usize)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
