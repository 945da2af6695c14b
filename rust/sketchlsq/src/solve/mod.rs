//! Least squares: minimise ‖W^½(b − A·x)‖² + Σ λⱼxⱼ² for each column of b.
//!
//! # Notation
//!
//! | Symbol | Meaning |
//! |---|---|
//! | A, b | n × d and n × k. Below `Problem`, both include the weights W^½ and the penalty's rows |
//! | r, g | The residual b − A·x, and g = Aᵀr, which is minus half the objective's gradient |
//! | x* | An exact minimiser. The objective exceeds its optimum by ‖A(x − x*)‖² |
//! | D | The diagonal matrix of A's column norms. A·D⁻¹ is the *scaled* matrix |
//! | σᵢ, κ | The singular values of A·D⁻¹, and σ₁ ÷ the smallest that is kept |
//! | R, P | A triangular factor with RᵀR ≈ D⁻¹AᵀA·D⁻¹, and the preconditioner P = D⁻¹R⁻¹ |
//! | S | A sketch: a random m × n matrix with ‖S·A·v‖ ≈ ‖A·v‖ for all v |
//! | ε | The machine epsilon of `f64`. The option `eps` is unrelated |
//! | Pass | One `Source::read`, which visits every row of A once |
//!
//! # The decision tree
//!
//! `route.rs` lists the routes that suit a problem, and tries them in this order until one returns
//! evidence that its x is as accurate as was asked.
//!
//! | The problem | Its route | Method |
//! |---|---|---|
//! | Has bounds on x | `bounds/` | An active set, on the QR triangle |
//! | Is sparse with many columns, or an operator | `sparse/` | Block elimination |
//! | Is wide, with a ridge for each column | `wide/column_ridges.rs` | Tikhonov's standard form |
//! | Is wide, large and in memory | `wide/in_place.rs` | Cholesky of A·Aᵀ, then QR of Aᵀ |
//! | Has a small A, and very many columns in b | `dense/many_rhs.rs` | QR with Q formed |
//! | Asks for `Method::Sketch` | `dense/sketch_and_solve.rs` | Sketch-and-solve |
//! | Is tall | `dense/precondition.rs` | A factor of AᵀA or S·A, then refinement |
//! | Is any other | `dense/qr.rs`, `wide/by_qr.rs` | Householder QR |
//!
//! For a tall problem, `plan/` chooses the factors and their precision, and puts the cheapest
//! first.
//!
//! A route returns a `Candidate`: x, and the `Evidence` for it. `route::finish` settles its rank by
//! `rank/`, and `finish/` rounds x and makes a `Solution`. No other code sets `converged` or
//! `residual_bound`.
//!
//! Batches, streams, standard errors, Kronecker products and kept factorisations are built on those
//! routes.
//!
//! # Where to start reading
//!
//! `route.rs`, then `dense/mod.rs` for the usual case, then `finish/verdict.rs`.

// Each module imports only from those above it.
pub mod options;

pub mod solution;

mod failure;

pub mod evidence;

mod problem;

mod iterate;

pub mod finish;

pub mod rank;

pub mod dense;

pub mod plan;

mod wide;

pub mod sparse;

mod bounds;

mod units;

pub mod route;

pub mod compress;

pub mod statistics;

pub mod running_qr;

pub mod batch;

pub mod factorization;

pub mod kronecker;

pub mod stream;

pub mod api;

#[cfg(test)]
mod testing;
