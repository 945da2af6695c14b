//! Estimates the kernel (x·y)² from short sketches of x ⊗ x and y ⊗ y.

use sketchlsq::{Error, MatrixView, TensorOperator, TensorSrht};

fn main() -> Result<(), Error> {
    let x = Vec::from_iter((0..1000).map(|i| f64::from(i).sin()));
    let y = Vec::from_iter((0..1000).map(|i| (f64::from(i) + 0.5).sin()));
    let sketch = TensorSrht::new(4096, &[1000, 1000], 7)?;
    let features = |v| sketch.apply_kron(&[MatrixView::column(v); 2]);
    let dot = |u: &[f64], v: &[f64]| u.iter().zip(v).map(|(u, v)| u * v).sum::<f64>();
    let estimate = dot(features(&x)?.as_slice(), features(&y)?.as_slice());
    println!("exact {:.0}, from 4096 features {estimate:.0}", dot(&x, &y).powi(2));
    Ok(())
}
