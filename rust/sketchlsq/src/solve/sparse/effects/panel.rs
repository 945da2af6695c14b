//! From the codes of some factors to the rows of their dummies.
//!
//! A *singleton* is a row that is alone in some level, once the other singletons have gone. Its
//! residual is zero, and it is dropped (Correia, *Singletons, cluster-robust standard errors and
//! fixed effects*, 2015). The other rows are ordered by the factor with most levels, whose dummies
//! the elimination will take as its blocks.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{PIECE, gathered};
use crate::error::{Result, require};
use crate::exec::memory::{collected, push, reserved, zeros};
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::linalg::sort::sorted_rows;
use crate::linalg::sparse::Rows;
use crate::linalg::vector::equilibrating_power;
use crate::solve::sparse::normal::NormalMatrix;

/// The least entry of a dummy, relative to the largest, so that no product of two underflows.
const LEAST_ENTRY: f64 = 1e-120;
/// The least root of a weight, so that a residual can be divided by it.
const LEAST_ROOT: f64 = 1e-200;

/// One factor.
#[derive(Clone, Copy)]
pub struct Labels<'a> {
    /// Below `count` in each row of positive weight.
    pub codes: &'a [usize],
    /// The number of its levels.
    pub count: usize,
}

pub struct Panel {
    /// The rows that are kept, in order.
    pub rows: Vec<u32>,
    /// Their dummies, one factor after another, times any `roots`.
    pub matrix: NormalMatrix,
    /// The roots of their weights, times `unit`.
    pub roots: Option<Vec<f64>>,
    pub unit: f64,
    /// The columns of each factor.
    columns: Vec<Range<usize>>,
}

