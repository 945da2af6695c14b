//! The `sketchlsq._core` extension: conversion and dispatch only. Its stubs are in `_core.pyi`.

mod arrays;
mod batch;
mod callback;
mod compressed;
mod effects;
mod errors;
mod host;
mod operator;
mod policy;
mod pools;
mod products;
mod requests;
mod rotation;
mod rows;
mod running_qr;
mod settings;
mod solvers;
mod sources;
mod statistics;
mod tensors;
mod transforms;

#[pyo3::pymodule(name = "_core", gil_used = true)]
mod extension {
    use pyo3::prelude::*;
    use sketchlsq::bindings;

    #[pymodule_export]
    use crate::batch::{code_integers, solve_groups, solve_stack, solve_windows};
    #[pymodule_export]
    use crate::compressed::{
        compress, compress_and_solve, group_sums, pivoted_at_levels, residuals, row_squares,
    };
    #[pymodule_export]
    use crate::effects::absorb;
    #[pymodule_export]
    use crate::operator::Operator;
    #[pymodule_export]
    use crate::policy::{Evidence, Policy, Tolerance, is_rounding_significant, verdict};
    #[pymodule_export]
    use crate::requests::{
        Columns, Precision, Reduction, Request, Residual, Theorem, Weighting, merge_answers,
        read_block,
    };
    #[pymodule_export]
    use crate::rotation::Rotation;
    #[pymodule_export]
    use crate::rows::{check_sparse, check_weights};
    #[pymodule_export]
    use crate::running_qr::{RunningQr, compress_for_merging};
    #[pymodule_export]
    use crate::settings::{
        check_options, effective_rcond, is_frozen, one_shot_size, require_enough_rows,
    };
    #[pymodule_export]
    use crate::solvers::{Factored, RFactor, Stream, solve, solve_preconditioned};
    #[pymodule_export]
    use crate::statistics::{
        Span, graded_svd, identify, leave_one_out, rounding_residual, solve_with_errors,
    };
    #[pymodule_export]
    use crate::tensors::{
        SampledRows, draw_rows, factor_without_rounding, khatri_rao_gradient, solve_grid,
        solve_kronecker,
    };
    #[pymodule_export]
    use crate::transforms::{copy_bytes, fwht, partial_fwht, try_fwht_vector};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const STREAM_BUFFER: usize = bindings::STREAM_BUFFER;
    #[pymodule_export]
    const SKETCH_EPSILON: f64 = bindings::SKETCH_EPSILON;
    #[pymodule_export]
    const TRIANGLE_EPSILON: f64 = bindings::TRIANGLE_EPSILON;
    #[pymodule_export]
    const SINGLE_ROUNDING: f64 = bindings::SINGLE_ROUNDING;
    #[pymodule_export]
    const RESIDUAL_LEVEL: f64 = bindings::RESIDUAL_LEVEL;
    #[pymodule_export]
    const STDERR_TOLERANCE: f64 = bindings::STDERR_TOLERANCE;
    #[pymodule_export]
    const NEGLIGIBLE: f64 = bindings::NEGLIGIBLE;
    #[pymodule_export]
    const OBJECTIVE_ERROR: f64 = bindings::OBJECTIVE_ERROR;
    #[pymodule_export]
    const SENSITIVE: f64 = bindings::SENSITIVE;
    #[pymodule_export]
    const SMALL_PRODUCT: f64 = bindings::SMALL_PRODUCT;
    #[pymodule_export]
    const DENSE_CORE: usize = bindings::DENSE_CORE;
    #[pymodule_export]
    const RANKS_TRIED: usize = bindings::RANKS_TRIED;
    #[pymodule_export]
    const DAMPINGS: [f64; 3] = bindings::DAMPINGS;

    /// Dependencies set up global state on first use, under locks that a fork would leave held.
    #[pymodule_init]
    fn set_up(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        bindings::check_simd_variable().map_err(crate::errors::to_python)?;
        crossbeam_epoch::default_collector();
        // If there is no room now, the first product will say so.
        let _ = bindings::prepare_thread();
        Ok(())
    }

    /// It heeds affinity, and the quotas of control groups.
    #[pyfunction]
    fn usable_cpus() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    #[pyfunction]
    fn simd_levels() -> PyResult<Vec<&'static str>> {
        bindings::simd_levels().map_err(crate::errors::to_python)
    }

    #[pyfunction]
    fn cap_simd_level(name: &str) -> PyResult<()> {
        bindings::cap_simd_level(name).map_err(crate::errors::to_python)
    }

    #[pyfunction]
    fn fix_priced_lanes(lanes: Option<usize>) {
        bindings::fix_priced_lanes(lanes);
    }

    /// Calls `call`, and gives the work and span of each of its outermost parallel loops.
    #[cfg(feature = "work-span")]
    #[pyfunction]
    fn measure_loops(call: &Bound<'_, PyAny>) -> PyResult<Vec<(f64, f64)>> {
        bindings::start_measuring();
        let (result, loops) = (call.call0(), bindings::stop_measuring());
        result.map(|_| loops)
    }

    #[pyfunction]
    fn ensure_available(bytes: f64) -> PyResult<()> {
        bindings::ensure_available(bytes).map_err(crate::errors::to_python)
    }
}
