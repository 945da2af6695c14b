//! The main driver.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::solve::api::options::Options;
use crate::solve::api::solution::Solution;
use crate::solve::dense::stiff::restore_hidden_rank;
use crate::solve::problem::Problem;
use crate::solve::sparse as large;
use crate::solve::staged::by_stages;
use crate::solve::wide::column_ridges as uneven;
use crate::source::Source;

/// Solves the problem that `source` holds. Weights are the source's business, not the options'.
pub fn solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<Solution> {
    let mut problem = Problem::posed(runtime, source, options)?;
    if large::suits(&problem.profile, options)
        && let Some(((candidate, provenance), _)) = large::solve(&mut problem, options)?
    {
        return candidate.report(&problem, provenance, None);
    }
    let outcome = if uneven::suits(&problem, options) {
        uneven::solve(&mut problem, options)?
    } else {
        by_stages(&mut problem, options)?
    };
    let (candidate, provenance) = restore_hidden_rank(&problem, outcome, options)?;
    candidate.report(&problem, provenance, options.eps)
}
