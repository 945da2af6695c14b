//! The normal matrix G = AᵀA + Λ of a sparse problem: its diagonal, and products with it.

use std::sync::Arc;

use crate::error::{Error, Result, require};
use crate::exec::memory::{collected, zeros};
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::sparse::{Pivots, Rows, Sketch, from_lanes, sketch_of};
use crate::linalg::vector::{add_scaled, spread};
use crate::matrix::Matrix;
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::source::{Columns, Request, Residual, pack, support};

pub struct NormalMatrix {
    /// A, with its weights and scales. None if the problem's source gives only products with it.
    pub rows: Option<Rows>,
    /// The entries in each column, if there are `rows`.
    pub counts: Vec<u32>,
    /// ‖aⱼ‖², λⱼ, and D = √(‖aⱼ‖² + λⱼ), which is 1 for a column of zeros with no penalty.
    pub squares: Vec<f64>,
    pub penalties: Vec<f64>,
    pub norms: Vec<f64>,
    /// D₀, which D would be with equal weights. None if the weights are equal.
    pub even_norms: Option<Vec<f64>>,
    /// The relative error of a product.
    pub epsilon: f64,
    /// Each column's rank level ÷ the largest, if they differ.
    pub level_fractions: Option<Arc<[f64]>>,
}

impl NormalMatrix {
    /// It refuses entries that are not finite, and gives `problem` scales if some are extreme.
    pub fn new(problem: &mut Problem<'_>) -> Result<Self> {
        let (n, d) = (problem.profile.rows, problem.profile.cols);
        let fits = n.max(d) < 1 << 31;
        require!(
            fits,
            "a",
            "has shape ({n}, {d}), but each side of a sparse one must be below 2³¹"
        );
        let mut this = Self::as_scaled(problem)?;
        let is_usable = |norm: f64| norm == 0.0 || WORKING_RANGE.contains(&norm);
        let is_in_range = this.squares.iter().all(|square| is_usable(square.sqrt()))
            && this.penalties.iter().all(|penalty| penalty.sqrt() <= *WORKING_RANGE.end())
            && problem.rhs_norms()?.into_iter().all(is_usable);
        if !is_in_range {
            drop(this);
            problem.equilibrate(Columns::All)?;
            this = Self::as_scaled(problem)?;
        }
        Ok(this)
    }

    fn as_scaled(problem: &Problem<'_>) -> Result<Self> {
        let (profile, runtime) = (problem.profile, problem.runtime);
        let penalties = collected((0..profile.cols).map(|j| problem.penalty_root(j).powi(2)))?;
        if let Some((a, _)) = problem.sparse() {
            let this = Self::of_rows(runtime, pack(runtime, &a)?, penalties)?;
            return this.weighted_by(runtime, a.roots.unwrap_or_default());
        }
        let norms = problem.read(Request::Magnitudes(Columns::All))?.data;
        let squares = collected(norms[..profile.cols].iter().map(|&norm| square(norm)))?;
        let epsilon = if profile.is_matrix_free { profile.epsilon } else { f64::EPSILON };
        let mut this = Self { epsilon, ..Self::of_squares(squares, penalties)? };
        if problem.source.weight_spread() > 1.0 {
            let equal = problem.with_equal_weights().read(Request::Magnitudes(Columns::All))?;
            this.even_norms = Some(positive(equal.data[..profile.cols].iter().copied())?);
        }
        Ok(this)
    }

    /// Takes note that the rows have been multiplied by these `roots` of weights.
    pub fn weighted_by(mut self, runtime: &dyn Runtime, roots: &[f64]) -> Result<Self> {
        if let Some(rows) = &self.rows
            && spread(roots) > 1.0
        {
            let squares = sum_over_rows::<1>(runtime, rows, self.order(), |range, sums| {
                for i in range {
                    rows.for_row(i, |j, value| sums[j][0] += (value / roots[i]).powi(2));
                }
                Ok(())
            })?;
            self.even_norms = Some(positive(squares.iter().map(|[square]| square.sqrt()))?);
        }
        Ok(self)
    }

    /// For the rows of `problem`, if they are stored and weighted. A penalty that is not zero is
    /// the weight of one more row, and counts as much as the others.
    pub fn with_equal_weights(&self, problem: &Problem<'_>) -> Result<Option<Self>> {
        let (Some((mut a, _)), Some(even)) = (problem.sparse(), &self.even_norms) else {
            return Ok(None);
        };
        let roots = support(a.roots.unwrap_or_default())?;
        a.roots = Some(&roots);
        let ridges = problem.ridges.unwrap_or_default();
        let penalty = |j: usize| f64::from(ridges.get(j) > Some(&0.0)) * even[j].powi(2);
        let penalties = collected((0..self.order()).map(penalty))?;
        let this = Self::of_rows(problem.runtime, pack(problem.runtime, &a)?, penalties)?;
        Ok(Some(Self { level_fractions: self.level_fractions.clone(), ..this }))
    }

