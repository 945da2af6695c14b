//! Right-looking supernodal Cholesky (Ng and Peyton, *Block sparse Cholesky algorithms on advanced
//! uniprocessor computers*, 1993).
//!
//! Each panel is factored, and R₁₂ᵀR₁₂ is then subtracted from the later panels that it touches.

use super::panel::{Panel, Pivots, Sketch};
use super::rows::Rows;
use super::scalar::Scalar;
use super::symbolic::Symbolic;
use super::triangle::Triangle;
use crate::error::Result;
use crate::exec::memory::{collected, ensure_available, zeros};
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::blas::prepare_thread;

/// Factors `gram`, whose node i is column `columns[i]` of A. `norms` and the sketches `u` are
/// indexed by those columns, and so is the result.
pub fn cholesky<T: Scalar + Default>(
    runtime: &dyn Runtime,
    (gram, symbolic): (&Rows<T>, &Symbolic),
    (columns, norms): (&[u32], &[f64]),
    u: &mut [Sketch],
    pivots: &mut Pivots,
) -> Result<Triangle> {
    let Symbolic { nodes, positions, panels, .. } = symbolic;
    let entries: usize = panels.iter().map(|(w, lines)| w * lines.len()).sum();
    ensure_available((size_of::<T>() + 12) as f64 * entries as f64 + 64.0 * panels.len() as f64)?;
    let column_at = collected(nodes.iter().map(|&i| columns[i as usize]))?;

    // 1. Spread the matrix over the panels.
    let (mut owners, mut places) = (zeros::<u32>(nodes.len())?, zeros::<u32>(nodes.len())?);
    let mut values = Vec::with_capacity(panels.len());
    for (number, (w, lines)) in panels.iter().enumerate() {
        runtime.check()?;
        let mut own = zeros::<T>(w * lines.len())?;
        lines.iter().enumerate().for_each(|(place, &line)| places[line as usize] = place as u32);
        for (c, &position) in lines[..*w].iter().enumerate() {
            owners[position as usize] = number as u32;
            let (others, entries) = gram.row(nodes[position as usize] as usize);
            for (&i, &entry) in others.iter().zip(entries) {
                if positions[i as usize] >= lines[0] {
                    own[places[positions[i as usize] as usize] as usize * w + c] = entry;
                }
            }
        }
        values.push(own);
    }

    let (mut panel, mut rows) = (Panel::default(), Rows::with_capacity(nodes.len(), entries)?);
    for (number, &(w, ref lines)) in panels.iter().enumerate() {
        // 2. Factor one.
        let mut own = std::mem::take(&mut values[number]);
        let named = collected(lines.iter().map(|&line| column_at[line as usize]))?;
        let mut own_u = Vec::from_iter(named[..w].iter().map(|&j| u[j as usize]));
        dispatch!(|_simd| {
            panel.factor(&mut own, (&named[..w], norms), &mut own_u, pivots)?;
            for (line, &j) in own.chunks_exact(w).zip(&named).skip(w) {
                for (entry, solved) in line.iter().zip(&own_u) {
                    let old = u[j as usize];
                    u[j as usize] = std::array::from_fn(|l| old[l] - entry.rounded() * solved[l]);
                }
            }
            panel.emit(&own, &named, &mut rows)
        })?;

        // 3. Each run of its lines that lies in one later panel updates that panel.
        let (mut later, mut next, mut first) = (values.iter_mut(), 0, w);
        let runs = lines[w..].chunk_by(|&a, &b| owners[a as usize] == owners[b as usize]);
        let updates = runs.filter_map(|run| {
            let target = owners[run[0] as usize] as usize;
            let update = (first, run.len(), &panels[target], later.nth(target - next)?);
            (next, first) = (target + 1, first + run.len());
            Some(update)
        });
        let work = volume([w, lines.len(), lines.len(), size_of::<T>().pow(4)]) >> 17;
        runtime.for_each(work, updates, |(first, count, target, entries)| {
            update((w, &lines[first..], &own[first * w..]), count, target, entries)
        })?;
    }
    Ok(Triangle { parts: vec![rows] })
}

