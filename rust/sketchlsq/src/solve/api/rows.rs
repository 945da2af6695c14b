//! Either kind of borrowed matrix.

use crate::matrix::{CsrView, MatrixView};
use crate::source::Design;

/// A [`MatrixView`] or a [`CsrView`].
pub trait Rows<'a>: AsDesign<'a> {}

impl<'a> Rows<'a> for MatrixView<'a> {}
impl<'a> Rows<'a> for CsrView<'a> {}

/// The sealed half of [`Rows`].
#[doc(hidden)]
pub trait AsDesign<'a> {
    fn design(&self) -> Design<'a>;
}

impl<'a> AsDesign<'a> for MatrixView<'a> {
    fn design(&self) -> Design<'a> {
        (*self).into()
    }
}

impl<'a> AsDesign<'a> for CsrView<'a> {
    fn design(&self) -> Design<'a> {
        Design::Sparse(self.0)
    }
}
