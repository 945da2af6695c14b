//! One pass over rows that cannot be read again.
//!
//! With `eps`, it accumulates the sparse sign sketch S·[A b] = Σ Sᵢ·[Aᵢ bᵢ]. Without, it keeps a
//! running QR factorisation. Rows are first gathered into runs of one height, so that the result
//! does not depend on how they were cut.

use crate::error::{Error, Result, require, require_size};
use crate::exec::memory::{reserved, zeros};
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::add_scaled;
use crate::matrix::{Matrix, MatrixView, Precision};
use crate::sketch::SparseSign;
use crate::solve::finish::report_sketched;
use crate::solve::options::{Method, Options};
use crate::solve::plan::frozen::stream_size;
use crate::solve::route::solve;
use crate::solve::running_qr::{RunningQr, marks_beyond, require_no_overflow, solve_reduced};
use crate::solve::solution::Solution;
use crate::solve::statistics::solve_with_errors;
use crate::source::{Block, Columns, Request, SKETCH_EPSILON, Scaling, Source, Summary};

/// Entries that are gathered before any work is done on them.
pub const STREAM_BUFFER: usize = 1 << 22;
/// A sparse sign sketch draws each column on its own, so its width need only be large enough.
const ENDLESS: usize = 1 << (usize::BITS - 2);

/// The state of a stream.
#[derive(Clone)]
pub struct Stream {
    options: Options<'static>,
    ridges: Option<Vec<f64>>,
    cols: usize,
    width: usize,
    /// The rows of a run.
    height: usize,
    /// The rows of [A b] since the last whole run, one after another.
    buffer: Vec<f64>,
    filled: usize,
    /// The whole runs so far, and what stands for them.
    runs: usize,
    kept: Kept,
    /// What the buffer forgets, since it is in `f64`: the relative precision of A's entries and
    /// of b's, and the columns that rounding to `f32` may have changed.
    epsilon: f64,
    rhs_epsilon: f64,
    is_rounded: Vec<bool>,
}

#[derive(Clone)]
enum Kept {
    Exact(RunningQr),
    /// The rows of the sketch, and the sketch once there is one.
    Sketch(usize, Option<Matrix>),
}

impl Stream {
    /// For `cols` unknowns and `rhs` right-hand sides. It gathers about `buffer` entries.
    pub fn new((cols, rhs): (usize, usize), options: &Options<'_>, buffer: usize) -> Result<Self> {
        options.check_values()?;
        options.check_columns(cols)?;
        options.refuse_bounds("a stream")?;
        let is_plain = options.is_direct() && options.rcond.is_none() && options.weights.is_none();
        require!(
            is_plain,
            "options",
            "a stream takes only eps, ridge, single_columns, stderr and seed"
        );
        let (width, size) = (cols.saturating_add(rhs), stream_size(cols, options.eps));
        let mut is_rounded = reserved(cols)?;
        is_rounded.resize(cols, false);
        Ok(Self {
            options: options.unborrowed(),
            ridges: options.ridges.map(<[f64]>::to_vec),
            cols,
            width,
            height: cols.saturating_mul(8).max(buffer / width.max(1)).max(size.unwrap_or(1)),
            buffer: Vec::new(),
            filled: 0,
            runs: 0,
            kept: size.map_or_else(
                || RunningQr::new(cols, rhs).map(Kept::Exact),
                |size| Ok(Kept::Sketch(size, None)),
            )?,
            epsilon: 0.0,
            rhs_epsilon: 0.0,
            is_rounded,
        })
    }

    /// A block that is refused for its shape or its entries leaves the stream as it was.
    /// `is_single` is as in [`Options::single_columns`].
    pub fn push(
        &mut self,
        runtime: &dyn Runtime,
        block: &Block<'_>,
        is_single: Option<&[bool]>,
    ) -> Result<()> {
        let (profile, rhs) = (block.profile(), self.width - self.cols);
        require_size!(
            profile.cols,
            self.cols,
            "a",
            "has {} columns, not {}",
            profile.cols,
            self.cols
        );
        require_size!(profile.rhs, rhs, "b", "has {} columns, not {rhs}", profile.rhs);
        block.read(runtime, Request::Magnitudes(Columns::All), Scaling::default())?;
        // The rank needs weighted rows without their weights too, which the buffer would forget.
        let reduced = match &self.kept {
            Kept::Exact(running) if block.roots().is_some() => {
                Some(running.pushed(runtime, block, None)?)
            }
            Kept::Sketch(..) if block.roots().is_some() => {
                let cause = "cannot go with eps, since a sketch can lose the light rows".into();
                return Err(Error::InvalidArgument { argument: "weights", cause });
            }
            _ => None,
        };
        let found = block.rounded_columns(runtime, is_single)?;
        self.is_rounded.iter_mut().zip(found).for_each(|(ours, theirs)| *ours |= theirs);
        if profile.rows > 0 {
            self.epsilon = self.epsilon.max(profile.epsilon);
            self.rhs_epsilon = self.rhs_epsilon.max(block.rhs_epsilon());
        }

        if let Some(running) = reduced {
            self.kept = Kept::Exact(running);
            return Ok(());
        }

        let mut done = 0;
        while done < profile.rows {
            if self.filled == self.height {
                self.kept = self.summarised(runtime)?;
                (self.runs, self.filled) = (self.runs + 1, 0);
            }
            let count = (profile.rows - done).min(self.height - self.filled);
            self.reserve(self.filled + count)?;
            let free = &mut self.buffer[self.filled * self.width..][..count * self.width];
            block.load_rows(runtime, done..done + count, free)?;
            (done, self.filled) = (done + count, self.filled + count);
        }
        Ok(())
    }

