//! Operators on ℝ^(n₁·n₂·…) that sketch a Kronecker product from its factors alone.

mod convolved;
pub(super) mod operator;
mod product;
mod sampled;
mod sparse_power;

pub use convolved::TensorSketch;
pub use operator::{TensorOperator, khatri_rao_on, kron_on, sparse_powers_on};
pub use sampled::{TensorSrct, TensorSrht, as_one_factor};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, matrix, noise, times};

    #[test]
    fn factors_give_the_sketch_of_their_explicit_product() {
        let (a, b) = (noise(5, 2, 0), noise(6, 2, 1));
        let kron = matrix(30, 4, |i, j| a[(i / 6, j / 2)] * b[(i % 6, j % 2)]);
        let khatri_rao = matrix(30, 2, |i, j| kron[(i, 3 * j)]);
        let sketches: [Box<dyn TensorOperator>; 3] = [
            Box::new(TensorSrht::new(7, &[5, 6], 0).unwrap()),
            Box::new(TensorSrct::new(7, &[5, 6], 0).unwrap()),
            Box::new(TensorSketch::new(7, &[5, 6], 0).unwrap()),
        ];
        for sketch in sketches {
            let (s, factors) = (sketch.to_matrix().unwrap(), [a.view(), b.view()]);
            assert_close(&sketch.apply_kron(&factors).unwrap(), &times(&s, &kron), 1e-14);
            assert_close(
                &sketch.apply_khatri_rao(&factors).unwrap(),
                &times(&s, &khatri_rao),
                1e-14,
            );
        }
    }
}
