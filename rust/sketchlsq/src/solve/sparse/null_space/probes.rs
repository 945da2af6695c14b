//! Random probes, which measure the inverse M against A and find the null vectors that it misses.
//!
//! For a random v, refinement z ← z − M·G·z leaves the part of v that M does not see. If M is a
//! good inverse of G on the independent columns, that is zero. Otherwise it is a random null
//! vector, or a direction that is too small for M, which `basis.rs` then refuses. So if the
//! probes settle, then with high probability gᵀM·g is the excess objective for every gradient g.
//!
//! Columns that no chain of rows joins have null spaces of their own, so one probe gives a vector
//! for each connected component at once. A component is exhausted if it has fewer than there are
//! probes.

use crate::error::Result;
use crate::exec::memory::{collected, push, zeros};
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::matrix::Matrix;
use crate::solve::sparse::inverse::{Inverse, Partition, grouped};
use crate::solve::sparse::normal::Gram;
use crate::solve::sparse::reason::{Reason, Tried};

const MOST_ROUNDS: usize = 12;

/// Probes start with entries of D·v in (−1, 1). An entry below this is then rounding error.
fn negligible(gram: Gram<'_>) -> f64 {
    (4e3 * gram.matrix.epsilon).max(1e-8)
}

/// The probes so far, one to a column, in the scaled variables D·z.
pub struct Probes {
    pub settled: Matrix,
    /// Of conjugate gradients.
    pub steps: usize,
    /// Whether they find the null vectors of the dependent columns too. Refinement then makes those
    /// accurate, but it takes a probe for each.
    pub finds_all: bool,
}

impl Probes {
    pub fn new(gram: Gram<'_>, inverse: &Inverse) -> Result<Self> {
        // One probe must be spare. Iteration usually needs another, and runs only three at first.
        let most = if inverse.iterates() { 1 } else { 6 };
        let finds_all = gram.matrix.rows.is_some()
            && inverse.pivots.dependent.len() <= most
            && inverse.pivots.least >= 1e-4;
        Ok(Self { settled: Matrix::zeros(gram.matrix.order(), 0)?, steps: 0, finds_all })
    }

    /// The columns on which the probes are zero.
    pub fn left_out<'a>(&self, inverse: &'a Inverse) -> &'a [u32] {
        if self.finds_all { &[] } else { &inverse.pivots.dependent }
    }

    /// Adds `count` probes, which take up to four lanes with any `gradient`. That shares the first
    /// run and is replaced by M times it, even if the probes fail.
    pub fn add(
        &mut self,
        gram: Gram<'_>,
        inverse: &mut Inverse,
        count: usize,
        mut gradient: Option<&mut [f64]>,
    ) -> Tried<()> {
        let (matrix, first) = (gram.matrix, self.settled.cols);
        let (d, active) = (matrix.order(), std::array::from_fn(|l| l < count));
        let start = |j: usize| {
            let entry = |l| scrambled(j, first + l) / matrix.norms[j];
            std::array::from_fn(|l| if active[l] && !matrix.is_empty(j) { entry(l) } else { 0.0 })
        };
        let mut z: Vec<[f64; 4]> = collected((0..d).map(start))?;
        self.left_out(inverse).iter().for_each(|&j| z[j as usize] = [0.0; 4]);
        let targets = matrix.scaled_norms(&z).map(|norm| 16.0 * matrix.epsilon * norm);
        let largest = |z: &[[f64; 4]]| {
            // The bits of a magnitude are in its order, with NaN above all.
            let mut most = [0; 4];
            for (z, norm) in z.iter().zip(&matrix.norms) {
                most = std::array::from_fn(|l| most[l].max((z[l] * norm).abs().to_bits()));
            }
            f64::from_bits(most[..count].iter().copied().max().unwrap_or(0))
        };

        let mut last = (f64::INFINITY, f64::INFINITY);
        for round in 0..MOST_ROUNDS {
            let (mut step, _) = gram.times(&z, active)?;
            gradient
                .iter()
                .for_each(|g| step.iter_mut().zip(g.iter()).for_each(|(to, &g)| to[3] = g));
            let run = inverse.apply(gram, &mut step, targets, [0.0; 4])?;
            inverse.learn(&run);
            self.steps += run.steps;
            if let Some(x) = gradient.take() {
                x.iter_mut().zip(&mut step).for_each(|(x, from)| *x = std::mem::take(&mut from[3]));
            }
            match Inverse::require_finished(&run) {
                Err(_) if round > 0 => break,
                finished => finished?,
            }

            z.iter_mut()
                .zip(&step)
                .for_each(|(z, step)| *z = std::array::from_fn(|l| z[l] - step[l]));
            let (moved, left) = (largest(&step), largest(&z));
            if moved <= negligible(gram) || left <= negligible(gram) {
                let new = Matrix::from_fn(d, count, |j, l| z[j][l] * matrix.norms[j])?;
                self.settled = self.settled.beside(&new.data, count)?;
                return Ok(());
            }
            // The first step may be wrong by κ²ε along a small direction, which the second takes
            // back.
            if moved.is_nan() || (round > 1 && moved > last.0 / 4.0 && left > last.1 / 4.0) {
                break;
            }
            last = (moved, left);
        }
        Err(Reason::UnsettledProbes { change: last.0 })
    }

    /// Marks the columns on which some probe has not vanished.
    pub fn is_in_null_space(&self, gram: Gram<'_>, column: usize) -> bool {
        (0..self.settled.cols).any(|l| self.settled[(column, l)].abs() > negligible(gram))
    }

    /// Independent null vectors that span the probes, as the rows of the result. None if there may
    /// be more than the probes have shown.
    pub fn null_vectors(
        &self,
        gram: Gram<'_>,
        inverse: &Inverse,
        partition: Option<&Partition>,
    ) -> Result<Option<Rows>> {
        let (mut support, all) = (Vec::new(), Vec::from_iter(0..self.settled.cols));
        for j in (0..self.settled.rows).filter(|&j| self.is_in_null_space(gram, j)) {
            push(&mut support, j as u32)?;
        }
        let start = || {
            Ok::<_, crate::Error>(Splitter {
                gram,
                probes: self.settled.copy()?,
                found: Rows::default(),
            })
        };

        // Most designs are connected, and need no search for components.
        let mut whole = start()?;
        if !whole.extract(&support, &support, all.clone())?.is_empty() {
            return Ok(Some(whole.found));
        }
        let Some((rows, partition)) = gram.matrix.rows.as_ref().zip(partition) else {
            return Ok(None);
        };

        // The border joins them all, so first take out the null vectors that involve it.
        let (mut split, border) = (start()?, &partition.reduced[partition.sparse..]);
        let left = split.extract(border, &support, all)?;
        let mut labels = components(gram, rows, border.iter().chain(self.left_out(inverse)))?;
        (0..labels.len())
            .filter(|&j| !self.is_in_null_space(gram, j))
            .for_each(|j| labels[j] = u32::MAX);
        let members = grouped(gram.runtime, &labels, labels.len() as u32)?;
        for columns in (0..members.len()).map(|c| members.columns(c)).filter(|it| !it.is_empty()) {
            if split.extract(columns, columns, left.clone())?.is_empty() {
                return Ok(None);
            }
        }
        Ok(Some(split.found))
    }
}

