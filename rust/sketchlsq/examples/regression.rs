//! Fits a noisy Fourier series at full precision and within 10% of the optimum, in a pool of its own.

use sketchlsq::{MatrixView, Method, Options, lstsq};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (n, d) = (50_000, 40);
    let angle = |i: usize| std::f64::consts::PI * (i as f64 + 0.5) / n as f64;
    let a = Vec::from_iter((0..n * d).map(|k| (angle(k / d) * (k % d) as f64).cos()));
    let b = Vec::from_iter((0..n).map(|i| 3.0 * (2.0 * angle(i)).cos() + ((i * i) as f64).sin()));
    let (a, b) = (MatrixView::row_major(&a, n, d)?, MatrixView::column(&b));

    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    for options in [Options::new(), Options::new().method(Method::Sketch).eps(0.1).seed(7)] {
        let fit = pool.install(|| lstsq(a, b, &options))?;
        let (coefficient, residual) = (fit.x[(2, 0)], fit.residual_norms[0]);
        println!("{:?}: coefficient {coefficient:.4}, residual {residual:.3}", fit.method);
    }
    Ok(())
}
