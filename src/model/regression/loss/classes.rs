//! The loss of rows whose response is a class, given as its place among the classes.

use crate::family::Link;
use crate::family::likelihood::{Lane, Terms, pair};
use crate::numeric::Order;
use crate::numeric::branch::{all_if_below, if_below};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{self, TILE, vectorised};
use crate::numeric::real::Real;
use crate::numeric::special::ln_complement;
use crate::numeric::tape::{Operand, Places, Programs, Symbol};

/// ln P(lower < latent ≤ upper). `side` is −1 for the first class and 1 for the last, which have only one end.
fn ln_between<T: Real>(link: Link, [lower, upper]: [T; 2], side: T) -> T {
    let from = link.tails(lower);
    let to = link.tails(upper);
    let inside = || {
        let [outer, inner] =
            all_if_below(to.lower - from.upper, 0.0, || [to.lower, from.lower], || [from.upper, to.upper]);
        outer + ln_complement(inner - outer)
    };
    if_below(side, -0.5, || to.lower, || if_below(side, 0.5, inside, || from.upper))
}

/// The inputs that are a class's lower and upper cuts, those less the predictor, and the class's side.
fn ordinal_ends(class: usize, classes: usize, input: impl Fn(usize) -> f64) -> ([Option<usize>; 2], [f64; 3]) {
    let cuts = [(class > 0).then_some(class), (class + 1 < classes).then_some(class + 1)];
    let [lower, upper] = cuts.map(|cut| cut.map_or(0.0, |cut| input(cut) - input(0)));
    (cuts, [lower, upper, if class == 0 { -1.0 } else { f64::from(cuts[1].is_none()) }])
}

/// A class's cuts, and its log probability in each less the predictor.
pub(crate) fn ordinal_row(
    link: Link,
    class: usize,
    classes: usize,
    input: impl Fn(usize) -> f64,
) -> ([Option<usize>; 2], Jet<2>) {
    let (cuts, ends) = ordinal_ends(class, classes, input);
    (cuts, ln_between(link, Jet::variables(&ends), Jet::constant(ends[2])))
}

pub(crate) fn ordinal_terms(link: Link, classes: &[f64], inputs: &[Lane], order: Order, terms: &mut Terms) {
    static PROGRAMS: Programs<(Link, usize)> = Programs::new();
    let count = classes.len();
    let mut ends = [[0.0; TILE]; 3];
    let mut by_ends = Terms::new(2, order);
    for (place, &class) in classes.iter().enumerate() {
        [ends[0][place], ends[1][place], ends[2][place]] =
            ordinal_ends(class as usize, inputs.len(), |input| inputs[input][place]).1;
    }
    let operands = ends.each_ref().map(|ends| Operand::Each(ends));
    let mut outputs = by_ends.lanes(order);
    let trace = |symbols: &[Symbol]| {
        Terms::traced(-ln_between(link, [symbols[0], symbols[1]], symbols[2]), &symbols[..2], order)
    };
    match PROGRAMS.get((link, outputs.len()), &operands, trace) {
        Some(program) if order != Order::Expected => program.run(&operands, Places::First(count), &mut outputs, false),
        _ => by_ends.leave(Places::First(count)),
    }
    by_ends.redo(0..count, order, |place, _, by_ends| {
        let jet = ordinal_row(link, classes[place] as usize, inputs.len(), |input| inputs[input][place]).1;
        by_ends.set(place, &if order == Order::Expected { jet.with_outer_product() } else { jet }, order);
    });
    terms.values = by_ends.values;
    if order.has_gradient() {
        spread_over_cuts(classes, &by_ends, order.has_hessian(), terms);
    }
}

