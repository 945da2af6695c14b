//! Adds up the terms of the Schur complement K into a sparse matrix, and predicts the cost of that.
//!
//! A term of length ℓ takes ℓ² products. For well mixed groups nearly every product makes a new
//! entry, and for barely linked ones few do, so the entries are estimated from a sample of columns.

use super::complement::Complement;
use super::eliminate::MOST_ONES;
use super::partition::Partition;
use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, prefetch};
use crate::linalg::power::scrambled;
use crate::linalg::sparse::{Rows, Scalar};

/// The multiplications in a factor that take as long as one product here, and as forming and
/// ordering one entry of K.
const PRODUCT_COST: f64 = 12.0;
const ENTRY_COST: f64 = 300.0;
/// The most terms that may be left out. Each can cost iteration a step.
const MOST_LEFT_OUT: usize = 256;
/// How many terms ahead their entries are fetched.
const AHEAD: usize = 12;

/// The length of the longest term to form, or `usize::MAX` for all, and the cost in
/// multiplications. A few terms that alone would break the `budget` are left out.
pub fn plan<T: Scalar + Default>(
    runtime: &dyn Runtime,
    complement: &Complement<T>,
    budget: f64,
) -> Result<(usize, f64)> {
    let (p, parts) = (complement.diagonal.len(), &complement.parts()[..]);
    let mut counts = zeros::<u32>(p + 2)?;
    for rows in parts {
        runtime.check()?;
        (0..rows.len()).for_each(|i| counts[rows.range(i).len()] += 1);
    }
    let work = |len: usize| PRODUCT_COST * f64::from(counts[len]) * (len as f64).powi(2);

    let mut total = 0.0;
    let first_too_long = (0..=p).find(|&len| {
        total += work(len);
        counts[len] > 0 && (total > budget / 2.0 || (len as f64).powi(3) > budget)
    });
    let left_out = |first: usize| counts[first..].iter().map(|&n| n as usize).sum::<usize>();
    let longest = match first_too_long {
        Some(first) if left_out(first) <= MOST_LEFT_OUT => first - 1,
        _ => usize::MAX,
    };
    let products: f64 = (0..=p.min(longest)).map(work).sum();
    if products > 8.0 * budget {
        return Ok((longest, products));
    }

    let terms = |index: usize| {
        let all = (0..parts[index].len()).map(move |i| parts[index].columns(i));
        all.filter(|term| term.len() <= longest).map(|term| term.iter().map(|&j| j as usize))
    };
    let size = parts.iter().map(|rows| rows.indices.len()).sum();
    Ok((longest, products + entry_work(runtime, p, size, parts.len(), terms)?))
}

/// A part of that cost which needs no elimination: that of the entries which the blocks fill in.
pub fn least_work(runtime: &dyn Runtime, rows: &Rows, partition: &Partition) -> Result<f64> {
    let Partition { block_rows, places, sparse: p, .. } = partition;
    let (blocks, size, row) = (block_rows.len() - 1, rows.indices.len(), rows.reader());
    let parts = part_count(size, (8 * p).max(1 << 16));
    let terms = |index| {
        part(blocks, parts, index).map(move |block| {
            let columns =
                block_rows.columns(block).iter().flat_map(move |&i| row(i as usize).columns());
            columns.map(move |&j| (places[j as usize] as usize).min(*p))
        })
    };
    entry_work(runtime, *p, size, parts, terms)
}

/// The cost of K's entries, from 64 of its `p` columns. `terms(part)` gives the places of each
/// term, of which there are `size` in all `parts`. The place `p` is ignored.
fn entry_work<Terms: Iterator<Item = Term>, Term: Iterator<Item = usize> + Clone>(
    runtime: &dyn Runtime,
    p: usize,
    size: usize,
    parts: usize,
    terms: impl Fn(usize) -> Terms + Sync,
) -> Result<f64> {
    // Bit k of `neighbours[j]` says that K has an entry in row j of the k-th sampled column.
    let mut samples = zeros::<u64>(p + 1)?;
    for k in (0..64).filter(|_| p > 0) {
        samples[((scrambled(k, 60) + 1.0) / 2.0 * p as f64) as usize % p] |= 1 << k;
    }
    let leaf = |index: usize| {
        let mut neighbours = zeros::<u64>(p + 1)?;
        for term in terms(index) {
            let bits = term.clone().fold(0, |bits, j| bits | samples[j]);
            if bits != 0 {
                term.for_each(|j| neighbours[j] |= bits);
            }
        }
        Ok(neighbours)
    };
    let merge = |mut left: Vec<u64>, right: Vec<u64>| {
        left.iter_mut().zip(right).for_each(|(left, right)| *left |= right);
        Ok(left)
    };
    let neighbours = runtime.reduce(size, parts, &leaf, &merge)?;
    let sampled: f64 = neighbours[..p].iter().map(|bits| f64::from(bits.count_ones())).sum();
    Ok(ENTRY_COST * sampled * p as f64 / 64.0)
}

