//! Products with sampled rows of F₁ ⊗ F₂ ⊗ …, where each F is a fast transform.
//!
//! Such a row is the Kronecker product of one row of each factor. So transform each factor of the
//! input, pick those rows, and multiply entry by entry. Several columns are done side by side, so
//! that picking a row is a vector load.

use faer::MatRef;

use super::operator::{digits, fibres, for_sparse_rows};
use super::sparse_power::SignPlanes;
use crate::error::{Result, require};
use crate::exec::memory;
use crate::exec::panels::{Panel, Panels};
use crate::exec::partition::{part, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::hadamard::PrunedTransform;
use crate::linalg::vector::{add_scaled_with, multiply};
use crate::matrix::{Csr, MatrixView, Operand, copy_lines};
use crate::random::{Purpose, Stream};
use crate::sketch::circulant::SampledCirculant;
use crate::sketch::fourier::FftReal;
use crate::sketch::spec::Spec;

/// Columns that are done side by side, if there are at least half as many.
const WIDTH: usize = 16;
/// The longest factor that is transformed whole. Of a longer one, only the sampled rows are kept.
const SHORT: usize = 1 << 14;

/// The m rows of one factor that the samples use, repeats included.
#[derive(Clone)]
pub(super) enum Factor {
    Hadamard(PrunedTransform),
    Circulant(SampledCirculant),
}

macro_rules! either {
    ($factor:expr, $($call:tt)+) => {
        match $factor {
            Factor::Hadamard(inner) => inner.$($call)+,
            Factor::Circulant(inner) => inner.$($call)+,
        }
    };
}

#[derive(Clone)]
pub(super) struct SampledProduct {
    rows: usize,
    dims: Vec<usize>,
    factors: Vec<Factor>,
    /// For each factor, the row that each sample takes.
    pub picked: Vec<Vec<usize>>,
}

/// The transform of a few columns of one factor of the input, stored by rows.
struct Transformed<'a, T> {
    entries: Scratch<T>,
    width: usize,
    /// The row of `entries` for each sample, unless they are in order.
    picked: Option<&'a [usize]>,
    /// What the entries have yet to be multiplied by.
    scale: T,
}

impl<T: Real> Transformed<'_, T> {
    #[inline(always)]
    fn of_sample(&self, sample: usize) -> &[T] {
        let row = self.picked.map_or(sample, |picked| picked[sample]);
        &self.entries[row * self.width..][..self.width]
    }
}

impl SampledProduct {
    pub fn new(
        spec: &Spec,
        orders: &[usize],
        mut build: impl FnMut(usize, Vec<usize>, f64) -> Result<Factor>,
    ) -> Result<Self> {
        let (m, order) = (spec.rows, orders.iter().product::<usize>());
        require!(
            m <= order,
            "m",
            { expected: order, found: m },
            "{m} distinct rows cannot be drawn from {order}"
        );
        crate::exec::memory::ensure_available(40.0 * m as f64 * orders.len() as f64)?;

        // Sample rows of the whole product, and split each into one row of every factor.
        let mut rows = vec![Vec::new(); orders.len()];
        for sample in Stream::new(spec.seed, Purpose::Rows, 0).at(0).distinct(m, order)? {
            digits(sample, orders).for_each(|(factor, index)| rows[factor].push(index));
        }

        let scale = |factor| if factor == 0 { 1.0 / (m as f64).sqrt() } else { 1.0 };
        let factors = rows.iter().enumerate().map(|(f, rows)| build(f, rows.clone(), scale(f)));
        let factors = factors.collect::<Result<_>>()?;
        Ok(Self { rows: m, dims: spec.dims.clone(), factors, picked: rows })
    }

