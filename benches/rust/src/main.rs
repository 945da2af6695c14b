//! The crate's solve against faer's own QR, on the same threads.

use std::time::Instant;

use faer::MatRef;
use faer::linalg::solvers::SolveLstsq;
use sketchlsq::{Error, MatrixView, Options, lstsq};

fn main() -> Result<(), Error> {
    let (n, d) = (1 << 17, 1024);
    let mut state = 1_u64;
    let mut uniform = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1_u64 << 53) as f64 - 0.5
    };
    let both = Vec::from_iter((0..n * (d + 1)).map(|_| uniform()));
    let (a, b) = both.split_at(n * d);

    let start = Instant::now();
    let ours = lstsq(MatrixView::column_major(a, n, d)?, MatrixView::column(b), &Options::new())?.x;
    let our_time = start.elapsed().as_secs_f64();
    let start = Instant::now();
    let theirs = MatRef::from_column_major_slice(a, n, d)
        .qr()
        .solve_lstsq(MatRef::from_column_major_slice(b, n, 1));
    let their_time = start.elapsed().as_secs_f64();

    let difference = (MatRef::from_column_major_slice(ours.as_slice(), d, 1) - &theirs).norm_l2()
        / theirs.norm_l2();
    let ratio = their_time / our_time;
    println!(
        "{n} × {d}: faer {their_time:.2} s, sketchlsq {our_time:.2} s, {ratio:.1}×; x differs by {difference:.0e}"
    );
    Ok(())
}
