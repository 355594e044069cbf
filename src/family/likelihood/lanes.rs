//! A family's rows in vector lanes. The rows of a tile are sorted by what is known of each, and each kind is run
//! through its own program.

use std::ops::Range;

use super::{Lane, Terms};
use crate::family::{Censoring, Event, Form, Linked, Observations, Traced};
use crate::numeric::Order;
use crate::numeric::kernels::TILE;
use crate::numeric::tape::{Operand, Places, Programs, Symbol};

/// Fewer rows are as quickly done one at a time.
pub(super) const MIN_ROWS: usize = 12;

/// What the inputs are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Given {
    Own(Form),
    /// A plain family's anchored variables, with the anchor as given.
    Anchored(Form),
    Linked(Linked),
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    inputs: Given,
    size: usize,
    event: Event,
    is_window: bool,
    outputs: usize,
}

static PROGRAMS: Programs<Key> = Programs::new();

impl Given {
    fn form(self) -> Form {
        match self {
            Self::Own(form) | Self::Anchored(form) | Self::Linked(Linked { form, .. }) => form,
        }
    }

    fn traced(self, inputs: &[Symbol], given: Symbol) -> Traced {
        match self {
            Self::Own(form) => form.traced(inputs, given),
            Self::Anchored(form) => {
                let variables = form.traced(inputs, given).components[0];
                form.traced(&form.law().traced_unanchored(given, variables), given)
            }
            Self::Linked(linked) => linked.traced(inputs, given),
        }
    }
}

/// The places in a tile of each [`Event`], and last those of which nothing is known.
struct Sorted {
    places: [[u8; TILE]; 5],
    counts: [usize; 5],
}

impl Sorted {
    fn new(kinds: impl Iterator<Item = usize>) -> Self {
        let mut sorted = Self { places: [[0; TILE]; 5], counts: [0; 5] };
        for (kind, place) in kinds.zip(0..=u8::MAX) {
            sorted.places[kind][sorted.counts[kind] % TILE] = place;
            sorted.counts[kind] += 1;
        }
        sorted
    }

    fn by_ends(form: Form, lower: &[f64], upper: &[f64]) -> Self {
        let (low, high) = form.open_ends();
        let kind = |(&lower, &upper): (&f64, &f64)| {
            let inexact = [4, 1, 2, 3][usize::from(lower > low) + 2 * usize::from(upper < high)];
            inexact * usize::from(lower != upper)
        };
        Self::new(lower.iter().zip(upper).map(kind))
    }

    fn of(&self, kind: usize, rows: usize) -> Option<Places<'_>> {
        match self.counts[kind] {
            0 => None,
            all if all == rows => Some(Places::First(all)),
            some => Some(Places::Listed(&self.places[kind][..some])),
        }
    }
}

/// Observations of a family, as a function of inputs.
pub(crate) struct FamilyLanes<'a> {
    pub inputs: Given,
    pub observations: &'a Observations,
}

