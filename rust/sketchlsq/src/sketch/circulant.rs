//! Chosen rows of a circulant matrix with random signs, applied as a convolution.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::fourier::{Both, FftReal, ForEach, Fourier, Workspace};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::{WANTED_TASKS, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::matrix::Operand;
use crate::random::{Purpose, Stream};

/// Beyond eight tasks, there is one for so many columns. Each holds buffers of about five columns, so
/// together they hold a fifth of A.
const COLUMNS_FOR_A_TASK: usize = 25;
/// Rows from which one column is worth a task.
const LONG: usize = 1 << 14;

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
                let load = |column: &mut [T]| match group {
                    1 => input.col_range(j..j + 1).load_columns(column, height),
                    _ => column.copy_from_slice(&tile[k * stride..][..height]),
                };
                visit(j, self.convolve(&mut fft, spectrum, start..start + height, load));
            }
        }
        Ok(())
    }

    /// `scale`·G·D·x, where x is zero but for the `rows` that `load` fills.
    fn convolve<'w, T: FftReal>(
        &self,
        fft: &'w mut Workspace<'_, T>,
        spectrum: &[[T; 2]],
        rows: Range<usize>,
        load: impl FnOnce(&mut [T]),
    ) -> &'w [T] {
        fft.signal[..rows.start].fill(T::zeroed());
        fft.signal[rows.end..].fill(T::zeroed());
        load(&mut fft.signal[rows.clone()]);
        apply_signs(&mut fft.signal[rows.clone()], &self.signs[rows.start..]);
        fft.forward();
        fft.convolve_to_signal(spectrum);
        &fft.signal[..self.signs.len()]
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
        let tasks = (input.cols() / COLUMNS_FOR_A_TASK).clamp(8, WANTED_TASKS);
        let sample = |column: &[T], out: &mut [T]| {
            out.iter_mut().zip(&self.rows).for_each(|(to, &i)| *to += column[i]);
        };
        if input.view.is_row_major() && input.rows() >= LONG && input.cols() > tasks {
            return self.by_shared_tile(runtime, input, start, tasks, out, &sample);
        }
        let per_task =
            input.cols().div_ceil(tasks).next_multiple_of(columns_at_once::<T>(input)).max(1);
        runtime.for_each(work, out.chunks_mut(m * per_task).enumerate(), |(task, out)| {
            let input = input.col_range(task * per_task..task * per_task + out.len() / m);
            self.transform_each(runtime, &input, start, |j, column| {
                sample(column, &mut out[j * m..])
            })
        })
    }

    /// For long columns of a row-major `input`. All threads transpose `width` of them at a time,
    /// which reads longer pieces of each row. Each of those columns is then a task.
    fn by_shared_tile<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        width: usize,
        out: &mut [T],
        sample: &(dyn Fn(&[T], &mut [T]) + Sync),
    ) -> Result<()> {
        /// Rows that are transposed together. A power of two would collide in cache.
        const BAND: usize = 1040;
        let (m, height) = (self.rows.len(), input.rows());
        let mut tile = memory::zero_matrix::<T>(height.next_multiple_of(BAND), width)?;
        let idle = Mutex::new(vec![self.prepare::<T>()?]);
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        for (cols, out) in pieces(0..input.cols(), width).zip(out.chunks_mut(m * width)) {
            let bands = tile.chunks_mut(BAND * width).zip(pieces(0..height, BAND));
            runtime.for_each(usize::MAX, bands, |(band, rows)| {
                input.row_range(rows).col_range(cols.clone()).load_columns(band, BAND);
                Ok(())
            })?;
            runtime.for_each(usize::MAX, out.chunks_mut(m).enumerate(), |(j, out)| {
                let kept = idle().pop();
                let (mut fft, spectrum) = kept.map_or_else(|| self.prepare::<T>(), Ok)?;
                let column = self.convolve(&mut fft, spectrum, start..start + height, |column| {
                    for (piece, band) in column.chunks_mut(BAND).zip(tile.chunks(BAND * width)) {
                        piece.copy_from_slice(&band[j * BAND..][..piece.len()]);
                    }
                });
                sample(column, out);
                idle().push((fft, spectrum));
                Ok(())
            })?;
        }
        Ok(())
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
