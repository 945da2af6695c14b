//! The approximate minimum degree ordering of Amestoy, Davis and Duff (1996), with a budget.
//!
//! Eliminating a node makes a clique of its neighbours. The quotient graph stores that clique as
//! one *element*, and merges nodes that have the same neighbours into one *supervariable*. The
//! degree of each pivot gives the cost of its columns of the factor, so the ordering can stop as
//! soon as their sum passes the budget.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::rows::Rows;
use crate::error::Result;
use crate::exec::memory::{collected, ensure_available, zeros};
use crate::exec::runtime::Runtime;

/// One visit to an entry of the quotient graph takes as long as this many multiplications of a
/// factor.
const VISIT: f64 = 40.0;

/// The multiplications that eliminate `width` columns with this many other neighbours.
pub fn panel_work(width: usize, degree: usize) -> f64 {
    let (w, k) = (width as f64, degree as f64);
    w * (k * k + k * w + w * w / 3.0) / 2.0
}

/// Groups of the first `order` nodes of the symmetric `graph`, in the order of their elimination.
/// None if a factorisation would take more than `budget` multiplications.
pub fn minimum_degree<T: bytemuck::Pod>(
    runtime: &dyn Runtime,
    graph: &Rows<T>,
    order: usize,
    budget: f64,
) -> Result<Option<Vec<Vec<u32>>>> {
    ensure_available(256.0 * order as f64 + 32.0 * graph.indices.len() as f64)?;
    // A node that is joined to very many others would be visited at every step. It goes last.
    let is_hub = |i: usize| graph.range(i).len() > (10 * order.isqrt()).max(64);
    let weights = collected((0..order).map(|i| u32::from(!is_hub(i))))?;
    let neighbours = |i: usize| {
        let is_live = |&j: &u32| j as usize != i && weights.get(j as usize).is_some_and(|&w| w > 0);
        Vec::from_iter(graph.columns(i).iter().copied().filter(is_live))
    };
    let nodes = Vec::from_iter((0..order).map(neighbours));
    let mut state = Quotient {
        degrees: collected(nodes.iter().map(|near| near.len() as u32))?,
        nodes,
        elements: vec![Vec::new(); order],
        members: (0..order as u32).map(|i| vec![i]).collect(),
        remaining: weights.iter().sum(),
        weights,
        sizes: zeros(order)?,
        outside: zeros(order)?,
        marks: zeros(order)?,
        mark: 0,
        visits: 0,
    };

    // A node is queued again whenever its degree changes, and its older entries are passed over.
    let queue_of = |state: &Quotient| {
        let live = (0..order).filter(|&i| state.weights[i] > 0);
        BinaryHeap::from_iter(live.map(|i| Reverse(key(state.degrees[i], i))))
    };
    let mut queue = queue_of(&state);
    let (mut groups, mut work) = (Vec::new(), 0.0);
    while let Some(Reverse(least)) = queue.pop() {
        let (degree, p) = ((least >> 32) as u32, least as u32 as usize);
        if state.weights[p] == 0 || state.degrees[p] != degree {
            continue;
        }
        if groups.len() % 64 == 0 {
            runtime.check()?;
        }
        state.eliminate(p, &mut queue);
        work += panel_work(state.members[p].len(), state.sizes[p] as usize);
        groups.push(std::mem::take(&mut state.members[p]));

        // The new clique has yet to be eliminated too.
        if work + panel_work(state.sizes[p] as usize, 0) + VISIT * state.visits as f64 > budget {
            return Ok(None);
        }
        if queue.len() > 4 * order {
            queue = queue_of(&state);
        }
    }
    let hubs = Vec::from_iter((0..order as u32).filter(|&i| is_hub(i as usize)));
    groups.extend((!hubs.is_empty()).then_some(hubs));
    Ok(Some(groups))
}

fn key(degree: u32, node: usize) -> u64 {
    u64::from(degree) << 32 | node as u64
}