impl FamilyLanes<'_> {
    /// Sets the terms of the rows that a program serves, and calls `redo` with each other's place and row.
    pub fn terms(
        &self,
        rows: Range<usize>,
        (inputs, given): (&[Lane], Operand),
        order: Order,
        terms: &mut Terms,
        mut redo: impl FnMut(usize, usize, &mut Terms),
    ) {
        // The outer product of the scores, or a closed form, is no part of a program.
        if rows.len() < MIN_ROWS || order == Order::Expected {
            return rows.enumerate().for_each(|(place, row)| redo(place, row, terms));
        }
        let (form, observations, count) = (self.inputs.form(), self.observations, rows.len());
        let operands: Vec<Operand> = inputs.iter().map(|input| Operand::of(&input[..count])).chain([given]).collect();
        let mut run = |is_window: bool, event: Event, places: Places, ends: [&[f64]; 2]| {
            // A window is often the same for all.
            let ends = ends.map(|ends| if is_window { Operand::of(ends) } else { Operand::Each(ends) });
            self.run(is_window, event, places, &[&operands[..], &ends].concat(), order, terms);
        };
        let values = &observations.values[rows.clone()];
        match &observations.censoring {
            Censoring::None if !observations.is_truncated() => {
                run(false, Event::Exact, Places::First(count), [values; 2])
            }
            Censoring::Right(events) if !observations.is_truncated() => {
                let sorted = Sorted::new(events[rows.clone()].iter().map(|&event| usize::from(event == 0.0)));
                for (kind, event) in Event::ALL.into_iter().enumerate() {
                    sorted.of(kind, count).into_iter().for_each(|places| run(false, event, places, [values; 2]));
                }
            }
            _ => {
                let mut ends = [[0.0; TILE]; 4];
                for (place, seen) in rows.clone().map(|row| observations.get(row)).enumerate() {
                    [ends[0][place], ends[1][place], ends[2][place], ends[3][place]] =
                        [seen.lower, seen.upper, seen.after, seen.until];
                }
                let [lower, upper, after, until] = ends.each_ref().map(|ends| &ends[..count]);
                let seen = Sorted::by_ends(form, lower, upper);
                let windows =
                    observations.is_truncated().then(|| (true, Sorted::by_ends(form, after, until), [after, until]));
                let unknown = seen.places[4][..seen.counts[4]].to_vec();
                for (is_window, sorted, ends) in [(false, seen, [lower, upper])].into_iter().chain(windows) {
                    for (kind, event) in Event::ALL.into_iter().enumerate() {
                        sorted.of(kind, count).into_iter().for_each(|places| run(is_window, event, places, ends));
                    }
                }
                terms.leave(Places::Listed(&unknown));
            }
        }
        terms.redo(rows, order, redo);
    }

    /// A window's log probability is added to the loss.
    fn run(
        &self,
        is_window: bool,
        event: Event,
        places: Places,
        operands: &[Operand],
        order: Order,
        terms: &mut Terms,
    ) {
        let (size, mut outputs) = (operands.len() - 3, terms.lanes(order));
        let key = Key { inputs: self.inputs, size, event, is_window, outputs: outputs.len() };
        let trace = |symbols: &[Symbol]| {
            let (law, ends) =
                (self.inputs.traced(&symbols[..size], symbols[size]), [symbols[size + 1], symbols[size + 2]]);
            let loss = if is_window { law.ln_window(event, ends) } else { -law.ln_chance(event, ends) };
            Terms::traced(loss, &symbols[..size], order)
        };
        match PROGRAMS.get(key, operands, trace) {
            Some(program) => program.run(operands, places, &mut outputs, is_window),
            None => terms.leave(places),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::family::tests::{for_every_example, sample};
    use crate::family::{Family, Wrappers, Zero};

    const ROWS: usize = 100;

    /// The values as exact, right-censored, in intervals, and truncated.
    fn kinds(values: &[f64], is_count: bool) -> [Observations; 4] {
        let column = |value: &dyn Fn(usize) -> f64| Arc::new((0..ROWS).map(value).collect());
        let (exact, next) = (Observations::exact(column(&|row| values[row]), None), |row| values[(row + 1) % ROWS]);
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        let upper = |row: usize| if row % 5 == 1 { f64::NAN } else { values[row].max(next(row)) };
        [
            Observations { censoring: Censoring::Right(column(&|row| (row % 2) as f64)), ..exact.clone() },
            Observations {
                values: column(&|row| if row % 5 == 0 { f64::NAN } else { values[row].min(next(row)) }),
                censoring: Censoring::Interval(column(&upper)),
                ..exact.clone()
            },
            Observations {
                entry: Some(column(&|row| least.max(values[row].min(next(row))) - f64::from(is_count))),
                ..exact.clone()
            },
            exact,
        ]
    }

    /// The share of the rows that lanes serve.
    fn compare(form: Form, at: &[f64], given: f64, observations: &Observations) -> f64 {
        let (order, law) = (Order::Hessian, form.composed::<12>(at, given));
        let inputs: Vec<Lane> = at.iter().map(|&value| [value; TILE]).collect();
        let [mut in_lanes, mut by_row] = [(); 2].map(|()| Terms::new(at.len(), order));
        (0..ROWS).for_each(|row| by_row.set(row, &law.row(observations.get(row), order), order));
        let mut is_served = [true; ROWS];
        let lanes = FamilyLanes { inputs: Given::Own(form), observations };
        lanes.terms(0..ROWS, (&inputs, Operand::Same(given)), order, &mut in_lanes, |row, _, _| is_served[row] = false);
        for (index, (got, want)) in in_lanes.lanes(order).into_iter().zip(by_row.lanes(order)).enumerate() {
            let typical =
                want[..ROWS].iter().filter(|term| term.is_finite()).map(|term| term.abs()).sum::<f64>() / ROWS as f64;
            for row in (0..ROWS).filter(|&row| is_served[row]) {
                let (got, want, seen) = (got[row], want[row], observations.get(row));
                assert!(
                    (got - want).abs() <= 1e-8 * (want.abs() + typical) + 1e-13,
                    "{form:?} {seen:?}, term {index}: {got} for {want}"
                );
            }
        }
        is_served.iter().filter(|&&is_served| is_served).count() as f64 / ROWS as f64
    }

    #[test]
    fn lanes_give_what_dual_numbers_do_for_every_family_and_wrapper() {
        for_every_example(|family, law, parameters| {
            let (own, given) =
                (&parameters[..law.estimated()], parameters.get(law.estimated()).copied().unwrap_or(f64::NAN));
            let (values, plain, none) = (sample(law, parameters, ROWS), Form::from(family), Wrappers::default());
            for observations in kinds(&values, plain.is_count()) {
                let served = compare(plain, own, given, &observations);
                let is_near_normal =
                    matches!(family, Family::Pearson3 | Family::GeneralizedGamma) && own[2].abs() < 0.1;
                let has_scalar_tails = family == Family::BetaBinomial || is_near_normal;
                // Tweedie's density is a series of no fixed length.
                let is_scalar = family == Family::Tweedie || (has_scalar_tails && !observations.is_complete());
                assert!(served > 0.5 || is_scalar, "{family}: {served}");
                let other: Vec<f64> = own.iter().map(|value| 1.1 * value).collect();
                let wrapped = [
                    (Wrappers { shift: true, ..none }, [own, &[-0.01]].concat()),
                    (Wrappers { zero: Some(Zero::Hurdle), ..none }, [own, &[0.2]].concat()),
                    (Wrappers { zero: Some(Zero::Inflated), ..none }, [own, &[0.2]].concat()),
                    (Wrappers { cure: true, ..none }, [own, &[0.2]].concat()),
                    (Wrappers { components: 2, ..none }, [&[0.3], own, &other].concat()),
                ];
                for (wrappers, at) in wrapped {
                    let form = Form { family, wrappers };
                    if form.check().is_ok() {
                        // `zero`, or a mixture of counts, may leave to dual numbers the rows whose interval or window begins below 0.
                        let spans_zero = |row: &usize| {
                            let seen = observations.get(*row);
                            (seen.lower < 0.0 && !seen.is_exact()) || (seen.is_truncated() && seen.after < 0.0)
                        };
                        let apart = if wrappers.zero.is_some() || form.is_count() {
                            (0..ROWS).filter(spans_zero).count() as f64 / ROWS as f64
                        } else {
                            0.0
                        };
                        let wrapped = compare(form, &at, given, &observations);
                        assert!(wrapped >= 0.9 * (served - apart), "{family} with {wrappers:?}: {wrapped} of {served}");
                    }
                }
            }
        });
    }
}
