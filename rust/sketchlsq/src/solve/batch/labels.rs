//! From integer labels to codes, across threads.

use std::sync::atomic::Ordering::Relaxed;

use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;

/// The rows that a task takes between checks for an interruption.
const PIECE: usize = 1 << 15;

/// The distinct labels in order, and each row's place among them.
pub struct Coded {
    /// One for each row.
    pub codes: Vec<usize>,
    /// In increasing order.
    pub distinct: Vec<i64>,
}

/// By a table of all the integers in their range. None if that is over four times their number.
pub fn code_integers<I>(runtime: &dyn Runtime, labels: &[I]) -> Result<Option<Coded>>
where
    I: Copy + Into<i64> + Sync,
{
    let (n, parts) = (labels.len(), part_count(labels.len(), PIECE));
    let ends = |index| {
        let own = labels[part(n, parts, index)].iter().map(|&label| label.into());
        Ok(own.fold((i64::MAX, i64::MIN), |(least, most), it| (least.min(it), most.max(it))))
    };
    let (least, most) =
        runtime.reduce(n, parts, &ends, &|a, b| Ok((a.0.min(b.0), a.1.max(b.1))))?;
    if n == 0 || most.abs_diff(least) / 4 >= n as u64 {
        return Ok(None);
    }
    let height = |label: I| label.into().abs_diff(least) as usize;

    // A label is outside the table only if another thread is writing to the caller's array.
    let len = most.abs_diff(least) as usize + 1;
    let mut is_used = memory::reserved(len)?;
    is_used.resize_with(len, std::sync::atomic::AtomicBool::default);
    runtime.for_each(n, labels.chunks(PIECE), |own| {
        for mark in own.iter().filter_map(|&label| is_used.get(height(label))) {
            // A load leaves the cache line shared among cores.
            if !mark.load(Relaxed) {
                mark.store(true, Relaxed);
            }
        }
        Ok(())
    })?;

    let (mut places, mut distinct) = (memory::zeros::<usize>(len)?, Vec::new());
    for (height, _) in is_used.iter().enumerate().filter(|(_, mark)| mark.load(Relaxed)) {
        places[height] = distinct.len();
        memory::push(&mut distinct, least + height as i64)?;
    }
    let mut codes = memory::zeros(n)?;
    runtime.for_each(n, codes.chunks_mut(PIECE).zip(labels.chunks(PIECE)), |(codes, own)| {
        for (code, &label) in codes.iter_mut().zip(own) {
            *code = places.get(height(label)).copied().unwrap_or(0);
        }
        Ok(())
    })?;
    Ok(Some(Coded { codes, distinct }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::runtime::callers_pool;
    use crate::linalg::sort::sorted_rows;

    #[test]
    fn labels_in_several_parts_are_coded_and_sorted_stably() {
        let (runtime, n) = (callers_pool().unwrap(), 5 * PIECE + 3);
        let labels = Vec::from_iter((0..n as i64).map(|i| i64::MIN + 3 * (i * i % 101)));
        let Coded { codes, distinct } = code_integers(runtime, &labels).unwrap().unwrap();
        assert!(distinct.len() == 51 && distinct.is_sorted_by(|a, b| a < b));
        assert!(codes.iter().zip(&labels).all(|(&code, &label)| distinct[code] == label));
        assert!(code_integers(runtime, &[i64::MIN, i64::MAX]).unwrap().is_none());

        let (starts, order) = sorted_rows(runtime, &codes, 50).unwrap();
        for (group, ends) in starts.windows(2).enumerate() {
            let own = Vec::from_iter((0..n).filter(|&row| codes[row] == group));
            assert_eq!(order[ends[0]..ends[1]], own);
        }
        assert_eq!(sorted_rows(runtime, &codes, 0).unwrap(), (vec![0], vec![]));
    }
}