struct Splitter<'a> {
    gram: Gram<'a>,
    probes: Matrix,
    found: Rows,
}

impl Splitter<'_> {
    /// Gaussian elimination on these `columns` of A among the `live` probes, with complete pivoting
    /// in the columns `searched`. Each pivot gives a null vector. Returns the probes that were not
    /// used.
    fn extract(
        &mut self,
        searched: &[u32],
        columns: &[u32],
        mut live: Vec<usize>,
    ) -> Result<Vec<usize>> {
        let (probes, least) = (&mut self.probes, negligible(self.gram));
        loop {
            let (mut pivot, mut at) = (least, None);
            for (place, &l) in live.iter().enumerate() {
                for &j in searched {
                    if probes[(j as usize, l)].abs() > pivot {
                        (pivot, at) = (probes[(j as usize, l)].abs(), Some((j as usize, place)));
                    }
                }
            }
            let Some((row, place)) = at else { return Ok(live) };
            let used = live.remove(place);
            for &l in &live {
                let multiple = probes[(row, l)] / probes[(row, used)];
                columns.iter().for_each(|&j| {
                    probes[(j as usize, l)] -= multiple * probes[(j as usize, used)]
                });
            }
            self.found.reserve(columns.len())?;
            for &j in columns.iter().filter(|&&j| probes[(j as usize, used)].abs() > least / 1e3) {
                self.found.push(j, probes[(j as usize, used)] / self.gram.matrix.norms[j as usize]);
            }
            self.found.end_row();
        }
    }
}

/// For each column, one that stands for all that a chain of rows joins it to, by union–find. The
/// columns `left_out` join nothing, and get `u32::MAX`.
fn components<'a>(
    gram: Gram<'_>,
    rows: &Rows,
    left_out: impl Iterator<Item = &'a u32>,
) -> Result<Vec<u32>> {
    fn root(parents: &mut [u32], mut j: u32) -> u32 {
        while parents[j as usize] != j {
            parents[j as usize] = parents[parents[j as usize] as usize];
            j = parents[j as usize];
        }
        j
    }
    let mut parents = zeros::<u32>(gram.matrix.order())?;
    parents.iter_mut().zip(0..).for_each(|(parent, j)| *parent = j);
    left_out.for_each(|&j| parents[j as usize] = u32::MAX);
    for i in 0..rows.len() {
        if i % (1 << 16) == 0 {
            gram.runtime.check()?;
        }
        let mut joined = u32::MAX;
        for &j in rows.columns(i) {
            if parents[j as usize] != u32::MAX {
                let own = root(&mut parents, j);
                if joined != u32::MAX {
                    parents[own.max(joined) as usize] = own.min(joined);
                }
                joined = joined.min(own);
            }
        }
    }
    for j in 0..parents.len() {
        parents[j] = parents.get(parents[j] as usize).copied().unwrap_or(u32::MAX);
    }
    Ok(parents)
}