/// Both triangles of K_SS, without the terms of more than `longest` entries, by the method of
/// Gustavson (1978). `with_border` adds K_SB to those rows, and K_BB below them.
pub fn formed<T: Scalar + Default>(
    runtime: &dyn Runtime,
    complement: &Complement<T>,
    longest: usize,
    with_border: bool,
) -> Result<Rows<T>> {
    let (p, m, parts) = (complement.diagonal.len(), complement.border_width, complement.parts());
    let push_border_row = |j: usize, formed: &mut Rows<T>| {
        let row = complement.border[j * m..][..m].iter().enumerate();
        formed.extend(row.map(|(i, &entry)| ((p + i) as u32, entry)), |it| it.rounded() != 0.0);
    };

    // For each column, the terms that it is in.
    let by_column = Rows::transpose_of(runtime, (&parts, longest), p, |part, i, place| {
        let range = parts[part].range(i);
        let [len, own] = [range.len(), place - range.start].map(|it| it as u32);
        (part as u32, [range.start as u32, (range.start as u64 >> 32) as u32, len, own])
    })?;
    let term = |entry: usize| {
        let (part, [low, high, len, own]) = (by_column.indices[entry], by_column.values[entry]);
        let start = (u64::from(high) << 32 | u64::from(low)) as usize;
        (part as usize, start..start + len as usize, own as usize)
    };

    let ones = [T::of(1.0); MOST_ONES];
    let count = part_count(by_column.indices.len(), (2 * p).max(1 << 14)).min(8);
    let leaf = |index| {
        let (mut formed, mut touched) = (Rows::default(), zeros::<u32>(p)?);
        let (mut sums, mut marks) = (zeros::<T>(p)?, zeros::<u8>(p)?);
        dispatch!(|_simd| {
            let (sums, marks, touched) = (&mut sums[..], &mut marks[..], &mut touched[..]);
            for j in part(p, count, index) {
                if j % 64 == 0 {
                    runtime.check()?;
                }
                (sums[j], marks[j], touched[0]) = (complement.diagonal[j][1], 1, j as u32);
                let mut len = 1;
                for entry in by_column.range(j) {
                    let (part, range, _) = term((entry + AHEAD).min(by_column.indices.len() - 1));
                    prefetch(&parts[part].indices[range.start]);
                    prefetch(parts[part].values.as_ptr().wrapping_add(range.start));
                    prefetch(parts[part].values.as_ptr().wrapping_add(range.end - 1));

                    let (part, range, own) = term(entry);
                    let columns = &parts[part].indices[range.clone()];
                    let values = parts[part].values.get(range).unwrap_or(&ones);
                    let own = if part % 2 == 0 { values[own] } else { values[own].negated() };
                    for (&other, &value) in columns.iter().zip(values) {
                        if marks[other as usize] == 0 {
                            (marks[other as usize], touched[len], len) = (1, other, len + 1);
                        }
                        sums[other as usize] = sums[other as usize].add_product(own, value);
                    }
                }

                // The ordering finds equal nodes by comparing sorted lists.
                if len < p / 16 {
                    touched[..len].sort_unstable();
                } else {
                    let marked = (0..).zip(marks.iter()).filter(|pair| *pair.1 != 0);
                    touched.iter_mut().zip(marked).for_each(|(to, (i, _))| *to = i);
                }
                formed.reserve(len + m)?;
                formed.indices.extend(&touched[..len]);
                formed.values.extend(touched[..len].iter().map(|&i| {
                    marks[i as usize] = 0;
                    std::mem::replace(&mut sums[i as usize], T::of(0.0))
                }));
                if with_border {
                    push_border_row(j, &mut formed);
                }
                formed.end_row();
            }
            Ok(formed)
        })
    };
    let mut formed = runtime.reduce(8 * by_column.indices.len(), count, &leaf, &Rows::stacked)?;
    for j in (p..p + m).filter(|_| with_border) {
        formed.reserve(m)?;
        push_border_row(j, &mut formed);
        formed.end_row();
    }
    Ok(formed)
}
