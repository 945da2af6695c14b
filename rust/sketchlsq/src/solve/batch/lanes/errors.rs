//! The standard errors of the problems in a workspace, from the row norms of R⁻¹.
//!
//! These serve where the rank is plainly full and each residual is plainly noise, or plainly
//! rounding error. `statistics/` is asked about any other lane.

use pulp::Simd;

use super::Workspace;
use crate::exec::simd::dispatch;
use crate::linalg::interleaved::{LANES, Lanes};
use crate::solve::batch::member::Member;
use crate::solve::rank::rules_out_rounding;

impl Workspace<'_> {
    pub fn error(&self, lane: usize, (i, j): (usize, usize)) -> f64 {
        self.errors[j * self.d + i].0[lane]
    }

    /// Whether standard errors were asked for, and those of this lane cannot be used.
    pub fn lacks_errors(&self, lane: usize) -> bool {
        self.lacks_errors[lane]
    }

    /// For `members` that have just been factored.
    pub(super) fn find_errors(&mut self, members: &[Member<'_>], is_weighted: bool) {
        let mut freedom = Lanes::ZERO;
        for (lane, member) in members.iter().enumerate() {
            let (reduced, count) = member
                .reduced
                .as_ref()
                .map_or((0, 0), |it| (it.rows.len(), it.triangle.origin.count));
            freedom.0[lane] = (member.rows.len() - reduced + count) as f64 - self.d as f64;
        }
        if is_weighted {
            let roots = &self.entries[self.rows * (self.d + self.k)..][..self.rows];
            dispatch!(|_simd| for root in roots {
                freedom = freedom - root.map(|root| f64::from(root == 0.0));
            });
        }
        dispatch!(|simd| self.scale_inverse_rows(simd, freedom));

        self.lacks_errors = [false; LANES];
        for (lane, member) in members.iter().enumerate() {
            let precisions = member.table.precisions();
            // With `rcond`, the solve has not asked whether rounding to `f32` explains a direction.
            let is_full = self.options.rcond.is_none()
                || !precisions.has_single_columns
                || rules_out_rounding(self.condition.0[lane]);
            let mut is_decided = is_full;
            for (j, (it, rhs_norm)) in self.measures.iter().zip(&self.norms[self.d..]).enumerate() {
                let (residual, x_norm) = (it.optimum.0[lane], it.scaled_norm.0[lane]);
                if precisions.is_plain_noise(residual, x_norm, rhs_norm.0[lane]) {
                    continue;
                }
                is_decided &= precisions.is_plain_rounding(residual, x_norm, rhs_norm.0[lane]);
                (0..self.d).for_each(|i| self.errors[j * self.d + i].0[lane] = f64::NAN);
            }
            self.lacks_errors[lane] = freedom.0[lane] > 0.0 && !is_decided;
        }
    }

    /// Error (i, j) is ‖row i of R⁻¹‖·‖rⱼ‖ ÷ √`freedom`, and NaN with no freedom.
    #[inline(always)]
    fn scale_inverse_rows<S: Simd>(&mut self, simd: S, freedom: Lanes) {
        let [column, variances] = &mut self.spare;
        variances.fill(Lanes::ZERO);
        for j in 0..self.d {
            // Column j of R⁻¹ ends at the diagonal.
            let column = &mut column[..=j];
            column.fill(Lanes::ZERO);
            column[j] = Lanes([1.0; LANES]);
            self.r.solve(simd, column);
            for (variance, &entry) in variances.iter_mut().zip(&*column) {
                *variance = variance.plus_product(simd, entry, entry);
            }
        }
        let share = freedom.map(|it| if it > 0.0 { it.recip() } else { f64::NAN });
        for (i, &variance) in variances.iter().enumerate() {
            let root = (variance * share).map(f64::sqrt);
            for (j, measures) in self.measures.iter().enumerate() {
                self.errors[j * self.d + i] = root * measures.optimum;
            }
        }
    }
}
