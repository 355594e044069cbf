//! Choices in a formula, in forms that a [tape](super::tape) can record. A choice made by
//! [`Real::value`] is as right, but its rows are worked out one at a time.

use super::real::Real;
use super::tape::Symbol;

/// On a tape, the result of `lanes`; for any other number, `None`.
#[inline(always)]
pub(crate) fn on_tape<T: Real, const K: usize, const M: usize>(
    arguments: [T; K],
    lanes: impl FnOnce([Symbol; K]) -> [Symbol; M],
) -> Option<[T; M]> {
    arguments[0].as_symbol()?;
    Some(lanes(symbols(arguments)).map(|symbol| T::of_symbol(symbol).unwrap_or(arguments[0])))
}

fn symbols<T: Real, const K: usize>(numbers: [T; K]) -> [Symbol; K] {
    numbers.map(|number| number.as_symbol().unwrap_or_default())
}

#[inline(always)]
pub(crate) fn all_if_below<T: Real, const K: usize>(
    x: T,
    bound: f64,
    below: impl FnOnce() -> [T; K],
    otherwise: impl FnOnce() -> [T; K],
) -> [T; K] {
    match x.as_symbol() {
        Some(symbol) => {
            let chosen = symbol.branch(bound, || symbols(below()), || symbols(otherwise()));
            chosen.map(|symbol| T::of_symbol(symbol).unwrap_or(x))
        }
        None if x.value() < bound => below(),
        None => otherwise(),
    }
}

/// A choice of which both sides are common.
#[inline(always)]
pub(crate) fn if_below<T: Real>(x: T, bound: f64, below: impl FnOnce() -> T, otherwise: impl FnOnce() -> T) -> T {
    all_if_below(x, bound, || [below()], || [otherwise()])[0]
}

/// Whether x is at or below `bound`, which is rare. A tape records only that it is not.
#[inline(always)]
pub(crate) fn falls_to<T: Real>(x: T, bound: f64) -> bool {
    match x.as_symbol() {
        Some(symbol) => {
            symbol.require_above(bound);
            false
        }
        None => x.value() <= bound,
    }
}

/// x, without its derivatives.
#[inline(always)]
pub(crate) fn held<T: Real>(x: T) -> T {
    on_tape([x], |[x]| [x.held()]).map_or_else(|| T::constant(x.value()), |[held]| held)
}
