//! Copies the rows of up to eight members into the lanes of a workspace.

use super::{BAND, Workspace};
use crate::linalg::interleaved::{LANES, Lanes, interleave};
use crate::matrix::Matrix;
use crate::solve::batch::member::{Member, Selection};

impl Workspace<'_> {
    /// Puts each member's unweighted rows below the penalty's, and zeros below those.
    pub(super) fn load(&mut self, members: &[Member<'_>], with_weights: bool) {
        let is_weighted = members.iter().any(|member| member.table.weights.is_some());
        let (rows, top, width) = (self.rows, self.top(), self.d + self.k);
        let (entries, rest) = self.entries.split_at_mut(rows * width);
        let weights = &mut rest[..rows];
        if top > 0 || members.len() < LANES || members.iter().any(|member| member.height() < rows) {
            entries.fill(Lanes::ZERO);
        }
        if with_weights {
            weights.fill(Lanes([1.0; LANES]));
        }
        (0..top)
            .for_each(|i| entries[i * rows + i] = Lanes([self.options.ridge_of(i).sqrt(); LANES]));

        if !is_weighted && gather(members, entries, (top, rows)) {
            return;
        }
        load_triangles(members, entries, top, rows);
        for begin in (0..rows - top).step_by(BAND) {
            for (lane, member) in members.iter().enumerate().take(LANES) {
                let table = &member.table;
                let mut top = top + triangle_of(member).map_or(0, |triangle| triangle.rows);
                for selection in member.unreduced() {
                    let (band, growth) = (begin..selection.len().min(begin + BAND), table.growth());
                    let at = top + growth * begin;
                    top += growth * selection.len();
                    if band.is_empty() {
                        continue;
                    }
                    assert!(at + growth * band.len() <= rows && table.widths() == (self.d, self.k));
                    let first = entries.as_mut_ptr().wrapping_add(at);
                    // SAFETY: by the assertion, each entry of these rows has its place.
                    let put = move |i: usize, j: usize, entry| unsafe {
                        (*first.add(j * rows + i)).0[lane % LANES] = entry
                    };
                    match &selection {
                        Selection::Range(all) => {
                            let (start, end) = (all.start + band.start, all.start + band.end);
                            table.prefetch_range(end..all.end.min(end + BAND));
                            table.visit(start..end, put);
                        }
                        Selection::Listed(all) => {
                            table.visit(all[band.clone()].iter().copied(), put)
                        }
                    }
                    for (pair, i) in weights[at..]
                        .chunks_mut(growth)
                        .zip(band)
                        .take_while(|_| table.weights.is_some())
                    {
                        pair.iter_mut()
                            .for_each(|weight| weight.0[lane] = table.weight(selection.at(i)));
                    }
                }
            }
        }
    }
}

fn triangle_of<'a>(member: &Member<'a>) -> Option<&'a Matrix> {
    member.reduced.as_ref().map(|reduced| &reduced.triangle.rows)
}

/// Puts each member's triangle at row `top` of columns of this many `rows`.
fn load_triangles(members: &[Member<'_>], entries: &mut [Lanes], top: usize, rows: usize) {
    // Neighbouring windows mostly share a triangle, so the first is written to all lanes at once.
    let Some(first) = members.iter().find_map(triangle_of) else { return };
    let is_like_first = |member| triangle_of(member).is_some_and(|it| it.rows == first.rows);
    let is_broadcast = members.len() == LANES && members.iter().all(is_like_first);
    if is_broadcast {
        for j in 0..first.cols {
            let pairs = entries[j * rows + top..].iter_mut().zip(first.col(j));
            pairs.for_each(|(to, &from)| *to = Lanes([from; LANES]));
        }
    }
    for (lane, member) in members.iter().enumerate().take(LANES) {
        let Some(triangle) = triangle_of(member) else { continue };
        if is_broadcast && std::ptr::eq(triangle, first) {
            continue;
        }
        for j in 0..triangle.cols {
            let pairs = entries[j * rows + top..].iter_mut().zip(triangle.col(j));
            pairs.for_each(|(to, &from)| to.0[lane] = from);
        }
    }
}

/// Loads a whole vector of members at once, from row `top` of columns of this many `rows`, if they
/// are real tables of one layout, as in a stack. Says whether they were.
fn gather(members: &[Member<'_>], entries: &mut [Lanes], (top, rows): (usize, usize)) -> bool {
    let is_whole = |it: &Member<'_>| {
        let is_all = matches!(&it.rows, Selection::Range(all) if all.len() == it.table.rows());
        is_all && it.reduced.is_none() && it.table.imaginary.is_none()
    };
    let Some(members) = members.first_chunk::<LANES>().filter(|all| all.iter().all(is_whole))
    else {
        return false;
    };
    let (a, b) = entries.split_at_mut(rows * members[0].table.a.shape().1);
    interleave(members.each_ref().map(|it| &it.table.a), &mut a[top..], rows)
        && interleave(
            members.each_ref().map(|it| &it.table.b),
            b.get_mut(top..).unwrap_or_default(),
            rows,
        )
}
