//! Design matrices, their cross-products and least squares.

mod aliases;
mod by_row;
mod elimination;
mod gram;
mod least_squares;
pub(crate) mod matrix;
pub(crate) mod tile;
pub(crate) use aliases::remainders;
pub(crate) use gram::CrossProducts;
pub(crate) use least_squares::LeastSquares;
pub(crate) use matrix::{ColumnBlock, Design, Entries, Placement, Rotation, gathered};
pub(crate) use tile::block_rows;