    /// There is one of `penalties` for each column.
    pub fn of_rows(runtime: &dyn Runtime, rows: Rows, penalties: Vec<f64>) -> Result<Self> {
        let d = penalties.len();
        let sums = sum_over_rows::<2>(runtime, &rows, d, |range, sums| {
            let entries = rows.range(range.start).start..rows.ends[range.end - 1];
            let mut add = |j: u32, square: f64| {
                let [count, total] = sums[j as usize];
                sums[j as usize] = [count + 1.0, total + square];
            };
            match rows.values.get(entries.clone()) {
                Some(values) => {
                    rows.indices[entries].iter().zip(values).for_each(|(&j, &v)| add(j, square(v)));
                }
                None => rows.indices[entries].iter().for_each(|&j| add(j, 1.0)),
            }
            Ok(())
        })?;
        let counts = collected(sums.iter().map(|sum| sum[0] as u32))?;
        let squares = collected(sums.iter().map(|sum| sum[1]))?;
        Ok(Self { rows: Some(rows), counts, ..Self::of_squares(squares, penalties)? })
    }

    fn of_squares(squares: Vec<f64>, penalties: Vec<f64>) -> Result<Self> {
        let totals = squares.iter().zip(&penalties).map(|(square, penalty)| square + penalty);
        let norms = positive(totals.map(f64::sqrt))?;
        Ok(Self {
            rows: None,
            counts: Vec::new(),
            squares,
            penalties,
            norms,
            even_norms: None,
            epsilon: f64::EPSILON,
            level_fractions: None,
        })
    }

    pub fn order(&self) -> usize {
        self.norms.len()
    }

    pub fn is_empty(&self, column: usize) -> bool {
        self.squares[column] == 0.0
    }

    /// For a factor in which a column is dependent up to this `level`.
    pub fn pivots(&self, level: f64) -> Pivots {
        Pivots::new(level, self.level_fractions.clone())
    }

    /// What those pivots are judged by.
    #[inline(always)]
    pub fn sketch(&self, column: usize) -> Sketch {
        sketch_of(column, self.level_fraction(column) * self.norms[column])
    }

    #[inline(always)]
    pub fn level_fraction(&self, column: usize) -> f64 {
        self.level_fractions.as_ref().map_or(1.0, |all| all[column])
    }

    /// λⱼ/(‖aⱼ‖² + λⱼ).
    pub fn relative_penalty(&self, column: usize) -> f64 {
        self.penalties[column] / self.norms[column].powi(2)
    }

    /// The entries in columns that are at most half full: in a regression, those of the dummies.
    pub fn sparse_entries(&self) -> usize {
        let n = self.rows.as_ref().map_or(0, Rows::len);
        self.counts.iter().map(|&count| count as usize).filter(|&count| 2 * count <= n).sum()
    }

    /// ‖D·x‖ for each lane.
    pub fn scaled_norms<const L: usize>(&self, x: &[[f64; L]]) -> [f64; L] {
        let mut sums = [0.0; L];
        for (x, norm) in x.iter().zip(&self.norms) {
            sums = std::array::from_fn(|l| sums[l] + (x[l] * norm).powi(2));
        }
        sums.map(f64::sqrt)
    }

    /// Aᵀb, for a `b` with an entry for each of `rows`.
    pub fn transpose_times(
        &self,
        runtime: &dyn Runtime,
        rows: &Rows,
        b: &[f64],
    ) -> Result<Vec<f64>> {
        let sums = sum_over_rows::<1>(runtime, rows, self.order(), |range, sums| {
            let mut b = b[range.clone()].iter();
            rows.for_rows(range, |row| row.scatter([*b.next().unwrap_or(&0.0)], sums));
            Ok(())
        })?;
        Ok(sums.into_flattened())
    }
}

/// With 1 in place of 0.
fn positive(norms: impl ExactSizeIterator<Item = f64>) -> Result<Vec<f64>> {
    collected(norms.map(|norm| if norm > 0.0 { norm } else { 1.0 }))
}

/// An entry whose square underflows must not pass for none.
#[inline(always)]
fn square(value: f64) -> f64 {
    value * value + if value == 0.0 { 0.0 } else { 1e-300 }
}

/// G, with or without its penalty.
#[derive(Clone, Copy)]
pub struct Gram<'a> {
    pub runtime: &'a dyn Runtime,
    pub matrix: &'a NormalMatrix,
    /// The problem that it belongs to, which gives the products if there are no stored rows.
    pub source: Option<&'a Problem<'a>>,
    pub is_penalised: bool,
}

impl<'a> Gram<'a> {
    /// For stored rows, without the penalty.
    pub fn of(runtime: &'a dyn Runtime, matrix: &'a NormalMatrix) -> Self {
        Self { runtime, matrix, source: None, is_penalised: false }
    }

    pub fn posed(problem: &'a Problem<'a>, matrix: &'a NormalMatrix) -> Self {
        Self { source: Some(problem), ..Self::of(problem.runtime, matrix) }
    }

