//! Plans for answers that no stored seed depends on: full precision, and `eps` without a seed.
//!
//! Each stage that suits the estimate of κ is priced by `costs.rs`, and the cheapest goes first.

use super::costs::{Circumstances, Costs};
use super::frozen::{self, spec, suits_gram};
use super::stage::{Conditioning, Stage};
use crate::linalg::gram::GramPrecision;
use crate::matrix::Precision::{Double, Single};
use crate::sketch::Spec;
use crate::solve::options::{Method, Options, SketchKind};
use crate::source::Profile;

/// The seed of the sketches that no caller's seed could repeat.
const OWN_SEED: u64 = 0x5EED_0F5C_E7C4_0001;

/// Whether the choice of route is ours, and A large enough to repay a sample.
pub fn is_adaptive(profile: &Profile, options: &Options<'_>) -> bool {
    let is_large = profile.rows.saturating_mul(profile.cols) >= 1 << 17;
    let is_auto = options.method == Method::Auto && !options.names_a_sketch();
    is_auto && is_large && suits_gram(profile) && profile.sparse_entries.is_none()
}

/// The stages to try before QR.
pub fn stages(
    profile: &Profile,
    options: &Options<'_>,
    circumstances: Circumstances,
    conditioning: Conditioning,
) -> Vec<Stage> {
    let Circumstances { solves, in_memory, .. } = circumstances;
    let costs = Costs::new(profile, options.eps, circumstances);
    let own = |rows| spec(SketchKind::Srht, (rows, profile.rows), OWN_SEED);
    let (mut priced, qr) = (Vec::new(), costs.qr());

    // 1. In `f32` or integers. Only the cheapest is tried, since what defeats one may defeat all.
    if let Conditioning::Good(estimates) = conditioning
        && solves == 1.0
        && !options.needs_accurate_factor
    {
        let gram = |precision, cost: Option<f64>| cost.map(|cost| (Stage::Gram(precision), cost));
        let single = gram(GramPrecision::Single, costs.single_gram(estimates));
        let integer = gram(GramPrecision::Integer, costs.integer_gram(estimates));
        let precision = if estimates.is_within_single_bound() { Single } else { Double };
        let sketch =
            costs.best_sketch(Single, costs.cholesky_rate(precision)).filter(|_| in_memory);
        let sketch = sketch.map(|(rows, cost)| (Stage::SingleSketch(own(rows), precision), cost));
        // None of them is a fallback for the Gram matrix in `f64`.
        let cheapest =
            [single, integer, sketch].into_iter().flatten().min_by(|a, b| a.1.total_cmp(&b.1));
        priced.extend(cheapest.filter(|&(_, cost)| cost < costs.double_gram()));
    }

    // 2. In `f64`. A sketch that Cholesky cannot factor takes QR.
    let is_resolved = matches!(conditioning, Conditioning::Good(_) | Conditioning::Moderate);
    if is_resolved || conditioning == Conditioning::Singular {
        priced.push((Stage::Gram(GramPrecision::Double), costs.double_gram()));
    }
    let rate = if is_resolved { costs.cholesky_rate(Double) } else { costs.qr_rate() };
    let sketch = costs.best_sketch(Double, rate).filter(|&(_, cost)| cost < qr);
    if let Some((rows, cost)) = sketch
        && !options.needs_accurate_factor
    {
        // The frozen plan's sketch is preferred, since the result can then report its seed. That
        // seed repeats it if it comes first there, or after a Gram matrix that fails.
        let mut seeded = frozen::stages(profile, options, solves).into_iter();
        let is_as_cheap = |rows| costs.sketch(rows, Double, rate) < 1.05 * cost;
        let seeded = match conditioning {
            Conditioning::Poor => seeded.find(|it| matches!(it, Stage::Sketch(_))),
            _ => seeded.next().filter(|it| matches!(it, Stage::Sketch(s) if is_as_cheap(s.rows))),
        };
        // At full precision a seed repeats this plan itself, so the size may follow the shape.
        let seeded = match seeded {
            Some(Stage::Sketch(frozen)) if in_memory && options.eps.is_none() => {
                let most = (costs.most_rows(Double) as usize).max(12 * profile.cols);
                Some(Stage::Sketch(Spec { rows: frozen.rows.min(most), ..frozen }))
            }
            other => other,
        };
        let stage = match conditioning {
            Conditioning::NoGap => options.eps.map(|_| Stage::TruncatedSketch(own(rows))),
            _ => Some(seeded.unwrap_or_else(|| Stage::UnseededSketch(own(rows)))),
        };
        priced.extend(stage.map(|stage| (stage, cost)));
    }

    priced.sort_by(|a, b| a.1.total_cmp(&b.1));
    priced.into_iter().map(|(stage, _)| stage).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::plan::stage::SingleEstimates;
    use crate::solve::testing::dense_profile;

    const GOOD: Conditioning = Conditioning::Good(SingleEstimates::BEST);

    /// The `f64` lanes of each level: scalar, NEON, AVX2 and AVX-512.
    const WIDTHS: [usize; 4] = [1, 2, 4, 8];

    fn one_solve(lanes: usize, in_memory: bool) -> Circumstances {
        Circumstances { solves: 1.0, in_memory, lanes, has_integers: lanes >= 4, threads: 2 }
    }

    /// The plan for each of [`WIDTHS`], whichever this processor has.
    fn plans(shape: (usize, usize), options: Options<'_>, kind: Conditioning) -> [Vec<Stage>; 4] {
        WIDTHS.map(|lanes| {
            let circumstances = one_solve(lanes, true);
            stages(&dense_profile(shape), &options, circumstances, kind)
        })
    }

    #[test]
    fn a_gram_matrix_is_planned_only_in_a_precision_that_resolves_a() {
        let grams = |shape, kind| {
            plans(shape, Options::new(), kind).map(|mut plan| {
                plan.retain(|stage| matches!(stage, Stage::Gram(_)));
                plan
            })
        };
        let beyond_single = Conditioning::Good(SingleEstimates {
            condition: 1e4,
            contraction: 0.1,
            integer_error: 0.1,
        });
        for (shape, kind, precisions) in [
            ((100_000, 150), GOOD, &[Single, Double][..]),
            ((100_000, 300), beyond_single, &[Double]),
            ((100_000, 300), Conditioning::Moderate, &[Double]),
            ((100_000, 300), Conditioning::Poor, &[]),
            ((100_000, 20), GOOD, &[Double]),
        ] {
            let expected = Vec::from_iter(precisions.iter().map(|&it| Stage::Gram(it.into())));
            assert_eq!(grams(shape, kind), WIDTHS.map(|_| expected.clone()));
        }
    }

    #[test]
    fn many_columns_are_sketched_at_full_precision_and_few_are_not() {
        for plan in plans((1_000_000, 12_000), Options::new(), GOOD) {
            assert!(matches!(plan[0], Stage::SingleSketch(..)));
        }
        for plan in plans((1_000_000, 50), Options::new(), GOOD) {
            assert_eq!(plan[0], Stage::Gram(GramPrecision::Double));
        }
    }

    #[test]
    fn wider_vectors_keep_the_gram_matrix_up_to_more_columns() {
        let first_sketched = [0, 1, 2, 3].map(|width| {
            (100..15_000).step_by(50).find(|&d| {
                let plan = &plans((1_000_000, d), Options::new(), GOOD)[width];
                !matches!(plan[0], Stage::Gram(_))
            })
        });
        assert!(first_sketched[0].is_some() && first_sketched.is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn integers_are_planned_for_many_columns_in_memory_if_there_is_a_kernel() {
        let integer = Stage::Gram(GramPrecision::Integer);
        let firsts = |shape| plans(shape, Options::new(), GOOD).map(|plan| plan[0] == integer);
        assert_eq!(firsts((130_000, 700)), [false, false, true, true]);
        assert_eq!(firsts((130_000, 100)), [false; 4]);
        let from_a_file =
            stages(&dense_profile((130_000, 700)), &Options::new(), one_solve(4, false), GOOD);
        assert!(!from_a_file.contains(&integer));
    }

    #[test]
    fn more_threads_keep_the_gram_matrix_up_to_more_columns() {
        let first_sketched = [1, 8, 32, 128].map(|threads| {
            let circumstances = Circumstances { threads, ..one_solve(4, true) };
            (100..20_000).step_by(50).find(|&d| {
                let plan =
                    stages(&dense_profile((4_000_000, d)), &Options::new(), circumstances, GOOD);
                !matches!(plan[0], Stage::Gram(_))
            })
        });
        let [one, eight, more @ ..] = first_sketched;
        assert!(one.is_some() && one == eight && eight < more[0] && more[0] < more[1]);
    }

    #[test]
    fn a_sketch_is_priced_with_any_rows_that_must_be_formed_for_it() {
        let profile = dense_profile((200_000, 1000));
        for lanes in WIDTHS {
            let first = |in_memory| {
                let circumstances = one_solve(lanes, in_memory);
                stages(&profile, &Options::new().eps(0.1), circumstances, GOOD).swap_remove(0)
            };
            assert!(matches!(first(true), Stage::SingleSketch(..)));
            assert!(!matches!(first(false), Stage::SingleSketch(..)));
            let price = |in_memory| {
                let costs = Costs::new(&profile, Some(0.1), one_solve(lanes, in_memory));
                costs.sketch(8000, Double, 0.0) - costs.double_gram()
            };
            assert!(price(false) > price(true));
        }
    }

    #[test]
    fn a_spectrum_with_no_gap_is_sketched_only_for_eps() {
        let of = |options| plans((400_000, 1000), options, Conditioning::NoGap);
        assert!(of(Options::new()).iter().all(Vec::is_empty));
        for plan in of(Options::new().eps(0.1)) {
            assert!(matches!(plan[..], [Stage::TruncatedSketch(_)]));
        }
    }

    #[test]
    fn a_sketch_that_reports_its_seed_is_the_one_that_the_seed_repeats() {
        let (options, mut count) = (Options::new().eps(0.1).seed(5), 0);
        for shape in [(400_000, 1000), (80_000, 400), (100_000, 2000), (1_000_000, 100)] {
            let frozen = frozen::stages(&dense_profile(shape), &options, 1.0);
            for kind in [Conditioning::Moderate, Conditioning::Poor] {
                for stage in plans(shape, options, kind).concat() {
                    if matches!(stage, Stage::Sketch(_)) {
                        assert!(frozen.contains(&stage));
                        count += 1;
                    }
                }
            }
        }
        assert!(count > 0);
    }
}
