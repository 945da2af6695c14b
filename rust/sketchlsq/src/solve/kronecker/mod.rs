//! Exact Kronecker regression: minimise ‖(A₁ ⊗ A₂ ⊗ …)·x − b‖² + λ‖x‖².
//!
//! If Aᵢ = Uᵢ·Σᵢ·Vᵢᵀ, the product has the SVD (⊗Uᵢ)·(⊗Σᵢ)·(⊗Vᵢ)ᵀ. So one pass over b gives its
//! coordinates c = (⊗Uᵢ)ᵀb, and x = (⊗Vᵢ)·z with zⱼ = σⱼcⱼ/(σⱼ² + λ) (Fausett and Fulton, *Large
//! least squares problems involving Kronecker products*, 1994).
//!
//! The condition numbers multiply too, so factors of full rank can have a product that is not.
//! `exact.rs` lists the routes for that case. Python's `_solvers/tensor/exact/kronecker.py` takes
//! the same steps for complex data, `rcond` and large grids, and a test holds the two together.

mod diagonal;
mod exact;
mod factor;
mod iterative;
mod rounded;

pub use diagonal::{DAMPINGS, RANKS_TRIED};
pub use exact::{DENSE_CORE, SENSITIVE, SMALL_PRODUCT, solve_kronecker};
pub use iterative::solve_preconditioned;
pub use rounded::factor_without_rounding;