vectorised! {
    /// The chain rule from a row's two ends to the predictor and the cuts. An end that a class lacks has no derivatives.
    fn spread_over_cuts(classes: &[f64], by_ends: &Terms, has_hessian: bool, terms: &mut Terms) {
        let classes = &classes[..classes.len().min(TILE)];
        let size = terms.first.len();
        // For cut k, a function of the lower end in class k, and of the upper end in the class before.
        let pick = |target: &mut Lane, cut: usize, lower: &Lane, upper: &Lane| {
            for (row, &class) in classes.iter().enumerate() {
                let lower = lower[row];
                let upper = upper[row];
                let rest = if class + 1.0 == cut as f64 { upper } else { 0.0 };
                target[row] = if class == cut as f64 { lower } else { rest };
            }
        };
        let against = |a: &Lane, b: &Lane| -> Lane { std::array::from_fn(|row| -a[row] - b[row]) };
        terms.first[0] = against(&by_ends.first[0], &by_ends.first[1]);
        (1..size).for_each(|cut| pick(&mut terms.first[cut], cut, &by_ends.first[0], &by_ends.first[1]));
        let (true, [lower, both, upper]) = (has_hessian, &by_ends.second[..]) else { return };
        let with_predictor = [against(lower, both), against(both, upper)];
        terms.second[0] = against(&with_predictor[0], &with_predictor[1]);
        for cut in 1..size {
            pick(&mut terms.second[pair(cut, 0)], cut, &with_predictor[0], &with_predictor[1]);
            pick(&mut terms.second[pair(cut, cut)], cut, lower, upper);
            for other in 1..cut {
                pick(
                    &mut terms.second[pair(cut, other)],
                    cut,
                    &[0.0; TILE],
                    if other + 1 == cut { both } else { &[0.0; TILE] },
                );
            }
        }
    }

    /// The inputs are each later class's log odds against the first. The likeliest class's complement is the sum of
    /// the others' probabilities, so that a nearly certain class keeps its digits.
    pub(crate) fn multinomial_terms(classes: &[f64], inputs: &[Lane], order: Order, terms: &mut Terms) {
        let rows = classes.len().min(TILE);
        let classes = &classes[..rows];
        let mut largest = [0.0; TILE];
        let mut likeliest = [0.0; TILE];
        let mut observed_odds = [0.0; TILE];
        for (class, input) in (1..).map(f64::from).zip(inputs) {
            for row in 0..rows {
                let odds = input[row];
                let before = largest[row];
                let chosen = likeliest[row];
                let observed = observed_odds[row];
                likeliest[row] = if odds > before { class } else { chosen };
                largest[row] = if odds > before { odds } else { before };
                observed_odds[row] = if classes[row] == class { odds } else { observed };
            }
        }
        let mut shares = vec![[0.0; TILE]; inputs.len() + 1];
        let mut others = [0.0; TILE];
        for ((class, input), shares) in
            (0..).map(f64::from).zip([&[0.0; TILE]].into_iter().chain(inputs)).zip(&mut shares)
        {
            for row in 0..rows {
                let share = kernels::exp(input[row] - largest[row]);
                shares[row] = share;
                others[row] += if likeliest[row] == class { 0.0 } else { share };
            }
        }
        let mut inverses = [0.0; TILE];
        for row in 0..rows {
            let total = 1.0 + others[row];
            inverses[row] = 1.0 / total;
            terms.values[row] = (largest[row] - observed_odds[row])
                + kernels::ln(total)
                + (others[row] - (total - 1.0)) * inverses[row];
        }
        for k in 0..if order.has_gradient() { inputs.len() } else { 0 } {
            let class = (k + 1) as f64;
            let first = &mut terms.first[k];
            let share = &mut shares[k + 1];
            let mut rests = [0.0; TILE];
            for row in 0..rows {
                let probability = share[row] * inverses[row];
                let rest = others[row] * inverses[row];
                let rest = if likeliest[row] == class { rest } else { 1.0 - probability };
                (share[row], rests[row], first[row]) =
                    (probability, -rest, if classes[row] == class { -rest } else { probability });
            }
            for l in 0..if order.has_hessian() { k + 1 } else { 0 } {
                let second = &mut terms.second[pair(k, l)];
                let share = &shares[k + 1];
                let other = if l == k { &rests } else { &shares[l + 1] };
                (0..rows).for_each(|row| second[row] = -share[row] * other[row]);
            }
        }
    }
}
