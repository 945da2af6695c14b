use proptest::prelude::*;
use sketchlsq::{
    Error, Fjlt, MatrixView, Sketch, SparseSign, Srct, Srht, TensorSketch, TensorSrct, TensorSrht,
};

use crate::{assert_close, noise, seeded};

fn all(m: usize, dims: [usize; 2], seed: u64) -> Vec<Box<dyn Sketch>> {
    let n = dims[0] * dims[1];
    vec![
        Box::new(Srht::new(m, n, seed).unwrap()),
        Box::new(Srht::with_replacement(m, n, seed).unwrap()),
        Box::new(Fjlt::new(m, n, None, seed).unwrap()),
        Box::new(Srct::new(m, n, seed).unwrap()),
        Box::new(SparseSign::new(m, n, 3, seed).unwrap()),
        Box::new(TensorSrht::new(m, &dims, seed).unwrap()),
        Box::new(TensorSrct::new(m, &dims, seed).unwrap()),
        Box::new(TensorSketch::new(m, &dims, seed).unwrap()),
    ]
}

/// The Python tests read the same file, so a seed means one operator in both languages.
#[test]
fn streams_keep_their_golden_values() {
    let x = Vec::from_iter((1..=300).map(f64::from));
    let lines =
        Vec::from_iter(include_str!("../golden.txt").lines().filter(|line| !line.starts_with('#')));
    let sketches = all(4, [15, 20], 2026);
    assert_eq!(lines.len(), sketches.len());
    for (sketch, line) in sketches.iter().zip(lines) {
        let golden =
            Vec::from_iter(line.split(' ').skip(1).map(|value| value.parse::<f64>().unwrap()));
        assert_close(sketch.apply(MatrixView::column(&x)).unwrap().as_slice(), &golden, 1e-9);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn blocks_sum_to_the_explicit_product(
        dims in [3..20_usize, 3..20],
        cols in 1..20_usize,
        cut in 0.0..1.0_f64,
        seed: u64,
    ) {
        let (m, n) = (6, dims[0] * dims[1]);
        let (a, top) = (noise(n * cols, 0), (cut * n as f64) as usize);
        for sketch in all(m, dims, seed) {
            let matrix = sketch.to_matrix().unwrap();
            let entry = |at: usize| (0..n).map(|k| matrix[(at % m, k)] * a[k * cols + at / m]).sum::<f64>();
            let parts = [(0, top), (top, n)].map(|(from, to)| {
                let block = MatrixView::row_major(&a[from * cols..to * cols], to - from, cols).unwrap();
                sketch.apply_rows(block, from).unwrap().into_vec()
            });
            let sum = Vec::from_iter(parts[0].iter().zip(&parts[1]).map(|(x, y)| x + y));
            assert_close(&sum, &Vec::from_iter((0..m * cols).map(entry)), 1e-12);
        }
    }
}

#[test]
fn misuse_is_an_error() {
    let short = MatrixView::column(&[1.0; 5]);
    for sketch in all(4, [3, 4], 0) {
        assert!(sketch.apply(short).is_err());
        assert!(sketch.apply_transpose(short).is_err());
        assert!(sketch.apply_rows(short, usize::MAX).is_err());
    }
    assert!(Srht::new(1, usize::MAX, 0).is_err());
    assert!(TensorSrht::new(1, &[usize::MAX, 2], 0).is_err());
    assert!(matches!(
        Srht::new(8, 1 << 60, 0).unwrap().to_matrix(),
        Err(Error::OutOfMemory { .. })
    ));
}