    /// Adds the rows of `other`. A failure leaves the stream as it was.
    pub fn merge(&mut self, runtime: &dyn Runtime, other: &Self) -> Result<()> {
        let (cols, rhs) = (self.cols, self.width - self.cols);
        require_size!(other.cols, cols, "other", "has {} columns, not {cols}", other.cols);
        require_size!(other.width - cols, rhs, "other", "has another number of right-hand sides");
        let has_same_ridge =
            self.options.ridge == other.options.ridge && self.ridges == other.ridges;
        require!(has_same_ridge, "other", "has another ridge");
        let (Kept::Exact(ours), Kept::Exact(theirs)) = (&self.kept, other.summarised(runtime)?)
        else {
            let cause = "cannot be merged if either stream keeps a sketch; leave out eps".into();
            return Err(Error::InvalidArgument { argument: "other", cause });
        };
        self.kept = Kept::Exact(ours.merged(runtime, &theirs.reduced(runtime)?)?);
        self.epsilon = self.epsilon.max(other.epsilon);
        self.rhs_epsilon = self.rhs_epsilon.max(other.rhs_epsilon);
        self.is_rounded
            .iter_mut()
            .zip(&other.is_rounded)
            .for_each(|(ours, theirs)| *ours |= theirs);
        Ok(())
    }

    /// For the rows so far. A sketched solution has no residual norms.
    pub fn solve(&self, runtime: &dyn Runtime, precision: Precision) -> Result<Solution> {
        let (ridge, ridges) = (self.options.ridge, self.ridges.as_deref());
        let single_columns = marks_beyond(self.epsilon, &self.is_rounded);
        let direct = Options {
            ridge,
            ridges,
            single_columns,
            precision,
            ..Options::new().method(Method::Direct)
        };
        let small = |block, epsilon: f64, summarised_rows| {
            let epsilon = epsilon.max(self.epsilon);
            solve(runtime, &Summary { block, epsilon, summarised_rows }, &direct)
        };

        let is_short = match &self.kept {
            Kept::Exact(running) => running.count() == 0 && self.filled < self.height,
            Kept::Sketch(size, _) => self.runs == 0 && self.filled < *size,
        };
        if is_short {
            // The whole stream is still in the buffer, so the answer can be refined against it.
            let block = self.buffered()?;
            if !self.options.stderr {
                return small(block, f64::EPSILON, None);
            }
            let single_columns = marks_beyond(f64::EPSILON, &self.is_rounded);
            let options = Options { single_columns, ..direct }.stderr(true);
            return solve_with_errors(runtime, &block, &options, self.rhs_epsilon);
        }
        match self.summarised(runtime)? {
            Kept::Exact(running) => {
                runtime.note(format_args!(
                    "direct, since a sketch would not save time or meet eps: a running QR"
                ));
                let mut reduced = running.reduced(runtime)?;
                reduced.origin.epsilon = self.epsilon;
                reduced.origin.is_rounded.clone_from(&self.is_rounded);
                let options = direct.stderr(self.options.stderr);
                solve_reduced(runtime, &reduced, self.cols, false, &options, self.rhs_epsilon)
            }
            Kept::Sketch(size, sum) => {
                runtime.note(format_args!(
                    "sketch, since the rows can be read only once: SparseSign with {size} rows"
                ));
                let sum = sum.map_or_else(|| Matrix::zeros(size, self.width), Ok)?;
                require_no_overflow(sum.is_finite())?;
                let solution =
                    small(Block::split(sum.view(), self.cols, 0)?, SKETCH_EPSILON, Some(size))?;
                Ok(report_sketched(solution, size, self.options.seed))
            }
        }
    }

    /// The buffer grows by doubling, so that a short stream needs little memory.
    fn reserve(&mut self, rows: usize) -> Result<()> {
        let needed = volume([rows, self.width]);
        if needed > self.buffer.len() {
            let most = volume([self.height, self.width]);
            let mut grown = zeros(needed.max(2 * self.buffer.len()).min(most))?;
            grown[..self.buffer.len()].copy_from_slice(&self.buffer);
            self.buffer = grown;
        }
        Ok(())
    }

    fn buffered(&self) -> Result<Block<'_>> {
        let rows = MatrixView::row_major(
            &self.buffer[..self.filled * self.width],
            self.filled,
            self.width,
        )?;
        Block::split(rows, self.cols, self.runs * self.height)
    }

    /// What is kept, with the buffer's rows added.
    fn summarised(&self, runtime: &dyn Runtime) -> Result<Kept> {
        let block = self.buffered()?;
        let (size, earlier) = match &self.kept {
            Kept::Exact(running) => return running.pushed(runtime, &block, None).map(Kept::Exact),
            Kept::Sketch(size, earlier) => (*size, earlier),
        };
        let sketch = SparseSign::new(size, ENDLESS, 8, self.options.seed)?;
        let mut sum = block.read(runtime, Request::Sketch(&sketch), Scaling::default())?;
        earlier.as_ref().inspect(|earlier| add_scaled(&mut sum.data, 1.0, &earlier.data));
        Ok(Kept::Sketch(size, Some(sum)))
    }
}
