//! Design matrices, their cross-products and least squares, and the linear predictors that they give.

mod absorbed;
mod aliases;
mod connections;
mod crossed;
mod elimination;
mod gram;
mod least_squares;
mod levels;
mod matrix;
mod predictors;
mod tile;
pub(crate) use absorbed::{Absorbed, LevelRow};
pub(crate) use aliases::remainders;
pub(crate) use connections::Graph;
pub(crate) use crossed::running_rows;
pub(crate) use gram::CrossProducts;
pub(crate) use least_squares::LeastSquares;
pub(crate) use matrix::{ColumnBlock, Design, Placement, Rotation, Values, gathered};
pub(crate) use predictors::{LinearPredictor, LinearPredictors};
pub(crate) use tile::block_rows;
