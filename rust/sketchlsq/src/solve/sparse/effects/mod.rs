//! Fixed effects, taken out of some columns: each is replaced by its residual from the fit to the
//! dummies of several factors.
//!
//! `panel.rs` chooses and orders the rows, and lists their dummies. `project.rs` fits to those, by
//! the plans and inverses of any sparse solve. It needs no rank and no least norm.

mod panel;
mod project;

pub use self::panel::Labels;
use self::panel::Panel;
use self::project::project;
use crate::error::{Result, require};
use crate::exec::memory::zeros;
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, MatrixView};

/// The rows that a task takes between checks for an interrupt.
const PIECE: usize = 1 << 15;

/// The rows of positive weight that are not singletons, in an order of their own.
pub struct Absorbed {
    /// The place of each among the rows that were given.
    pub rows: Vec<u32>,
    /// The residuals of each column.
    pub columns: Matrix,
    /// For each column, its weighted norm as it was given, about its mean, and of its residuals.
    pub norms: Vec<[f64; 3]>,
    /// The codes of the rows in each way of clustering.
    pub clusters: Vec<Vec<usize>>,
    /// For each factor, the number of levels that are left, and whether each lies in one cluster.
    pub factors: Vec<(usize, bool)>,
    /// Why the residuals could not be certified, and what the user can do.
    pub failure: Option<String>,
}

/// `columns` are finite in the rows of positive weight. `roots` comes from `weight_roots`.
pub fn absorb(
    runtime: &dyn Runtime,
    columns: &[MatrixView<'_>],
    factors: &[Labels<'_>],
    clusters: &[&[usize]],
    roots: Option<&[f64]>,
) -> Result<Absorbed> {
    let n = factors.first().map_or(0, |factor| factor.codes.len());
    let lengths = factors.iter().map(|it| it.codes.len()).chain(clusters.iter().map(|it| it.len()));
    let mut lengths =
        lengths.chain(columns.iter().map(|it| it.shape().0)).chain(roots.map(<[_]>::len));
    require!(lengths.all(|len| len == n), "absorb", "must have a label for each row");
    require!(columns.iter().all(|it| it.shape().1 == 1), "x", "must come as single columns");
    let levels = factors.iter().map(|it| it.count).fold(0, usize::saturating_add);
    require!(n.max(levels) < 1 << 31, "absorb", "must have fewer than 2³¹ rows and levels");

    let panel = Panel::new(runtime, factors, roots)?;
    require!(!panel.rows.is_empty(), "absorb", "leaves no rows, since all are singletons");
    let clusters = clusters.iter().map(|codes| gathered(runtime, codes, &panel.rows));
    let clusters = clusters.collect::<Result<Vec<_>>>()?;
    let mut summaries = Vec::new();
    for factor in 0..factors.len() {
        let mut is_nested = false;
        for codes in &clusters {
            is_nested = is_nested || panel.is_nested(runtime, factor, codes)?;
        }
        summaries.push((panel.levels_left(factor), is_nested));
    }

    let projected = project(runtime, &panel, columns)?;
    Ok(Absorbed {
        rows: panel.rows,
        columns: projected.residuals,
        norms: projected.norms,
        clusters,
        factors: summaries,
        failure: projected.failure,
    })
}

/// `values[i]` for each i of `rows`.
fn gathered<T: bytemuck::Pod + Send + Sync>(
    runtime: &dyn Runtime,
    values: &[T],
    rows: &[u32],
) -> Result<Vec<T>> {
    let mut all = zeros(rows.len())?;
    runtime.for_each(rows.len(), all.chunks_mut(PIECE).zip(rows.chunks(PIECE)), |(to, rows)| {
        to.iter_mut().zip(rows).for_each(|(to, &i)| *to = values[i as usize]);
        Ok(())
    })?;
    Ok(all)
}
