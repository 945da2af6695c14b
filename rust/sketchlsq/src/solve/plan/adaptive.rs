//! Plans for answers that no stored seed depends on: full precision, and `eps` without a seed.
//!
//! They take the costs of `frozen.rs`, and leave out the stages that an estimate of κ shows would
//! fail. They may be retuned.

use super::frozen::{self, Costs, spec, suits_gram};
use super::stage::{Conditioning, Stage};
use crate::matrix::Precision;
use crate::solve::api::options::{Method, Options, SketchKind};
use crate::source::Profile;

/// A Gram matrix in `f32` is faster only with this many columns.
const SINGLE_LEAST_COLS: usize = 96;
/// It wins a near tie, since the passes that it adds often come from cache.
const TIE: f64 = 1.05;
/// The fraction of the frozen model's steps that an ill-conditioned A needs, with fewer digits to
/// gain.
const FRACTION_OF_STEPS: f64 = 0.75;
/// How far the frozen model underrates a sketch beside a Gram matrix.
const SKETCH_EXCESS: f64 = 1.35;

/// Whether the choice of route is ours, and A large enough to repay a sample.
pub fn is_adaptive(profile: &Profile, options: &Options<'_>) -> bool {
    let is_large = profile.rows.saturating_mul(profile.cols) >= 1 << 17;
    let is_auto = options.method == Method::Auto && !options.names_a_sketch();
    is_auto && is_large && suits_gram(profile) && profile.sparse_entries.is_none()
}

/// The stages to try before QR. `solves` is how many will share the factorisation.
pub fn stages(
    profile: &Profile,
    options: &Options<'_>,
    solves: f64,
    conditioning: Conditioning,
) -> Vec<Stage> {
    let costs = Costs::new(profile, options.eps, solves);
    let best = costs.best_sketch(SketchKind::Srht);
    let sketch = best.map_or(f64::INFINITY, |(rows, cost)| match options.eps {
        Some(_) => SKETCH_EXCESS * cost,
        None => cost - (1.0 - FRACTION_OF_STEPS) * costs.steps(SketchKind::Srht, rows) * costs.pass,
    });

    // `eps` is met by the first step from either Gram matrix.
    let single = costs.single_gram() - if options.eps.is_some() { costs.pass } else { 0.0 };
    let may_be_single =
        conditioning == Conditioning::Good && solves == 1.0 && profile.cols >= SINGLE_LEAST_COLS;
    let mut stages = Vec::new();
    if may_be_single && single < (TIE * costs.double_gram()).min(sketch) {
        stages.push(Stage::Gram(Precision::Single));
    }
    if matches!(conditioning, Conditioning::Good | Conditioning::Moderate)
        && costs.double_gram() < sketch
    {
        stages.push(Stage::Gram(Precision::Double));
    }

    // CholeskyQR costs two Gram matrices. Sketches are the frozen plan's, so that their seed
    // repeats.
    let frozen = frozen::stages(profile, options, solves);
    match best {
        _ if sketch >= 2.0 * costs.double_gram() => {}
        Some((rows, _)) if conditioning == Conditioning::NoGap => {
            let truncated = Stage::TruncatedSketch(spec(SketchKind::Srht, (rows, profile.rows), 0));
            stages.extend(options.eps.map(|_| truncated));
        }
        _ if options.eps.is_some() && conditioning != Conditioning::Poor => {
            let untried =
                Vec::from_iter(frozen.into_iter().filter(|stage| !stages.contains(stage)));
            stages.extend(untried);
        }
        _ => stages.extend(frozen.into_iter().filter(|stage| matches!(stage, Stage::Sketch(_)))),
    }
    stages
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(shape: (usize, usize), options: Options<'_>, kind: Conditioning) -> Vec<Stage> {
        stages(&crate::solve::testing::dense_profile(shape), &options, 1.0, kind)
    }

    #[test]
    fn a_gram_matrix_is_planned_only_in_a_precision_that_resolves_a() {
        let (single, double) = (Stage::Gram(Precision::Single), Stage::Gram(Precision::Double));
        let of = |kind| plan((100_000, 500), Options::new(), kind);
        assert_eq!(of(Conditioning::Good)[..2], [single, double.clone()]);
        assert_eq!(of(Conditioning::Moderate)[0], double);
        assert!(of(Conditioning::Poor).iter().all(|stage| matches!(stage, Stage::Sketch(_))));
        assert_eq!(plan((100_000, 20), Options::new(), Conditioning::Good)[0], double);
    }

    #[test]
    fn a_spectrum_with_no_gap_is_sketched_only_for_eps() {
        let of = |options| plan((400_000, 1000), options, Conditioning::NoGap);
        assert_eq!(of(Options::new()), []);
        assert!(matches!(of(Options::new().eps(0.1))[..], [Stage::TruncatedSketch(_)]));
    }

    #[test]
    fn its_sketches_are_those_that_their_seed_repeats() {
        let (shape, options) = ((400_000, 1000), Options::new().eps(0.1).seed(5));
        let frozen = frozen::stages(&crate::solve::testing::dense_profile(shape), &options, 1.0);
        let planned = plan(shape, options, Conditioning::Poor);
        assert!(!planned.is_empty() && planned.iter().all(|stage| frozen.contains(stage)));
    }
}
