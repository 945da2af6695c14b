//! Chosen rows of a circulant matrix with random signs, applied as a convolution.

use std::sync::Arc;

use super::fourier::{Both, FftReal, ForEach, Fourier, Workspace};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::matrix::Operand;
use crate::random::{Purpose, Stream};

/// `scale` times chosen rows of G·D, where G has the sign `generator[(i − j) mod n]` at (i, j). A
/// sign is 1 for −1, and 0 for 1.
#[derive(Clone)]
pub(super) struct SampledCirculant {
    pub rows: Vec<usize>,
    pub signs: Vec<u8>,
    pub generator: Vec<u8>,
    pub scale: f64,
    fourier: Fourier,
    /// The generator's. It includes `scale` and the FFT's normalisation.
    spectrum: Arc<Both<Self>>,
}

impl ForEach for SampledCirculant {
    type Of<T: FftReal> = Vec<[T; 2]>;
}

/// n itself if its FFT is fast. Otherwise a fast length that holds the whole linear convolution.
fn fft_length(n: usize) -> usize {
    let is_smooth = |mut len: usize, primes: &[usize]| {
        for &prime in primes {
            while len.is_multiple_of(prime) {
                len /= prime;
            }
        }
        len == 1
    };
    if is_smooth(n, &[2, 3, 5, 7, 11]) {
        return n;
    }
    let unit = ((2 * n).next_power_of_two() / 64).max(2);
    (n.div_ceil(unit / 2)..).find(|&count| is_smooth(count, &[2, 3, 5])).unwrap_or(64) * unit
}

impl SampledCirculant {
    /// It shares the tables of any of `planned` that has its length, and else adds its own.
    pub fn new(
        planned: &mut Vec<Fourier>,
        n: usize,
        rows: Vec<usize>,
        (seed, factor): (u64, usize),
        scale: f64,
    ) -> Result<Self> {
        let len = fft_length(n);
        let fourier = planned
            .iter()
            .find(|it| it.len == len)
            .cloned()
            .map_or_else(|| Fourier::new(len), Ok)?;
        planned.push(fourier.clone());
        let draw = |purpose| Stream::new(seed, purpose, factor).bits(n);
        let (signs, generator) = (draw(Purpose::Signs)?, draw(Purpose::Circulant)?);
        Ok(Self { rows, signs, generator, scale, fourier, spectrum: Both::shared() })
    }

    /// Buffers for one thread, and the generator's spectrum.
    fn prepare<T: FftReal>(&self) -> Result<(Workspace<'_, T>, &[[T; 2]])> {
        let (n, len, mut fft) =
            (self.signs.len(), self.fourier.len, self.fourier.workspace::<T>()?);
        let spectrum = self.spectrum.get::<T>(|| {
            let size = T::narrow(self.scale / self.fourier.gain());
            let entries = fft.signal.iter_mut().zip(&self.generator);
            entries.for_each(|(to, &negative)| *to = size.negated_if(negative.into()));
            // The generator's tail also wraps round to the end.
            fft.signal.copy_within(1..n, len - (n - 1));
            fft.forward();
            memory::collected(fft.spectrum.iter().copied())
        })?;
        Ok((fft, spectrum))
    }

