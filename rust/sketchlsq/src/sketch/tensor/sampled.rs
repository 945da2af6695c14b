//! The tensor sketches that sample rows of a Kronecker product of fast transforms.
//!
//! Jin, Kolda and Ward, *Faster Johnson–Lindenstrauss transforms via Kronecker products* (2019).

use super::operator::{TensorKernel, TensorOperator};
use super::product::{Factor, SampledProduct};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::hadamard::PrunedTransform;
use crate::matrix::{Csr, MatrixView, Output, with_output};
use crate::random::{Purpose, Stream};
use crate::sketch::circulant::SampledCirculant;
use crate::sketch::family::{Drawn, Family, Tails};
use crate::sketch::operator::delegate_sketch;
use crate::sketch::spec::Spec;

/// P·(H·D₁ ⊗ H·D₂ ⊗ …) / √m. It sketches x ⊗ y in O(Σ nᵢ log nᵢ + m).
///
/// ```
/// use sketchlsq::{MatrixView, TensorOperator, TensorSrht};
///
/// let x = vec![1.0; 100_000];
/// let sketch = TensorSrht::new(64, &[x.len(), x.len()], 1)?;
/// assert_eq!(sketch.apply_kron(&[MatrixView::column(&x); 2])?.shape(), (64, 1));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct TensorSrht {
    spec: Spec,
    product: SampledProduct,
}

impl TensorSrht {
    pub(crate) const FAMILY: Family = Family {
        kind: "TensorSRHT",
        draw: |spec| Self::new(spec.rows, &spec.dims, spec.seed).map(Drawn::tensor),
        tails: Tails::of_product,
    };

    /// Samples `m` distinct rows. Each of the two or more `dims` is padded to a power of two.
    ///
    /// ```
    /// assert!(sketchlsq::TensorSrht::new(32, &[3, 5], 0).is_ok());
    /// assert!(sketchlsq::TensorSrht::new(32, &[1 << 30; 3], 0).is_err());
    /// ```
    pub fn new(m: usize, dims: &[usize], seed: u64) -> Result<Self> {
        let spec =
            Spec::tensor(Self::FAMILY.kind, (m, dims), usize::checked_next_power_of_two, seed)?;
        Self::of_spec(spec)
    }

    fn of_spec(spec: Spec) -> Result<Self> {
        let Spec { ref dims, seed, .. } = spec;
        let orders = Vec::from_iter(dims.iter().map(|len| len.next_power_of_two()));
        let product = SampledProduct::new(&spec, &orders, |factor, rows, scale| {
            let signs = Some(Stream::new(seed, Purpose::Signs, factor));
            PrunedTransform::sampling(dims[factor], &rows, signs, scale).map(Factor::Hadamard)
        })?;
        Ok(Self { spec, product })
    }
}

/// P·(G₁·D₁ ⊗ G₂·D₂ ⊗ …) / √m, where each G is the circulant of a random ±1 vector.
///
/// ```
/// use sketchlsq::{MatrixView, TensorOperator, TensorSrct};
///
/// let (x, y) = (MatrixView::column(&[1.0; 7]), MatrixView::column(&[1.0; 13]));
/// assert_eq!(TensorSrct::new(16, &[7, 13], 1)?.apply_kron(&[x, y])?.shape(), (16, 1));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct TensorSrct {
    spec: Spec,
    product: SampledProduct,
}

impl TensorSrct {
    pub(crate) const FAMILY: Family = Family {
        kind: "TensorSRCT",
        draw: |spec| Self::new(spec.rows, &spec.dims, spec.seed).map(Drawn::tensor),
        tails: Tails::of_product,
    };

    /// Samples `m` distinct rows, so `m` is at most the product of the two or more `dims`.
    ///
    /// ```
    /// assert!(sketchlsq::TensorSrct::new(15, &[3, 5], 0).is_ok());
    /// assert!(sketchlsq::TensorSrct::new(16, &[3, 5], 0).is_err());
    /// ```
    pub fn new(m: usize, dims: &[usize], seed: u64) -> Result<Self> {
        let spec = Spec::tensor(Self::FAMILY.kind, (m, dims), Some, seed)?;
        Self::of_spec(spec)
    }

    fn of_spec(spec: Spec) -> Result<Self> {
        let (Spec { dims, seed, .. }, mut planned) = (&spec, Vec::new());
        let product = SampledProduct::new(&spec, dims, |factor, rows, scale| {
            SampledCirculant::new(&mut planned, dims[factor], rows, (*seed, factor), scale)
                .map(Factor::Circulant)
        })?;
        Ok(Self { spec, product })
    }
}

/// An SRHT of distinct rows or an SRCT is the product of one factor, in which form it takes a sparse
/// row by its entries alone. None for any other `spec`.
pub fn as_one_factor(spec: &Spec) -> Result<Option<Box<dyn TensorOperator>>> {
    Ok(match spec.kind {
        "SRHT" if spec.option == Some(0.0) => Some(Box::new(TensorSrht::of_spec(spec.clone())?)),
        "SRCT" => Some(Box::new(TensorSrct::of_spec(spec.clone())?)),
        _ => None,
    })
}

macro_rules! delegate_tensor {
    ($operator:ty) => {
        delegate_sketch!($operator, product);

        impl TensorOperator for $operator {}

        impl TensorKernel for $operator {
            fn kron(
                &self,
                runtime: &dyn Runtime,
                factors: &[MatrixView<'_>],
                out: Output<'_>,
            ) -> Result<()> {
                with_output!(out, |out| self.product.fill_kron(runtime, factors, out))
            }

            fn khatri_rao(
                &self,
                runtime: &dyn Runtime,
                factors: &[MatrixView<'_>],
                out: Output<'_>,
            ) -> Result<()> {
                with_output!(out, |out| self.product.fill_khatri_rao(runtime, factors, out))
            }

            fn sparse_powers(
                &self,
                runtime: &dyn Runtime,
                rows: &Csr<'_>,
                out: Output<'_>,
            ) -> Result<()> {
                with_output!(out, |out| self.product.fill_sparse_powers(runtime, rows, out))
            }

            fn factor_rows(&self) -> Option<&[Vec<usize>]> {
                Some(&self.product.picked)
            }
        }
    };
}
delegate_tensor!(TensorSrht);
delegate_tensor!(TensorSrct);
