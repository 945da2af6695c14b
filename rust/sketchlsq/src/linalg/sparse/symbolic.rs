//! The pattern of a sparse Cholesky factor, by supernodes: groups of columns that share a pattern.
//!
//! A group's pattern is the union of its own entries and of its children's patterns in the
//! elimination tree (Liu, *The role of elimination trees in sparse factorization*, 1990). A child
//! joins its parent if that adds few zeros (Ashcraft and Grimes, 1989).

use super::ordering::{minimum_degree, panel_work};
use super::rows::Rows;
use crate::error::Result;
use crate::exec::memory::{ensure_available, zeros};
use crate::exec::runtime::Runtime;

/// The most columns in a panel. Within one they are pivoted, and between them BLAS does the work.
const PANEL: usize = 32;

pub struct Symbolic {
    /// The node at each position in the order of elimination, and the reverse.
    pub(super) nodes: Vec<u32>,
    pub(super) positions: Vec<u32>,
    /// For each panel, its number of columns, and the positions of all its lines, ascending.
    pub(super) panels: Vec<(usize, Vec<u32>)>,
    /// Multiplications.
    pub work: f64,
}

impl Symbolic {
    /// For a symmetric `graph` whose nodes from `order` on come last, in one panel. Those need not
    /// list the others. None if the factorisation would take over `budget` multiplications.
    pub fn new<T: bytemuck::Pod>(
        runtime: &dyn Runtime,
        graph: &Rows<T>,
        order: usize,
        budget: f64,
    ) -> Result<Option<Self>> {
        let Some(mut groups) = minimum_degree(runtime, graph, order, budget)? else {
            return Ok(None);
        };
        let (total, ordered) = (graph.len(), groups.len());
        groups.push((order as u32..total as u32).collect());
        let (mut group_of, mut marks) = (zeros::<u32>(total)?, zeros::<u32>(total)?);
        for (g, members) in groups.iter().enumerate() {
            members.iter().for_each(|&i| group_of[i as usize] = g as u32);
        }

        // 1. The patterns, in the nodes' own numbers. Each child waits in a list for its parent.
        let mut patterns: Vec<Vec<u32>> = Vec::with_capacity(groups.len());
        let mut children = vec![Vec::<usize>::new(); groups.len()];
        let (mut added_zeros, mut work) = (vec![0; groups.len()], 0.0);
        for g in 0..groups.len() {
            runtime.check()?;
            let own = groups[g].iter().flat_map(|&i| graph.columns(i as usize));
            let inherited = children[g].iter().flat_map(|&child| &patterns[child]);
            let is_new = |&i: &u32| {
                group_of[i as usize] > g as u32
                    && std::mem::replace(&mut marks[i as usize], g as u32 + 1) != g as u32 + 1
            };
            let pattern = Vec::from_iter(own.chain(inherited).copied().filter(is_new));
            work += panel_work(groups[g].len(), pattern.len());
            if work > budget {
                return Ok(None);
            }

            for child in std::mem::take(&mut children[g]).into_iter().rev().filter(|_| g < ordered)
            {
                let (width, lines) = (groups[child].len(), groups[g].len() + pattern.len());
                let extra =
                    added_zeros[g] + added_zeros[child] + width * (lines - patterns[child].len());
                if 8 * extra <= (width + groups[g].len()) * (width + lines) + 64 {
                    let mut members = std::mem::take(&mut groups[child]);
                    members.append(&mut groups[g]);
                    (groups[g], patterns[child], added_zeros[g]) = (members, Vec::new(), extra);
                }
            }
            if let Some(parent) = pattern.iter().map(|&i| group_of[i as usize]).min() {
                children[parent as usize].push(g);
            }
            patterns.push(pattern);
        }

        // 2. Number the nodes, and cut the groups into panels.
        let nodes = groups.concat();
        let mut positions = marks;
        nodes.iter().enumerate().for_each(|(place, &i)| positions[i as usize] = place as u32);
        let lines_of = |(members, pattern): (&Vec<u32>, &Vec<u32>)| {
            members.len().div_ceil(PANEL) as f64 * (members.len() + pattern.len()) as f64
        };
        ensure_available(8.0 * groups.iter().zip(&patterns).map(lines_of).sum::<f64>())?;
        let mut panels = Vec::new();
        for (g, (members, pattern)) in groups.iter().zip(patterns).enumerate() {
            let mut lines =
                Vec::from_iter(members.iter().chain(&pattern).map(|&i| positions[i as usize]));
            lines[members.len()..].sort_unstable();
            let width = if g < ordered { PANEL } else { total.max(1) };
            for first in (0..members.len()).step_by(width) {
                panels.push((width.min(members.len() - first), lines[first..].to_vec()));
            }
        }
        Ok(Some(Self { nodes, positions, panels, work }))
    }
}