struct Quotient {
    /// For a supervariable, the others that it is joined to directly. For an element, those in it.
    nodes: Vec<Vec<u32>>,
    /// The elements that each supervariable is in.
    elements: Vec<Vec<u32>>,
    members: Vec<Vec<u32>>,
    /// The number of those members, or zero once it has been eliminated or merged.
    weights: Vec<u32>,
    remaining: u32,
    degrees: Vec<u32>,
    /// The weight of each element, or zero once it has been absorbed, and its part outside the
    /// newest.
    sizes: Vec<u32>,
    outside: Vec<u32>,
    marks: Vec<u32>,
    mark: u32,
    visits: usize,
}

impl Quotient {
    /// Turns `p` into an element.
    fn eliminate(&mut self, p: usize, queue: &mut BinaryHeap<Reverse<u64>>) {
        // 1. Its clique is the union of its neighbours and its elements, which it absorbs.
        self.mark += 1;
        self.remaining -= std::mem::take(&mut self.weights[p]);
        let mut clique = Vec::new();
        for source in std::mem::take(&mut self.elements[p]).into_iter().chain([p as u32]) {
            self.sizes[source as usize] = 0;
            for i in std::mem::take(&mut self.nodes[source as usize]) {
                let is_new = std::mem::replace(&mut self.marks[i as usize], self.mark) != self.mark;
                clique.extend((self.weights[i as usize] > 0 && is_new).then_some(i));
            }
        }

        // 2. The weight of each other element outside that clique.
        self.mark += 1;
        for &i in &clique {
            self.marks[i as usize] = self.mark;
            for e in self.elements[i as usize].iter().map(|&e| e as usize) {
                if std::mem::replace(&mut self.marks[e], self.mark) != self.mark {
                    self.outside[e] = self.sizes[e];
                }
                self.outside[e] = self.outside[e].saturating_sub(self.weights[i as usize]);
            }
        }

        // 3. Prune the lists of its nodes, and bound their degrees outside the clique.
        let mut hashed = Vec::with_capacity(clique.len());
        for i in clique.iter().map(|&i| i as usize) {
            self.visits += 4 + self.nodes[i].len() + 2 * self.elements[i].len();
            let (weights, marks, outside) = (&self.weights, &self.marks, &self.outside);
            self.nodes[i].retain(|&j| weights[j as usize] > 0 && marks[j as usize] != self.mark);
            self.elements[i].retain(|&e| outside[e as usize] > 0);
            let direct = self.nodes[i].iter().map(|&j| u64::from(weights[j as usize]));
            let through = self.elements[i].iter().map(|&e| u64::from(outside[e as usize]));
            let degree = direct.chain(through).sum::<u64>();
            if degree == 0 {
                // It has no neighbour outside the clique, and is eliminated with p.
                self.remaining -= self.weights[i];
                self.merge(i, p);
                self.weights[p] = 0;
            } else {
                self.degrees[i] = degree.min(self.degrees[i].into()) as u32;
                let all = self.nodes[i].iter().chain(&self.elements[i]);
                hashed.push((all.map(|&j| u64::from(j).pow(2)).fold(0, u64::wrapping_add), i));
            }
        }

        // 4. Merge nodes with equal lists. Lists keep their order, so equal sets are equal lists.
        hashed.sort_unstable();
        for run in hashed.chunk_by(|a, b| a.0 == b.0) {
            let first = run[0].1;
            for &(_, i) in &run[1..] {
                if self.nodes[i] == self.nodes[first] && self.elements[i] == self.elements[first] {
                    self.merge(i, first);
                }
            }
        }

        clique.retain(|&i| self.weights[i as usize] > 0);
        self.sizes[p] = clique.iter().map(|&i| self.weights[i as usize]).sum();
        for i in clique.iter().map(|&i| i as usize) {
            let degree = self.degrees[i].saturating_add(self.sizes[p]).min(self.remaining);
            self.degrees[i] = degree - self.weights[i];
            self.elements[i].push(p as u32);
            queue.push(Reverse(key(self.degrees[i], i)));
        }
        self.nodes[p] = clique;
    }

    fn merge(&mut self, from: usize, into: usize) {
        self.weights[into] += std::mem::take(&mut self.weights[from]);
        let members = std::mem::take(&mut self.members[from]);
        self.members[into].extend(members);
        (self.nodes[from], self.elements[from]) = (Vec::new(), Vec::new());
    }
}
