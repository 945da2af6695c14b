//! A program written against the second release, which names every item that it added. Never edit it
//! to suit a change: it must go on compiling as it is.

use sketchlsq::{
    CsrView, Error, Factorization, MatrixView, Options, Rows, Solution, SparseIndex, StreamSolver,
    factorize, kron_lstsq, lstsq_sparse,
};

/// The line 1 + 2t, at t = 0, 1 and 2.
const A: [f64; 6] = [1.0, 0.0, 1.0, 1.0, 1.0, 2.0];
const B: [f64; 3] = [1.0, 3.0, 5.0];

fn assert_is_the_line(fit: &Solution) {
    let x = fit.x.as_slice();
    assert!((x[0] - 1.0).abs() < 1e-12 && (x[1] - 2.0).abs() < 1e-12);
    assert!(fit.is_rank_known() && fit.rank == 2 && fit.converged == Some(true));
}

fn compressed<'a, I: SparseIndex>(offsets: &'a [I], columns: &'a [I]) -> CsrView<'a> {
    CsrView::new(3, 2, offsets, columns, &[1.0_f32, 1.0, 1.0, 1.0, 2.0]).unwrap()
}

fn factored_and_streamed<'a>(a: impl Rows<'a> + Copy) -> Result<(), Error> {
    let factors: Factorization<'a> = factorize(a, &Options::new())?;
    assert_is_the_line(&factors.solve(MatrixView::column(&B))?);

    let mut stream = StreamSolver::new(2, 1, &Options::new())?;
    stream.push(a, MatrixView::column(&B))?;
    assert_is_the_line(&stream.solve()?);
    assert!(format!("{factors:?} {stream:?}").contains("StreamSolver"));
    Ok(())
}

#[test]
fn sparse_and_dense_rows() -> Result<(), Error> {
    let a = compressed::<usize>(&[0, 1, 3, 5], &[0, 0, 1, 0, 1]);
    assert_eq!(a.shape(), (3, 2));
    assert_is_the_line(&lstsq_sparse(a, MatrixView::column(&B), &Options::new())?);
    factored_and_streamed(compressed::<i32>(&[0, 1, 3, 5], &[0, 0, 1, 0, 1]))?;
    factored_and_streamed(MatrixView::row_major(&A, 3, 2)?)
}

#[test]
fn a_kronecker_design() -> Result<(), Error> {
    let factors = [MatrixView::column(&[1.0, 1.0]), MatrixView::row_major(&A, 3, 2)?];
    let twice = [B, B].concat();
    assert_is_the_line(&kron_lstsq(&factors, MatrixView::column(&twice), &Options::new())?);
    Ok(())
}
