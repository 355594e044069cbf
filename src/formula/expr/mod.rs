//! The one expression language: filters, formula terms, likelihoods and functions to minimise.
//!
//! Text is parsed to a [`Syntax`], compiled against a table into a [`Graph`], differentiated
//! symbolically there, and run on tiles of rows as a [`Program`]. Trees are flat lists in which
//! operands come first, so only the parser recurses, and it counts its depth.

mod compile;
mod dates;
mod derivative;
mod distributions;
mod functions;
mod graph;
mod learnt;
mod lexer;
mod operation;
mod parser;
mod program;
mod ranges;
mod syntax;
#[cfg(test)]
mod tests;

pub(crate) use compile::{Compiler, is_constant};
pub(crate) use derivative::Derivatives;
pub(crate) use functions::is_function;
pub(crate) use graph::{Graph, MAX_PARAMETERS};
pub(crate) use lexer::is_plain_name;
pub(crate) use program::{Machine, Program};
pub(crate) use syntax::{Argument, Id, Node, Symbol, Syntax, backticked};