    /// Calls `visit(j, column)` with each column of `scale`·G·D·`input`, on this thread. `input` is
    /// taken as the rows from `start` on.
    pub fn transform_each<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        mut visit: impl FnMut(usize, &[T]),
    ) -> Result<()> {
        let (height, group, (mut fft, spectrum)) =
            (input.rows(), columns_at_once::<T>(input), self.prepare::<T>()?);
        // Columns of a power of two in length would collide in cache.
        let stride = height + memory::CACHE_LINE / size_of::<T>();
        let mut tile = Scratch::<T>::new(if group > 1 { stride * group } else { 0 })?;
        for cols in pieces(0..input.cols(), group) {
            if group > 1 {
                input.col_range(cols.clone()).load_columns(&mut tile, stride);
            }
            for (k, j) in cols.enumerate() {
                if height > 4096 || j % 64 == 0 {
                    runtime.check()?;
                }

                // D·x, at the block's place in an otherwise empty column.
                fft.signal[..start].fill(T::zeroed());
                fft.signal[start + height..].fill(T::zeroed());
                let column = &mut fft.signal[start..start + height];
                match group {
                    1 => input.col_range(j..j + 1).load_columns(column, height),
                    _ => column.copy_from_slice(&tile[k * stride..][..height]),
                }
                apply_signs(column, &self.signs[start..]);

                fft.forward();
                fft.convolve_to_signal(spectrum);
                visit(j, &fft.signal[..self.signs.len()]);
            }
        }
        Ok(())
    }

    /// Adds the transform of `input`, taken as the rows from `start` on, to the column-major `out`.
    pub fn accumulate<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [T],
    ) -> Result<()> {
        let (m, work) = (self.rows.len(), self.fourier.len.saturating_mul(4 * input.cols()));
        let per_task =
            input.cols().div_ceil(8).next_multiple_of(columns_at_once::<T>(input)).max(1);
        runtime.for_each(work, out.chunks_mut(m * per_task).enumerate(), |(task, out)| {
            let input = input.col_range(task * per_task..task * per_task + out.len() / m);
            self.transform_each(runtime, &input, start, |j, column: &[T]| {
                out[j * m..].iter_mut().zip(&self.rows).for_each(|(to, &i)| *to += column[i]);
            })
        })
    }

    /// Writes the transpose of the transform times `input` to the column-major `out`.
    pub fn adjoint<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        out: &mut [T],
    ) -> Result<()> {
        // Gᵀ = J·G·J, where J takes entry i to place −i.
        let (n, len, per_task) =
            (self.signs.len(), self.fourier.len, input.cols().div_ceil(8).max(1));
        let negative = |i: usize| if i == 0 { 0 } else { len - i };
        runtime.for_each(4 * out.len(), out.chunks_mut(n * per_task).enumerate(), |(task, out)| {
            let (mut fft, spectrum) = self.prepare::<T>()?;
            for (column, j) in out.chunks_mut(n).zip(task * per_task..) {
                runtime.check()?;
                let values = input.col_range(j..j + 1).to_vec::<T>()?;
                fft.signal.fill(T::zeroed());
                self.rows
                    .iter()
                    .zip(values)
                    .for_each(|(&i, value)| fft.signal[negative(i)] += value);
                fft.forward();
                fft.convolve_to_signal(spectrum);
                column.iter_mut().enumerate().for_each(|(i, to)| *to = fft.signal[negative(i)]);
                apply_signs(column, &self.signs);
            }
            Ok(())
        })
    }

    /// Multiplies `out` by column `index` of the matrix.
    pub fn multiply_by_column<T: Real>(&self, index: usize, out: &mut [T]) {
        let (n, size) =
            (self.signs.len(), T::narrow(self.scale).negated_if(self.signs[index].into()));
        for (to, &i) in out.iter_mut().zip(&self.rows) {
            let negative = self.generator[if i >= index { i - index } else { i + n - index }];
            *to *= size.negated_if(negative.into());
        }
    }
}

/// Of row-major input, a cache line of each row is loaded at once, if memory allows.
fn columns_at_once<T>(input: &Operand<'_>) -> usize {
    let fitting = (128 << 20) / size_of::<T>() / input.rows().max(1);
    let line = memory::CACHE_LINE / size_of::<T>();
    if input.view.is_row_major() { fitting.clamp(1, line).min(input.cols()) } else { 1 }
}

fn apply_signs<T: Real>(values: &mut [T], negative: &[u8]) {
    dispatch!(|_simd| for (value, &negative) in values.iter_mut().zip(negative) {
        *value = value.negated_if(negative.into());
    });
}
