//! What happens when refinement cannot converge, forced by a source whose gradients are noisy.

use std::cell::Cell;

use sketchlsq::bindings::{Block, Profile, Request, Residual, Runtime, Scaling, Source, solve};
use sketchlsq::{Error, Matrix, Method, Options, Solution};

use crate::assert_close;
use crate::solves::Planted;

struct Noisy<'a> {
    block: Block<'a>,
    direct_fits: bool,
    noise: Cell<f64>,
}

impl Source for Noisy<'_> {
    fn profile(&self) -> Profile {
        self.block.profile()
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix, Error> {
        let mut answer = self.block.read(runtime, request, scaling)?;
        match request {
            Request::Triangle(_) if !self.direct_fits => {
                return Err(Error::OutOfMemory { bytes: 1e20 });
            }
            Request::Triangle(_) => self.noise.set(0.0),
            Request::Gradient { residual: Residual::Plain | Residual::Compensated, .. } => {
                answer[(0, 0)] += self.noise.replace(-self.noise.get())
            }
            _ => {}
        }
        Ok(answer)
    }
}

fn solve_noisily(problem: &Planted, direct_fits: bool) -> Solution {
    struct Plain;
    impl Runtime for Plain {}
    let (a, b) = problem.views();
    let block = Block::new(a.into(), b, None, false, 0).unwrap();
    let source = Noisy { block, direct_fits, noise: Cell::new(1e-3) };
    solve(&Plain, &source, &Options::new().method(Method::Precondition)).unwrap()
}

#[test]
fn the_direct_route_takes_over() {
    let problem = Planted::new(1000, 5, 0, false);
    let fit = solve_noisily(&problem, true);
    assert_eq!((fit.method, fit.converged), (Method::Direct, Some(true)));
    assert_close(fit.x.as_slice(), &problem.x, 1e-13);
}

#[test]
fn without_room_for_it_the_result_says_so() {
    let fit = solve_noisily(&Planted::new(1000, 5, 0, false), false);
    assert_eq!((fit.method, fit.converged), (Method::Precondition, Some(false)));
    assert!(fit.backward_error.unwrap() > 1e-10);
}