/// Subtracts from `target` the products of the first `count` of these lines with all of them.
fn update<T: Scalar>(
    (w, lines, source): (usize, &[u32], &[T]),
    count: usize,
    (width, target_lines): &(usize, Vec<u32>),
    target: &mut [T],
) -> Result<()> {
    prepare_thread()?;
    let mut products = zeros::<T>(count * lines.len())?;
    T::outer(source, &source[..count * w], w, &mut products);

    let (mut place, first) = (0, target_lines[0]);
    dispatch!(|_simd| for (&line, products) in lines.iter().zip(products.chunks_exact(count)) {
        // The next line is usually the target's next.
        if target_lines[place] != line {
            place += target_lines[place..].partition_point(|&other| other < line);
        }
        let entries = &mut target[place * width..][..*width];
        if count == *width {
            entries.iter_mut().zip(products).for_each(|(to, from)| *to = to.plus(from.negated()));
        } else {
            for (&column, product) in lines.iter().zip(products) {
                let entry = &mut entries[(column - first) as usize];
                *entry = entry.plus(product.negated());
            }
        }
        place += 1;
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::sparse::{DoubleDouble, from_lanes, sketch_of, to_lanes};
    use crate::linalg::vector::norm;
    use crate::matrix::Matrix;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times};

    /// The basic solution for the right-hand side A·`x`, and the number of dependent columns.
    fn solve<T: Scalar + Default>(a: &Matrix, x: &Matrix, last: usize) -> (Matrix, usize) {
        let (d, mut gram) = (a.cols, Rows::<T>::default());
        for i in 0..d {
            for j in (0..d).filter(|&j| (0..a.rows).any(|k| a[(k, i)] * a[(k, j)] != 0.0)) {
                let terms = a.col(i).iter().zip(a.col(j));
                gram.push(
                    j as u32,
                    terms.fold(T::of(0.0), |sum, (&p, &q)| sum.add_product(T::of(p), T::of(q))),
                );
            }
            gram.end_row();
        }
        assert!(Symbolic::new(&Serial, &gram, d, 10.0).unwrap().is_none());
        let symbolic = Symbolic::new(&Serial, &gram, d - last, 1e9).unwrap().unwrap();
        let (columns, norms) =
            (Vec::from_iter(0..d as u32), Vec::from_iter((0..d).map(|j| norm(a.col(j)))));
        let mut u = Vec::from_iter((0..d).map(|j| sketch_of(j, norms[j])));
        let mut pivots = Pivots::new(T::RESOLUTION, None);
        let r =
            cholesky(&Serial, (&gram, &symbolic), (&columns, &norms), &mut u, &mut pivots).unwrap();

        let (mut g, mut found) = (to_lanes::<1>(&inner(a, &times(a, x)), 0..1).unwrap(), x.clone());
        r.forward(&Serial, &mut g).unwrap();
        pivots.dependent.iter().for_each(|&j| g[j as usize] = [0.0]);
        r.backward(&Serial, &mut g).unwrap();
        from_lanes(&g, &mut found, 0..1);
        (found, pivots.dependent.len())
    }

    #[test]
    fn it_solves_singular_systems_and_only_double_double_resolves_a_near_copy() {
        for (d, least, last) in [(30, 0.8, 0), (170, 0.97, 3), (120, 0.5, 0)] {
            let (entries, x) = (noise(3 * d, d, 0), noise(d, 1, 1));
            let sparse = |i, j| f64::from(entries[(i, j)] > least || i == j) * entries[(i, j)];
            let a = matrix(3 * d, d, |i, j| match j {
                5 => 1e6 * sparse(i, 9) - sparse(i, 20),
                7 => sparse(i, 11) * (1.0 + 1e-9 * entries[(i, 7)]),
                _ => sparse(i, j),
            });
            let (plain, precise) =
                (solve::<f64>(&a, &x, last), solve::<DoubleDouble>(&a, &x, last));
            assert_eq!(precise.1, 1);
            assert_eq!(plain.1, 2);
            assert_close(&times(&a, &plain.0), &times(&a, &x), 1e-6);
        }
    }
}
