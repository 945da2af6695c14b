//! The Schur complement K that the blocks leave, on the columns of S and then of B.
//!
//! K_SS = diag + Σ sᵀs − Σ wᵀw, over the rows s of S and w of W that have two entries or more. A
//! product with it costs their entries. `form.rs` adds them up, if a Cholesky factor is wanted.

use crate::error::Result;
use crate::exec::memory::{collected, reserve, zeros};
use crate::exec::partition::part;
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::{Rows, Scalar};
use crate::solve::sparse::normal::{aligned, product_parts, sum_parts};

pub struct Terms<T> {
    /// Without values if they are all 1.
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

/// A complement while it is being summed. Entries are given by their places.
pub struct Sums<'a, T> {
    diagonal: &'a mut [[T; 2]],
    terms: &'a mut Terms<T>,
    border: &'a mut [T],
    width: usize,
}

impl<T: Scalar> Sums<'_, T> {
    /// Adds to K_SB and K_BB the outer product of a row that has these entries in S and in B.
    #[inline(always)]
    pub fn add_border_products(&mut self, sparse: &[(u32, T)], border: &[(u32, T)]) {
        for &(column, value) in border {
            let column = column as usize - self.diagonal.len();
            for entries in [sparse, border] {
                for &(place, entry) in entries {
                    let sum = &mut self.border[place as usize * self.width + column];
                    *sum = sum.add_product(entry, value);
                }
            }
        }
    }

    /// Adds to K the outer product of a row of ones at these `places`. Those beyond B are left out.
    #[inline(always)]
    pub fn add_ones<const Q: usize>(&mut self, places: [u32; Q]) -> Result<()> {
        let (p, m, one) = (self.diagonal.len(), self.width, T::of(1.0));
        let in_sparse = places.iter().filter(|&&place| (place as usize) < p).count();
        let added = &mut self.terms.added;
        if in_sparse > 1 {
            reserve(&mut added.ends, 1)?;
            reserve(&mut added.indices, Q)?;
        }
        for place in places {
            if let Some([whole, loose]) = self.diagonal.get_mut(place as usize) {
                *whole = whole.plus(one);
                if in_sparse == 1 {
                    *loose = loose.plus(one);
                } else {
                    added.indices.push(place);
                }
            } else if (place as usize) < p + m {
                for other in places {
                    if (other as usize) < p + m {
                        let sum = &mut self.border[other as usize * m + place as usize - p];
                        *sum = sum.plus(one);
                    }
                }
            }
        }
        if in_sparse > 1 {
            added.end_row();
        }
        Ok(())
    }

    /// Subtracts it, for a row whose part in B is `dense`.
    #[inline(always)]
    pub fn subtract_border_products(&mut self, sparse: &[(u32, T)], dense: &[T]) {
        let (p, m) = (self.diagonal.len(), self.width);
        for &(place, entry) in if m > 0 { sparse } else { &[] } {
            add_short(&mut self.border[place as usize * m..][..m], entry.negated(), dense);
        }
        for (place, entry) in dense.iter().enumerate().filter(|it| it.1.rounded() != 0.0) {
            add_short(&mut self.border[(p + place) * m..][..m], entry.negated(), dense);
        }
    }

    /// Adds to K_SS, or subtracts from it, the outer product of `row`.
    #[inline(always)]
    pub fn add_term(&mut self, row: &[(u32, T)], is_subtracted: bool) -> Result<()> {
        for &(place, value) in row {
            let signed = if is_subtracted { value.negated() } else { value };
            let [whole, loose] = &mut self.diagonal[place as usize];
            *whole = whole.add_product(signed, value);
            if row.len() == 1 {
                *loose = loose.add_product(signed, value);
            }
        }
        if row.len() > 1 {
            let rows =
                if is_subtracted { &mut self.terms.subtracted } else { &mut self.terms.added };
            rows.reserve(row.len())?;
            rows.indices.extend(row.iter().map(|entry| entry.0));
            rows.values.extend(row.iter().map(|entry| entry.1));
            rows.end_row();
        }
        Ok(())
    }
}

/// `y` += `alpha`·`x`, four entries at a time. The compiler's own loop starts at sixteen.
#[inline(always)]
fn add_short<T: Scalar>(y: &mut [T], alpha: T, x: &[T]) {
    let ((y, y_rest), (x, x_rest)) = (y.as_chunks_mut::<4>(), x.as_chunks::<4>());
    for (y, x) in y.iter_mut().zip(x) {
        *y = std::array::from_fn(|i| y[i].add_product(alpha, x[i]));
    }
    for i in 0..3 {
        if let (Some(y), Some(&x)) = (y_rest.get_mut(i), x_rest.get(i)) {
            *y = y.add_product(alpha, x);
        }
    }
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

    #[inline(always)]
    pub fn sums(&mut self) -> Sums<'_, T> {
        let Self { diagonal, terms, border, border_width } = self;
        Sums { diagonal, terms: &mut terms[0], border, width: *border_width }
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
    pub fn parts(&self) -> Vec<&Rows<T>> {
        self.terms.iter().flat_map(|terms| [&terms.added, &terms.subtracted]).collect()
    }

    /// K_SS in `f64`, for products.
    pub fn into_applied(self) -> Result<Applied> {
        let diagonal = collected(self.diagonal.iter().map(|entries| entries[1].rounded()))?;
        let round = |Terms { added, subtracted }: Terms<T>| {
            Ok(Terms {
                added: added.rounded()?.with_common_length(),
                subtracted: subtracted.rounded()?,
            })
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
        let (work, x) = (entries.sum::<usize>(), &aligned(x)?[..]);
        let parts = product_parts(work, x.len());
        sum_parts(runtime, 2 * work, parts, x.len(), |index, sums| {
            for j in part(x.len(), parts, index) {
                sums[j] = x[j].map(|entry| self.diagonal[j] * entry);
            }
            for Terms { added, subtracted } in &self.terms {
                let share = |rows: &Rows| part(rows.len(), parts, index);
                added.add_normal_product(runtime, share(added), (x, sums), 1.0)?;
                subtracted.add_normal_product(runtime, share(subtracted), (x, sums), -1.0)?;
            }
            Ok(())
        })
    }
}
