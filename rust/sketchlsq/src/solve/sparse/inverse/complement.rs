//! The Schur complement K that the blocks leave, on the columns of S and then of B.
//!
//! K_SS = diag + Σ sᵀs − Σ wᵀw, over the rows s of S and w of W that have two entries or more. A
//! product with it costs their entries. Forming it costs the squares of their lengths, which for well
//! mixed groups gives a dense matrix, so that is done only for a Cholesky factor.

use crate::error::Result;
use crate::exec::memory::{collected, push, zeros};
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::sparse::{Rows, Scalar};
use crate::solve::sparse::normal::sum_parts;

/// The most terms that may be left out of a formed matrix. Each can cost iteration a step.
const MOST_LEFT_OUT: usize = 256;

pub struct Terms<T> {
    pub added: Rows<T>,
    pub subtracted: Rows<T>,
}

pub struct Complement<T> {
    /// For each column of S, its entry of the diagonal, and the part of that which no term holds.
    pub diagonal: Vec<[T; 2]>,
    pub terms: Vec<Terms<T>>,
    /// The columns of K for B, by rows.
    pub border: Vec<T>,
    pub border_width: usize,
}

impl<T: Scalar + Default> Complement<T> {
    /// Zero, for `p` columns in S and `m` in B.
    pub fn new((p, m): (usize, usize), terms: Terms<T>) -> Result<Self> {
        let (diagonal, border) = (zeros(p)?, zeros((p + m) * m)?);
        Ok(Self { diagonal, terms: vec![terms], border, border_width: m })
    }

    #[inline(always)]
    pub fn border_row(&mut self, place: usize) -> &mut [T] {
        &mut self.border[place * self.border_width..][..self.border_width]
    }

    /// Adds `value` times a row's entries in S and in B to column `j` of the border.
    #[inline(always)]
    pub fn add_border_products(
        &mut self,
        j: usize,
        value: T,
        sparse: &[(usize, T)],
        border: &[(usize, T)],
    ) {
        let (p, m) = (self.diagonal.len(), self.border_width);
        for &(place, entry) in sparse {
            self.border[place * m + j] = self.border[place * m + j].add_product(entry, value);
        }
        let row = self.border_row(p + j);
        border.iter().for_each(|&(place, entry)| row[place] = row[place].add_product(entry, value));
    }

    /// Adds or subtracts the outer product of `row` with itself.
    #[inline(always)]
    pub fn add_term(&mut self, row: &[(usize, T)], is_subtracted: bool) -> Result<()> {
        let signed = |value: T| if is_subtracted { value.negated() } else { value };
        if let [(place, value)] = *row {
            self.diagonal[place] =
                self.diagonal[place].map(|it| it.add_product(signed(value), value));
        } else if !row.is_empty() {
            let Terms { added, subtracted } = &mut self.terms[0];
            let rows = if is_subtracted { subtracted } else { added };
            rows.reserve(row.len())?;
            for &(place, value) in row {
                self.diagonal[place][0] = self.diagonal[place][0].add_product(signed(value), value);
                rows.push(place as u32, value);
            }
            rows.end_row();
        }
        Ok(())
    }

    pub fn add(&mut self, other: Self) {
        let ours = self.diagonal.as_flattened_mut().iter_mut().chain(&mut self.border);
        let theirs = other.diagonal.as_flattened().iter().chain(&other.border);
        ours.zip(theirs).for_each(|(sum, &term)| *sum = sum.plus(term));
        self.terms.extend(other.terms);
    }

    pub fn add_penalties(&mut self, penalty: impl Fn(usize) -> f64) {
        let p = self.diagonal.len();
        for (place, entries) in self.diagonal.iter_mut().enumerate() {
            *entries = entries.map(|entry| entry.plus(T::of(penalty(place))));
        }
        for j in 0..self.border_width {
            let entry = &mut self.border_row(p + j)[j];
            *entry = entry.plus(T::of(penalty(p + j)));
        }
    }

    /// Each term is a part and a row. Even parts are added, and odd ones subtracted.
    fn parts(&self) -> Vec<&Rows<T>> {
        self.terms.iter().flat_map(|terms| [&terms.added, &terms.subtracted]).collect()
    }

    /// The length of the longest term that can be formed with the others in this many `products`,
    /// and is short enough to factor in this much `work`. None if too many are longer.
    pub fn longest_to_form(&self, products: f64, work: f64) -> Result<Option<usize>> {
        let mut counts = zeros::<u32>(self.diagonal.len() + 1)?;
        for rows in self.parts() {
            (0..rows.len()).for_each(|i| counts[rows.range(i).len()] += 1);
        }
        let mut total = 0.0;
        let fits = |(len, &count): (usize, &u32)| {
            total += f64::from(count) * (len as f64).powi(2);
            count == 0 || (total <= products && (len as f64).powi(3) <= work)
        };
        let Some(first) = counts.iter().enumerate().map(fits).position(|fits| !fits) else {
            return Ok(Some(usize::MAX));
        };
        let left_out: usize = counts[first..].iter().map(|&count| count as usize).sum();
        Ok((left_out <= MOST_LEFT_OUT).then_some(first - 1))
    }