    /// Factor `f`'s sampled rows times `input`, taken as the rows from `start` on, by columns.
    fn sampled<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        f: usize,
        input: &Operand<'_>,
        start: usize,
    ) -> Result<Vec<T>> {
        let mut out = memory::zero_matrix(self.rows, input.cols())?;
        either!(&self.factors[f], accumulate(runtime, input, start, &mut out))?;
        Ok(out)
    }

    /// The same by rows of `width` entries.
    fn transformed<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        f: usize,
        (input, start): (&Operand<'_>, usize),
        width: usize,
    ) -> Result<Transformed<'_, T>> {
        let (len, picked, one) = (self.dims[f], Some(&*self.picked[f]), T::narrow(1.0));
        let by_rows = |columns: &[T], height: usize| {
            let mut entries = Scratch::new(height * width)?;
            copy_lines(
                MatRef::from_column_major_slice(columns, height, input.cols()),
                &mut entries,
                width,
            );
            Ok(entries)
        };
        let (entries, picked, scale): (Result<_>, _, _) = match &self.factors[f] {
            _ if len > SHORT => {
                (by_rows(&self.sampled(runtime, f, input, start)?, self.rows), None, one)
            }
            Factor::Hadamard(whole) => {
                (whole.transform_whole(input, start, width), picked, T::narrow(whole.scale))
            }
            Factor::Circulant(whole) => {
                let mut columns = memory::zero_matrix(len, input.cols())?;
                whole.transform_each(runtime, input, start, |j, column| {
                    columns[j * len..][..len].copy_from_slice(column)
                })?;
                (by_rows(&columns, len), picked, one)
            }
        };
        Ok(Transformed { entries: entries?, width, picked, scale })
    }

    pub fn fill_kron<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut [T],
    ) -> Result<()> {
        let each =
            factors.iter().enumerate().map(|(f, &a)| self.sampled::<T>(runtime, f, &a.into(), 0));
        let (m, sampled) = (self.rows, each.collect::<Result<Vec<_>>>()?);
        let widths = Vec::from_iter(factors.iter().map(|factor| factor.shape().1));
        runtime.for_each(out.len(), out.chunks_mut(m).enumerate(), |(j, column)| {
            column.fill(T::narrow(1.0));
            digits(j, &widths)
                .for_each(|(f, index)| multiply(column, &sampled[f][index * m..][..m]));
            Ok(())
        })
    }

    pub fn fill_khatri_rao<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut [T],
    ) -> Result<()> {
        let count = out.len() / self.rows;
        let width = if count >= WIDTH / 2 { WIDTH } else { 1 };
        for (cols, out) in pieces(0..count, width).zip(out.chunks_mut(self.rows * width)) {
            runtime.check()?;
            let each = factors.iter().enumerate().map(|(f, factor)| {
                self.transformed(runtime, f, (&factor.col_range(cols.clone()).into(), 0), width)
            });
            let all = each.collect::<Result<Vec<_>>>()?;
            match width {
                1 => self.multiply_samples::<T, 1>(&all, out),
                _ => self.multiply_samples::<T, WIDTH>(&all, out),
            }
        }
        Ok(())
    }

    /// As `sparse_power.rs` describes.
    pub fn fill_sparse_powers<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        rows: &Csr<'_>,
        out: &mut [T],
    ) -> Result<()> {
        let planes =
            self.picked.iter().zip(&self.dims).map(|(rows, &len)| SignPlanes::of(rows, len));
        let (planes, m) = (planes.collect::<Result<Vec<_>>>()?, self.rows);
        let state = || Ok((Scratch::<T>::new(m.next_multiple_of(8))?, Scratch::<T>::new(m)?));
        for_sparse_rows(runtime, rows, out, state, |(sums, term), entries, column| {
            column.fill(T::narrow(1.0));
            for (factor, planes) in self.factors.iter().zip(&planes) {
                sums.fill(T::zeroed());
                for entries in entries.chunks(1024) {
                    runtime.check()?;
                    match factor {
                        Factor::Hadamard(transform) => {
                            planes.add_product(transform, entries, sums)?
                        }
                        Factor::Circulant(circulant) => {
                            for &(j, value) in entries {
                                term.fill(T::narrow(value));
                                circulant.multiply_by_column(j, term);
                                sums.iter_mut().zip(term.iter()).for_each(|(sum, &it)| *sum += it);
                            }
                        }
                    }
                }
                multiply(column, &sums[..m]);
            }
            Ok(())
        })
    }

    /// Writes each sample's product over `factors`, whose width is `W`, to the column-major `out`.
    fn multiply_samples<T: Real, const W: usize>(
        &self,
        factors: &[Transformed<'_, T>],
        out: &mut [T],
    ) {
        const BAND: usize = 128;
        let (m, mut band) = (self.rows, [[T::zeroed(); W]; BAND]);
        let scale = factors.iter().fold(T::narrow(1.0), |product, factor| product * factor.scale);
        for samples in pieces(0..m, BAND) {
            let band = &mut band[..samples.len()];
            dispatch!(|_simd| for (f, factor) in factors.iter().enumerate() {
                for (product, sample) in band.iter_mut().zip(samples.clone()) {
                    let (earlier, row) = (
                        if f == 0 { [scale; W] } else { *product },
                        &factor.of_sample(sample)[..W],
                    );
                    *product = std::array::from_fn(|j| earlier[j] * row[j]);
                }
            });
            let columns = MatRef::from_column_major_slice(band.as_flattened(), W, samples.len());
            copy_lines(columns.subrows(0, out.len() / m), &mut out[samples.start..], m);
        }
    }

    /// Multiplies `out` by what the leading factors give each sample, on fibre `number` of the
    /// last.
    fn multiply_by_leading<T: Real>(&self, number: usize, out: &mut [T]) {
        for (factor, index) in digits(number, &self.dims[..self.dims.len() - 1]) {
            either!(&self.factors[factor], multiply_by_column(index, out));
        }
    }

    /// Dense input is transformed a fibre at a time, so that it is neither copied nor padded.
    pub fn accumulate<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [T],
    ) -> Result<()> {
        let (m, last) = (self.rows, self.dims.len() - 1);
        let len = self.dims[last];
        let width = if input.cols() >= WIDTH / 2 {
            input.cols().next_power_of_two().clamp(WIDTH, 128 / size_of::<T>())
        } else {
            1
        };
        let panels = Panels {
            rows: m,
            width,
            lead: 0,
            most_parts: input.rows() / len.max(1 << 13),
            terms: input.rows() / len,
            work: input.entry_count().saturating_mul(4),
            scale: 1.0,
            slots: None,
        };
        panels.sum_into(runtime, out, &|cols, parts, index| {
            let (mut sums, mut leading) =
                (Panel::<T>::row_major(m, width)?, memory::zeros::<T>(m)?);
            let (input, mine) = (input.col_range(cols), part(input.rows(), parts, index));
            for rows in fibres(start + mine.start..start + mine.end, len) {
                runtime.check()?;
                let fibre = input.row_range(rows.start - start..rows.end - start);
                let transformed =
                    self.transformed(runtime, last, (&fibre, rows.start % len), width)?;
                leading.fill(transformed.scale);
                self.multiply_by_leading(rows.start / len, &mut leading);
                let weighted = sums.data.chunks_exact_mut(width).zip(&leading).enumerate();
                match width {
                    1 => weighted
                        .for_each(|(i, (sum, &by))| sum[0] += by * transformed.of_sample(i)[0]),
                    _ => dispatch!(|simd| for (i, (sums, &by)) in weighted {
                        add_scaled_with(simd, sums, by, transformed.of_sample(i));
                    }),
                }
            }
            Ok(sums)
        })
    }

    pub fn adjoint<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        out: &mut [T],
    ) -> Result<()> {
        let (last, n, values) =
            (self.dims.len() - 1, self.dims.iter().product(), input.to_vec::<T>()?);
        runtime.for_each(
            4 * out.len(),
            out.chunks_mut(n).zip(values.chunks(self.rows)),
            |(column, values)| {
                runtime.for_each(
                    4 * n,
                    column.chunks_mut(self.dims[last]).enumerate(),
                    |(number, fibre)| {
                        let mut weighted = memory::collected(values.iter().copied())?;
                        self.multiply_by_leading(number, &mut weighted);
                        either!(
                            &self.factors[last],
                            adjoint(runtime, &MatrixView::column(&weighted).into(), fibre)
                        )
                    },
                )
            },
        )
    }
}
