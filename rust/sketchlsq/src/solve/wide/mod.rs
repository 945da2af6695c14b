//! Problems with fewer rows than columns, for which nothing of size d × d may be formed.
//!
//! The solution of least norm, or with a ridge λ the only one, is x = Aᵀy with (A·Aᵀ + λI)·y = b.
//! `minimum_norm.rs` iterates on that system. The other files supply its factor:
//!
//! | File | For |
//! |---|---|
//! | `in_place.rs` | A large A in memory, which is not copied |
//! | `by_qr.rs` | A copy of the rows, from any source |
//! | `ridge.rs` | The same with a ridge |
//! | `column_ridges.rs` | A ridge for each column, which it reduces to one ridge |

pub mod by_qr;
pub mod column_ridges;
pub mod in_place;
mod minimum_norm;
pub mod ridge;