    pub fn penalty(&self, column: usize) -> f64 {
        if self.is_penalised { self.matrix.penalties[column] } else { 0.0 }
    }

    /// G·x and xᵀG·x, in one pass. The lanes that are not `active` may be left at zero.
    pub fn times<const L: usize>(
        &self,
        x: &[[f64; L]],
        active: [bool; L],
    ) -> Result<(Vec<[f64; L]>, [f64; L])> {
        let (runtime, d) = (self.runtime, x.len());
        let mut sums = match &self.matrix.rows {
            Some(rows) => {
                runtime.count_read();
                sum_over_rows(runtime, rows, d + 1, |range, sums| {
                    sums[d] = rows.add_normal_product(runtime, range, (x, sums), 1.0)?;
                    Ok(())
                })?
            }
            None => self.by_source(x, active)?,
        };
        let mut squares = sums.pop().unwrap_or([0.0; L]);
        for (j, &penalty) in self.matrix.penalties.iter().enumerate().filter(|_| self.is_penalised)
        {
            for l in 0..L {
                sums[j][l] += penalty * x[j][l];
                squares[l] += penalty * x[j][l] * x[j][l];
            }
        }
        Ok((sums, squares))
    }

    /// AᵀA·x above ‖A·x‖².
    fn by_source<const L: usize>(
        &self,
        x: &[[f64; L]],
        active: [bool; L],
    ) -> Result<Vec<[f64; L]>> {
        let (d, lanes) = (x.len(), Vec::from_iter((0..L).filter(|&l| active[l])));
        let columns = Matrix::from_fn(d, lanes.len(), |i, j| x[i][lanes[j]])?;
        let problem = self.source.ok_or(Error::Numerical("a has no rows"))?;
        let answer =
            problem.read(Request::Gradient { x: &columns, residual: Residual::Homogeneous })?;
        let mut sums = zeros::<[f64; L]>(d + 1)?;
        for (j, &l) in lanes.iter().enumerate() {
            sums.iter_mut().zip(answer.col(j)).for_each(|(to, from)| to[l] = -from);
            sums[d][l] = answer[(d, j)];
        }
        Ok(sums)
    }

    /// The same for every column of `x`.
    pub fn times_columns(&self, x: &Matrix) -> Result<Matrix> {
        let mut products = Matrix::zeros(x.rows, x.cols)?;
        for j in 0..x.cols {
            from_lanes(
                &self.times(x.col(j).as_chunks::<1>().0, [true])?.0,
                &mut products,
                j..j + 1,
            );
        }
        Ok(products)
    }
}

/// The parts of a pass over so many `entries` of A, if each has `len` sums of its own.
pub fn row_parts(entries: usize, len: usize) -> usize {
    part_count(entries, (6 * len).max(1 << 17)).max(2)
}

/// The same for a product with a Schur complement, whose sums should stay in cache.
pub fn product_parts(entries: usize, len: usize) -> usize {
    part_count(entries, (12 * len).max(1 << 16)).clamp(2, 16)
}

/// Shares out `add(some rows, sums)`, where there are `len` sums. No range is empty.
pub fn sum_over_rows<const L: usize>(
    runtime: &dyn Runtime,
    rows: &Rows,
    len: usize,
    add: impl Fn(std::ops::Range<usize>, &mut [[f64; L]]) -> Result<()> + Sync,
) -> Result<Vec<[f64; L]>> {
    let entries = rows.indices.len();
    let parts = row_parts(entries, len);
    sum_parts(runtime, entries, parts, len, |index, sums| {
        let range = part(rows.len(), parts, index);
        if range.is_empty() { Ok(()) } else { add(range, sums) }
    })
}

/// The total of what `add(part, sums)` adds to `len` zeros, over these `parts`.
pub fn sum_parts<const L: usize>(
    runtime: &dyn Runtime,
    work: usize,
    parts: usize,
    len: usize,
    add: impl Fn(usize, &mut [[f64; L]]) -> Result<()> + Sync,
) -> Result<Vec<[f64; L]>> {
    // Lanes that straddle two cache lines would halve the speed, so the sums are aligned.
    let leaf = |index| {
        let mut sums = Scratch::<[f64; L]>::compact(len)?;
        add(index, &mut sums).map(|()| sums)
    };
    let merge = |mut left: Scratch<[f64; L]>, right: Scratch<[f64; L]>| {
        add_scaled(left.as_flattened_mut(), 1.0, right.as_flattened());
        Ok(left)
    };
    collected(runtime.reduce(work, parts, &leaf, &merge)?.iter().copied())
}

/// A copy in which no lanes straddle two cache lines.
pub fn aligned<const L: usize>(x: &[[f64; L]]) -> Result<Scratch<[f64; L]>> {
    let mut copy = Scratch::compact(x.len())?;
    copy.copy_from_slice(x);
    Ok(copy)
}
