//! Wide.

pub mod column_ridges;
pub mod copied;
pub mod in_place;