    /// Both triangles of K_SS, without the terms of more than `longest` entries, by the method of
    /// Gustavson (1978). `with_border` adds K_SB to those rows, and K_BB below them.
    pub fn formed(
        &self,
        runtime: &dyn Runtime,
        longest: usize,
        with_border: bool,
    ) -> Result<Rows<T>> {
        let (p, m, parts) = (self.diagonal.len(), self.border_width, self.parts());
        // For each column, the terms that it is in: the row, with the part and the place in the row.
        let by_column = Rows::<[u32; 2]>::transpose_of(p, |each| {
            for (number, rows) in parts.iter().enumerate() {
                runtime.check()?;
                for i in (0..rows.len()).filter(|&i| rows.range(i).len() <= longest) {
                    let places = (0..).zip(rows.columns(i));
                    places.for_each(|(place, &j)| each(i as u32, j, [number as u32, place]));
                }
            }
            Ok(())
        })?;

        let count = part_count(by_column.indices.len(), (2 * p).max(1 << 16)).min(8);
        let leaf = |index| {
            let (mut formed, mut touched) = (Rows::default(), Vec::new());
            let (mut sums, mut marks) = (zeros::<T>(p)?, zeros::<u32>(p)?);
            dispatch!(|_simd| {
                for j in part(p, count, index) {
                    if j % 64 == 0 {
                        runtime.check()?;
                    }
                    (sums[j], marks[j]) = (self.diagonal[j][1], j as u32 + 1);
                    push(&mut touched, j as u32)?;
                    let (terms, places) = by_column.row(j);
                    for (&i, &[number, place]) in terms.iter().zip(places) {
                        let (columns, values) = parts[number as usize].row(i as usize);
                        let own = values[place as usize];
                        let own = if number % 2 == 0 { own } else { own.negated() };
                        for (&other, &value) in columns.iter().zip(values) {
                            if std::mem::replace(&mut marks[other as usize], j as u32 + 1)
                                != j as u32 + 1
                            {
                                push(&mut touched, other)?;
                            }
                            sums[other as usize] = sums[other as usize].add_product(own, value);
                        }
                    }
                    touched.sort_unstable();
                    formed.reserve(touched.len() + m)?;
                    for i in touched.drain(..) {
                        formed.push(i, std::mem::replace(&mut sums[i as usize], T::of(0.0)));
                    }
                    if with_border {
                        self.push_border_row(j, &mut formed);
                    }
                    formed.end_row();
                }
                Ok(formed)
            })
        };
        let mut formed =
            runtime.reduce(8 * by_column.indices.len(), count, &leaf, &Rows::stacked)?;
        for j in (p..p + m).filter(|_| with_border) {
            formed.reserve(m)?;
            self.push_border_row(j, &mut formed);
            formed.end_row();
        }
        Ok(formed)
    }

    fn push_border_row(&self, j: usize, formed: &mut Rows<T>) {
        let row = &self.border[j * self.border_width..][..self.border_width];
        let entries = (self.diagonal.len() as u32..).zip(row).filter(|it| it.1.rounded() != 0.0);
        entries.for_each(|(i, &entry)| formed.push(i, entry));
    }

    /// K_SS in `f64`, for products.
    pub fn into_applied(self) -> Result<Applied> {
        let diagonal = collected(self.diagonal.iter().map(|entries| entries[1].rounded()))?;
        let round = |Terms { added, subtracted }: Terms<T>| {
            Ok(Terms { added: added.rounded()?, subtracted: subtracted.rounded()? })
        };
        Ok(Applied { diagonal, terms: self.terms.into_iter().map(round).collect::<Result<_>>()? })
    }
}

pub struct Applied {
    diagonal: Vec<f64>,
    terms: Vec<Terms<f64>>,
}

impl Applied {
    /// Subtracts the outer products of these `rows` too.
    pub fn subtract(&mut self, rows: Rows) {
        self.terms.push(Terms { added: Rows::default(), subtracted: rows });
    }

    pub fn times<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &[[f64; L]],
    ) -> Result<Vec<[f64; L]>> {
        let entries =
            self.terms.iter().map(|it| it.added.indices.len() + it.subtracted.indices.len());
        let work = entries.sum::<usize>();
        let parts = part_count(work, (32 * x.len()).max(1 << 19)).max(2);
        sum_parts(runtime, 2 * work, (parts, x.len()), |index, sums| {
            for j in part(x.len(), parts, index) {
                sums[j] = x[j].map(|entry| self.diagonal[j] * entry);
            }
            for Terms { added, subtracted } in &self.terms {
                let share = |rows: &Rows| part(rows.len(), parts, index);
                added.add_normal_product(runtime, share(added), (x, sums), |_, image| image)?;
                let negate = |_, image: [f64; L]| image.map(|entry| -entry);
                subtracted.add_normal_product(runtime, share(subtracted), (x, sums), negate)?;
            }
            Ok(())
        })
    }
}
