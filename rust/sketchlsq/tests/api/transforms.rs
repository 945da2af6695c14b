use proptest::prelude::*;
use sketchlsq::{MatrixView, Norm, fwht, fwht_axis, ifwht, partial_fwht};

use crate::{assert_close, hadamard, noise, seeded};

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_axis_equals_the_matrix(power in 0..8_u32, stride in 1..40_usize, outer in 1..4_usize) {
        let len = 1 << power;
        let x = noise(outer * len * stride, 0);
        let expected = Vec::from_iter((0..x.len()).map(|at| {
            let (i, first) = (at / stride % len, at - at / stride % len * stride);
            (0..len).map(|j| hadamard(i, j) * x[first + j * stride]).sum::<f64>()
        }));
        let (mut double, mut single) = (x.clone(), Vec::from_iter(x.iter().map(|&v| v as f32)));
        fwht_axis(&mut double, len, stride, Norm::Backward).unwrap();
        fwht_axis(&mut single, len, stride, Norm::Backward).unwrap();
        assert_close(&double, &expected, 1e-12);
        assert_close(&Vec::from_iter(single.into_iter().map(f64::from)), &expected, 1e-4);
    }

    #[test]
    fn partial_and_inverse_agree_with_the_whole(power in 0..19_u32, picks: Vec<usize>) {
        let x = noise(1 << power, 1);
        let indices = Vec::from_iter(picks.iter().map(|pick| pick % x.len()));
        let mut whole = x.clone();
        fwht(&mut whole, Norm::Ortho).unwrap();
        let partial = partial_fwht(MatrixView::column(&x), &indices, Norm::Ortho).unwrap();
        assert_close(partial.as_slice(), &Vec::from_iter(indices.iter().map(|&i| whole[i])), 1e-13);
        ifwht(&mut whole, Norm::Ortho).unwrap();
        assert_close(&whole, &x, 1e-13);
    }
}

#[test]
fn bad_shapes_are_errors() {
    assert!(fwht::<f64>(&mut [], Norm::Backward).is_err());
    assert!(fwht_axis(&mut [0.0; 8], 4, 3, Norm::Backward).is_err());
    assert!(fwht_axis(&mut [0.0; 8], 4, 0, Norm::Backward).is_err());
    assert!(fwht_axis(&mut [0.0; 8], 1 << 62, 1 << 10, Norm::Backward).is_err());
    assert!(partial_fwht(MatrixView::column(&[0.0; 4]), &[4], Norm::Backward).is_err());
    assert!(MatrixView::strided(&[0.0; 8], 3, 3, 3, 1).is_err());
    assert!(MatrixView::strided(&[0.0; 8], 3, 3, usize::MAX, usize::MAX).is_err());
    assert!(MatrixView::row_major(&[0.0; 0], 1 << 32, 1 << 32).is_err());
}

#[test]
fn a_rotation_has_the_golden_values_of_its_seed() {
    let mut x = Vec::from_iter((1..=300).map(f64::from));
    sketchlsq::HadamardRotation::new(300, 2026).unwrap().apply(&mut x).unwrap();
    crate::assert_close(
        &[x[0], x[100], x[299]],
        &[-204.4453125, -59.6088867188, -93.341796875],
        1e-9,
    );
}
