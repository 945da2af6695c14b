//! The crate as its users see it, checked against explicit matrices and planted solutions.

mod batches;
#[cfg(feature = "unstable-bindings")]
mod fallback;
mod first_release;
mod kronecker;
mod operators;
mod precisions;
mod second_release;
mod simd_variable;
mod solves;
mod sparse;
mod state;
mod transforms;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// Uniform on (−1, 1).
fn noise(len: usize, seed: u64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..len).map(|_| f64::from(rng.next_u32()) / 2147483648.0 - 1.0).collect()
}

fn hadamard(i: usize, j: usize) -> f64 {
    if (i & j).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
}

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (i, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance, "entry {i} is {a}, not {e}");
    }
}

fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(2026);
    proptest::test_runner::Config {
        cases: 48,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