impl Panel {
    pub fn new(
        runtime: &dyn Runtime,
        factors: &[Labels<'_>],
        roots: Option<&[f64]>,
    ) -> Result<Self> {
        let (mut columns, mut d) = (Vec::new(), 0);
        for factor in factors {
            columns.push(d..d + factor.count);
            d += factor.count;
        }
        let mut rows = ordered(runtime, factors, roots)?;
        let mut dummies = dummies(runtime, factors, &columns, &rows)?;
        drop_singletons(runtime, &mut dummies, &mut rows, factors.len(), d)?;

        let mut roots = roots.map(|all| gathered(runtime, all, &rows)).transpose()?;
        let mut dummies = Rows {
            ends: collected((1..rows.len() + 1).map(|i| i * factors.len()))?,
            indices: dummies,
            values: Vec::new(),
            common_length: Some(factors.len()),
        };
        let mut unit = 1.0;
        if let Some(roots) = &mut roots {
            unit = equilibrating_power(roots.iter().copied().fold(0.0, f64::max));
            roots.iter_mut().for_each(|root| *root = (*root * unit).max(LEAST_ROOT));
            (dummies.values, dummies.common_length) = (zeros(dummies.indices.len())?, None);
            for (values, &root) in dummies.values.chunks_mut(factors.len()).zip(&*roots) {
                values.fill(root.max(LEAST_ENTRY));
            }
        }
        let matrix = NormalMatrix::of_rows(runtime, dummies, zeros(d)?)?;
        Ok(Self { rows, matrix, roots, unit, columns })
    }

    pub fn levels_left(&self, factor: usize) -> usize {
        self.matrix.counts[self.columns[factor].clone()].iter().filter(|&&count| count > 0).count()
    }

    /// Whether each level of `factor` lies in one of `clusters`.
    pub fn is_nested(
        &self,
        runtime: &dyn Runtime,
        factor: usize,
        clusters: &[usize],
    ) -> Result<bool> {
        const NONE: usize = usize::MAX;
        let Some(dummies) = &self.matrix.rows else { return Ok(false) };
        let (columns, n) = (&self.columns[factor], self.rows.len());
        let mut homes = reserved(columns.len())?;
        homes.resize_with(columns.len(), || AtomicUsize::new(NONE));
        let is_at_home = |i: usize| {
            let home = &homes[dummies.columns(i)[factor] as usize - columns.start];
            match home.load(Relaxed) {
                NONE => home.compare_exchange(NONE, clusters[i], Relaxed, Relaxed).err(),
                known => Some(known),
            }
            .is_none_or(|known| known == clusters[i])
        };
        let parts = part_count(n, PIECE);
        runtime.reduce(n, parts, &|index| Ok(part(n, parts, index).all(is_at_home)), &|a, b| {
            Ok(a && b)
        })
    }
}

/// The rows of positive weight, by the levels of the largest factor.
fn ordered(
    runtime: &dyn Runtime,
    factors: &[Labels<'_>],
    roots: Option<&[f64]>,
) -> Result<Vec<u32>> {
    let Some(&Labels { codes, count }) = factors.iter().max_by_key(|factor| factor.count) else {
        return Ok(Vec::new());
    };
    let mut rows = if codes.is_sorted() {
        collected(0..codes.len() as u32)?
    } else {
        collected(sorted_rows(runtime, codes, count)?.1.into_iter().map(|i| i as u32))?
    };
    if let Some(roots) = roots.filter(|roots| roots.contains(&0.0)) {
        rows.retain(|&i| roots[i as usize] > 0.0);
    }
    Ok(rows)
}

/// For each of `rows`, its column in each factor.
fn dummies(
    runtime: &dyn Runtime,
    factors: &[Labels<'_>],
    columns: &[Range<usize>],
    rows: &[u32],
) -> Result<Vec<u32>> {
    let q = factors.len().max(1);
    let mut all = zeros(rows.len() * q)?;
    runtime.for_each(
        all.len(),
        all.chunks_mut(PIECE * q).zip(rows.chunks(PIECE)),
        |(to, rows)| {
            for (place, (factor, columns)) in factors.iter().zip(columns).enumerate() {
                let mut most = 0;
                for (row, &i) in to.chunks_exact_mut(q).zip(rows) {
                    let code = factor.codes[i as usize];
                    (row[place], most) = (columns.start.wrapping_add(code) as u32, most.max(code));
                }
                require!(most < factor.count, "absorb", "has a missing label");
            }
            Ok(())
        },
    )?;
    Ok(all)
}

/// Removes them from `rows`, and from `dummies`, which has `q` of the `d` columns in each row.
fn drop_singletons(
    runtime: &dyn Runtime,
    dummies: &mut Vec<u32>,
    rows: &mut Vec<u32>,
    q: usize,
    d: usize,
) -> Result<()> {
    // Each level's count, and the exclusive or of its rows' places, which names the last one left.
    let parts = part_count(dummies.len(), (4 * d).max(4 * PIECE));
    let leaf = |index| {
        let mut levels = zeros::<[u32; 2]>(d)?;
        for places in pieces(part(rows.len(), parts, index), PIECE) {
            runtime.check()?;
            for i in places {
                for &j in &dummies[i * q..][..q] {
                    let [count, places] = levels[j as usize];
                    levels[j as usize] = [count + 1, places ^ i as u32];
                }
            }
        }
        Ok(levels)
    };
    let merge = |mut left: Vec<[u32; 2]>, right: Vec<[u32; 2]>| {
        left.iter_mut().zip(right).for_each(|(a, b)| *a = [a[0] + b[0], a[1] ^ b[1]]);
        Ok(left)
    };
    let mut levels = runtime.reduce(dummies.len(), parts, &leaf, &merge)?;

    let (mut alone, mut gone) = (Vec::new(), Vec::new());
    (0..d).filter(|&j| levels[j][0] == 1).try_for_each(|j| push(&mut alone, j))?;
    while let Some(level) = alone.pop() {
        let [1, i] = levels[level] else { continue };
        push(&mut gone, i as usize)?;
        if gone.len() % PIECE == 0 {
            runtime.check()?;
        }
        for &j in &dummies[i as usize * q..][..q] {
            let [count, places] = levels[j as usize];
            levels[j as usize] = [count - 1, places ^ i];
            if count == 2 {
                push(&mut alone, j as usize)?;
            }
        }
    }

    // Close the gaps.
    gone.sort_unstable();
    for (before, &i) in gone.iter().enumerate() {
        let end = gone.get(before + 1).copied().unwrap_or(rows.len());
        rows.copy_within(i + 1..end, i - before);
        dummies.copy_within((i + 1) * q..end * q, (i - before) * q);
    }
    rows.truncate(rows.len() - gone.len());
    dummies.truncate(rows.len() * q);
    Ok(())
}
