//! The search for the smoothing parameters.
//!
//! Each round takes the loss to be quadratic about the present estimates, and moves to the best smoothness for that. Where
//! the information moves with the coefficients, a difference of Hessians gives the criterion its true slope. So the rows
//! are needed only for sums, wherever they are.

use super::criterion::{Criterion, Noise, Shrunk};
use super::{Dispersion, Penalisable, SmoothBlock, SmoothedTerm, Smoothing};
use crate::estimation::objective::{Model, ObjectiveKind, unconstrained};
use crate::estimation::search::{self, Constraints};
use crate::family::Domain;
use crate::numeric::cholesky::{dense_factor, dense_inverse};
use crate::numeric::linalg::duals_and_complement;
use crate::numeric::special::digamma;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::{Bounds, Settings};
use crate::progress::Observer;

/// Where the model has no optimum at the first ρ, that is moved by these in turn.
const FIRST_SHIFTS: [f64; 4] = [0.0, 5.0, -5.0, 12.0];
const MAX_ROUNDS: usize = 100;
/// In the log marginal likelihood: a smaller gain ends the search, and one under the second number does at its last round.
const SETTLED_GAIN: f64 = 1e-10;
const TOLERABLE_GAIN: f64 = 1e-3;
/// Until the gains are smaller than this, the slope of the information is not worth its passes over the rows.
const ROUGH_GAIN: f64 = 0.05;
/// That slope changes less with more rows. It is worked out anew after a gain of this much for each.
const STALE_GAIN: f64 = 1e-9;
/// The first rounds look for other minima too. Later ones do not, so that they cannot go back and forth between two.
const SCANNING_ROUNDS: usize = 5;
/// A penalty may be this many times the information, which makes a curve straight to seven digits, or this share of it.
const MAX_RATIO: f64 = 1e7;
/// A single parameter with a greater error on its unconstrained scale may be on its way to a limit. Laplace's approximation
/// would reward that, so it is held at its estimate.
const MAX_INTEGRATED_ERROR: f64 = 0.5;
/// The slope of the information is a difference over this share of a standard error.
const DIFFERENCE_STEP: f64 = 1e-3;
/// A step to a smoothness at which the model has no optimum is halved so many times in all.
const MAX_FAILURES: usize = 6;

struct Tuning<'a, M> {
    /// At the present smoothness.
    model: M,
    constraints: &'a Constraints,
    /// The places of the penalised parameters, and the diagonal of each penalty on them.
    penalised: Vec<usize>,
    penalties: Matrix,
    bounds: Bounds,
    /// For each parameter, whether it is held at its estimate while the others are integrated out.
    is_held: Vec<bool>,
}

/// The loss about some estimates.
struct Quadratic {
    point: Vector,
    /// In the model's variables.
    whole: Evaluation,
    /// The moves of the variables that change no held or penalised parameter, and then those that change one of the latter.
    moves: Matrix,
    /// In the penalised coefficients, with the others at their best.
    reduced: Evaluation,
    /// How the variables then follow those coefficients, and Newton's step in the others.
    following: Matrix,
    step: Vector,
}

impl<M: Penalisable> Tuning<'_, M> {
    fn weights(&self, rho: &Vector) -> Vec<f64> {
        let mut weights = vec![0.0; self.is_held.len()];
        let of_penalised = &self.penalties * rho.map(f64::exp);
        self.penalised.iter().zip(&of_penalised).for_each(|(&place, &weight)| weights[place] = weight);
        weights
    }

    fn point_of(&self, at: &[f64]) -> Vector {
        self.model.linear_map().point_of(&unconstrained(self.model.parameters(), at))
    }

    fn centre(&self, at: &[f64]) -> Vector {
        Vector::from_iterator(self.penalised.len(), self.penalised.iter().map(|&place| at[place]))
    }

    /// Sets the bounds from the information at `start`, and gives the ρ at which each term has half of its basis.
    fn begin(&mut self, start: &[f64]) -> Option<Vector> {
        let information = self.model.unpenalised(&self.point_of(start), Order::Expected).hessian;
        (!information.is_empty()).then_some(())?;
        let diagonal = self.model.linear_map().inverse.congruent(&information).diagonal();
        let mut rho = Vector::zeros(self.penalties.ncols());
        for (index, penalty) in self.penalties.column_iter().enumerate() {
            let ratios =
                self.penalised.iter().zip(&penalty).map(|(&place, penalty)| (diagonal[place].abs() / penalty).ln());
            let mut ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
            ratios.sort_by(f64::total_cmp);
            (self.bounds.lower[index], self.bounds.upper[index]) =
                (ratios.first()? - MAX_RATIO.ln(), ratios.last()? + MAX_RATIO.ln());
            rho[index] = ratios[ratios.len() / 2];
        }
        Some(rho)
    }

    fn moves(&self) -> Option<Matrix> {
        let held: Vec<usize> =
            (0..self.is_held.len()).filter(|place| self.is_held[*place] && !self.penalised.contains(place)).collect();
        let rows =
            self.model.linear_map().matrix.dense().select_rows(held.iter().chain(&self.penalised).collect::<Vec<_>>());
        let count = rows.nrows();
        let mut columns = rows.transpose();
        let lengths: Vec<f64> = columns.column_iter_mut().map(|mut column| column.normalize_mut()).collect();
        let basis = duals_and_complement(&columns)?;
        let free = basis.ncols() - count;
        let entry = |row: usize, column: usize| match column.checked_sub(free) {
            Some(position) => basis[(row, held.len() + position)] / lengths[held.len() + position],
            None => basis[(row, count + column)],
        };
        Some(Matrix::from_fn(basis.nrows(), free + self.penalised.len(), entry))
    }

    fn expansion(&self, point: Vector, whole: Evaluation) -> Option<Quadratic> {
        let moves = if whole.is_finite() && !whole.hessian.is_empty() { self.moves()? } else { return None };
        let size = self.penalised.len();
        let free = moves.ncols() - self.penalised.len();
        let gradient = moves.tr_mul(&whole.gradient);
        let hessian = moves.transpose() * &whole.hessian * &moves;
        let factor = hessian.view((0, 0), (free, free)).into_owned().cholesky()?;
        let pulled = -factor.solve(&hessian.view((0, free), (free, size)));
        let step = -factor.solve(&gradient.rows(0, free));
        let reduced = Evaluation {
            value: whole.value + 0.5 * step.dot(&gradient.rows(0, free)),
            gradient: gradient.rows(free, size) + pulled.tr_mul(&gradient.rows(0, free)),
            hessian: hessian.view((free, free), (size, size)) + hessian.view((free, 0), (size, free)) * &pulled,
        };
        let following = moves.columns(free, size) + moves.columns(0, free) * pulled;
        let step = moves.columns(0, free) * step;
        Some(Quadratic { point, whole, moves, reduced, following, step })
    }

    /// The bounds of one round. A loss that is not convex is far from quadratic once a lighter penalty no longer makes up
    /// for where it bends downwards.
    fn trusted(&self, expansion: &Quadratic, rho: &Vector) -> Bounds {
        const FALLS: [f64; 5] = [2.0, 1.0, 0.5, 0.2, 0.05];
        if self.model.properties().is_convex {
            return self.bounds.clone();
        }
        let is_safe = |fall: &f64| {
            let weights = &self.penalties * rho.map(|ln_weight| (ln_weight - 2.0 * fall).exp());
            dense_factor(&expansion.reduced.hessian + Matrix::from_diagonal(&weights)).is_some()
        };
        let lower = rho.add_scalar(-FALLS.into_iter().find(is_safe).unwrap_or(0.0)).sup(&self.bounds.lower);
        Bounds { lower, upper: self.bounds.upper.clone() }
    }

    /// The information with the penalty, along an expansion's moves.
    fn information(&self, moves: &Matrix, hessian: &Matrix, rho: &Vector) -> Matrix {
        let mut information = moves.transpose() * hessian * moves;
        let weights = &self.penalties * rho.map(f64::exp);
        let free = moves.ncols() - weights.len();
        let numbered = weights.iter().enumerate();
        numbered.for_each(|(position, weight)| information[(free + position, free + position)] += weight);
        information
    }

    fn scale(&self, at: &[f64], expansion: &Quadratic, penalty: f64) -> Noise {
        let (spare, gamma_precision) = match self.model.dispersion(at) {
            Dispersion::Known(dispersion) => return Noise::Known(dispersion),
            Dispersion::Estimated { spare, gamma_precision } => (spare, gamma_precision),
        };
        let properties = self.model.properties();
        let loss = expansion.whole.value + penalty;
        let total = properties.total.unwrap_or(spare);
        let free = (expansion.moves.ncols() - self.penalised.len()) as f64;
        let mut df = spare - free;
        for precision in gamma_precision.into_iter().flat_map(|precision| [precision; 5]) {
            // The score of a Gamma's shape a is 0 where the scaled deviance is 2a(ln a − ψ(a)) for each row, and not 1.
            let shape = precision * df / (2.0 * loss);
            df = spare - free + total * (2.0 * shape * (shape.ln() - digamma(shape)) - 1.0).clamp(0.0, 1.0);
        }
        let rounding = if let ObjectiveKind::Deviance { floor } = properties.kind { floor * total } else { 0.0 };
        Noise::Profiled { df: df.max(1.0), floor: rounding + 1e-13 * loss }
    }

    /// A slope of ½ ln det(H + S) in the coefficients that is right along the ways in which they move with ρ.
    fn tilt(&self, expansion: &Quadratic, rho: &Vector, shrunk: &Shrunk, dispersion: f64) -> Option<Vector> {
        let half_log = |hessian: &Matrix| {
            Some(0.5 * dense_factor(self.information(&expansion.moves, hessian, rho))?.ln_determinant())
        };
        let information = shrunk.information();
        let here = half_log(&expansion.whole.hessian)?;
        let mut tilt = Vector::zeros(self.penalised.len());
        let mut directions: Vec<Vector> = Vec::new();
        for slope in shrunk.slopes().column_iter() {
            let mut direction = slope.into_owned();
            directions
                .iter()
                .for_each(|earlier| direction -= earlier * (earlier.dot(&(&information * &direction)) / dispersion));
            let errors = (direction.dot(&(&information * &direction)) / dispersion).sqrt();
            // A curve that is already straight hardly moves.
            if errors > DIFFERENCE_STEP * DIFFERENCE_STEP {
                direction /= errors;
                let moved = &expansion.point + &expansion.following * &direction * DIFFERENCE_STEP;
                let there = Some(self.model.unpenalised(&moved, Order::Hessian)).filter(Evaluation::is_finite)?;
                tilt += &information * &direction * ((half_log(&there.hessian)? - here) / DIFFERENCE_STEP / dispersion);
                directions.push(direction);
            }
        }
        Some(tilt)
    }

    /// Holds what sits on a bound, and any single parameter that the data hardly determine.
    fn hold_doubtful(&mut self, solution: &search::Solution) {
        let model = &self.model as &dyn Model;
        let parameters = self.model.parameters();
        let Some(uncertainty) = crate::inference::Uncertainty::new(model, solution, model.total().unwrap_or(1.0))
        else {
            return;
        };
        for (place, parameter) in parameters.iter().enumerate() {
            let error = uncertainty.root.row_length(place) / parameter.domain.derivatives(solution.at[place]).0;
            self.is_held[place] |=
                !uncertainty.has_error[place] || (parameter.domain != Domain::Real && error > MAX_INTEGRATED_ERROR);
        }
    }

    /// The optimum at `rho`, from `start` or else from the model's own starts.
    fn solve(&mut self, base: &M, rho: &Vector, start: Option<&[f64]>) -> Option<Vec<f64>> {
        self.model = base.penalised(&self.weights(rho));
        let settings = Settings { is_tentative: true, ..Settings::default() };
        let near = start.map(|start| search::search(&self.model, self.constraints, start, &settings));
        let solution = near
            .filter(|found| found.status().is_optimum())
            .unwrap_or_else(|| search::solve(&self.model, self.constraints, &settings));
        if !self.model.properties().is_convex || self.constraints.restricts() {
            self.hold_doubtful(&solution);
        }
        solution.status().is_optimum().then_some(solution.at)
    }

    fn penalty(&self, at: &[f64], rho: &Vector) -> f64 {
        0.5 * self.centre(at).map(|coefficient| coefficient * coefficient).dot(&(&self.penalties * rho.map(f64::exp)))
    }

    /// The expansion at the optimum for `rho`, or at a `guess` that is a good step towards it from where the penalised loss
    /// was `before`. Such steps are enough for a convex loss, and each takes one pass.
    fn advance(&mut self, base: &M, rho: &Vector, guess: Vec<f64>, before: f64) -> Option<(Vec<f64>, Quadratic)> {
        let expanded = |this: &Self, at: Vec<f64>| {
            let point = this.point_of(&at);
            let whole = this.model.unpenalised(&point, Order::Hessian);
            Some((at, this.expansion(point, whole)?))
        };
        if base.properties().is_convex && !self.constraints.restricts() {
            let is_better = |(at, expansion): &(Vec<f64>, Quadratic)| {
                expansion.whole.value + self.penalty(at, rho) <= before + 1e-10 * before.abs()
            };
            if let Some(found) = expanded(self, guess.clone()).filter(is_better) {
                return Some(found);
            }
        }
        let at = self.solve(base, rho, Some(&self.constraints.applied_to(guess)))?;
        expanded(self, at)
    }

    fn summary(
        &self,
        terms: Vec<SmoothBlock>,
        expansion: &Quadratic,
        rho: &Vector,
        uncertain: f64,
    ) -> Option<Smoothing> {
        let is_expected = self.model.properties().uses_expected_information && !self.model.has_steady_information();
        let expected = is_expected.then(|| self.model.unpenalised(&expansion.point, Order::Expected).hessian);
        let hessian = expected.as_ref().unwrap_or(&expansion.whole.hessian);
        let size = self.penalised.len();
        let inverse = dense_inverse(&dense_factor(self.information(&expansion.moves, hessian, rho))?);
        let free = inverse.nrows() - size;
        // This is I − F, where F takes the unpenalised estimates to the penalised.
        let lost =
            inverse.view((free, free), (size, size)) * Matrix::from_diagonal(&(&self.penalties * rho.map(f64::exp)));
        let once = lost.diagonal();
        let twice = lost.component_mul(&lost.transpose()).column_sum();
        let named = self.model.linear_map().inverse.congruent(hessian);
        let smoothed = |term: SmoothBlock| {
            let places = term.parameters();
            let df = |lost: &Vector| {
                let within = self.penalised.iter().zip(lost).filter(|within| places.contains(within.0));
                (places.len() as f64 - within.map(|within| within.1).sum::<f64>()).max(0.0)
            };
            let information = named.select_rows(&places).select_columns(&places);
            SmoothedTerm { is_coarse: false, edf: df(&once), reference_df: df(&twice), information, term }
        };
        let uncertain = uncertain.min(once.sum() - twice.sum());
        let terms = terms.into_iter().map(smoothed).collect();
        Some(Smoothing { terms, shrunk: once.sum(), uncertain, is_settled: true, uncertain_root: Matrix::default() })
    }

    fn run(
        &mut self,
        base: &M,
        terms: Vec<SmoothBlock>,
        start: Vec<f64>,
        observer: &Observer,
    ) -> Option<(Vec<f64>, Smoothing)> {
        let middle = self.begin(&start)?;
        let is_simple = base.properties().is_convex && !self.constraints.restricts();
        let (mut rho, (mut at, mut expansion)) = FIRST_SHIFTS.into_iter().find_map(|shift| {
            let rho = middle.add_scalar(shift).inf(&self.bounds.upper);
            let first = if is_simple { start.clone() } else { self.solve(base, &rho, None)? };
            Some((rho.clone(), self.advance(base, &rho, first, f64::INFINITY)?))
        })?;
        let mut tilt = Vector::zeros(self.penalised.len());
        let mut staleness = f64::INFINITY;
        let mut last = (Vector::zeros(rho.len()), f64::INFINITY);
        let mut damping = 1.0;
        let mut failures = 0;
        // It is so where a lighter penalty leaves no optimum, as when an sd can collapse on one far row.
        let mut is_stuck = false;
        let stale_gain = STALE_GAIN * base.properties().total.unwrap_or(1.0);
        for round in 0..=MAX_ROUNDS {
            observer.tell("choosing the smoothness", round as u64, None);
            let penalty = self.penalty(&at, &rho);
            let scale = self.scale(&at, &expansion, penalty);
            let loss = expansion.reduced.clone();
            let bounds = &self.trusted(&expansion, &rho);
            let mut criterion =
                Criterion { penalties: &self.penalties, bounds, centre: self.centre(&at), loss, scale, tilt };
            let shrunk = criterion.shrunk(&rho)?;
            let dispersion = criterion.dispersion(shrunk.least);
            let decrement =
                if is_simple { (expansion.whole.value + penalty - shrunk.least).abs() / dispersion } else { 0.0 };
            let best = |criterion: &Criterion| {
                let near = criterion.minimum_near(rho.clone());
                let best =
                    if round < SCANNING_ROUNDS && decrement < 1.0 { criterion.lowest_minimum(near) } else { near };
                (criterion.value(&rho) - criterion.value(&best) + decrement, best)
            };
            let (mut gain, mut next) = best(&criterion);
            if !base.has_steady_information() && staleness > stale_gain && (gain < ROUGH_GAIN || staleness.is_finite())
            {
                criterion.tilt =
                    self.tilt(&expansion, &rho, &shrunk, dispersion).unwrap_or_else(|| criterion.tilt.clone());
                ((gain, next), staleness) = (best(&criterion), 0.0);
            }
            // The rounding of a long sum is no gain.
            let noise = 100.0 * f64::EPSILON * expansion.whole.value.abs() / dispersion;
            if gain < SETTLED_GAIN + noise || round == MAX_ROUNDS || is_stuck {
                let mut smoothing = self.summary(terms, &expansion, &rho, criterion.uncertain_df(&rho)?)?;
                let moves = base.linear_map().matrix.dense() * &expansion.following * criterion.uncertain_root(&rho)?;
                smoothing.uncertain_root = Matrix::zeros(moves.nrows(), moves.ncols());
                for place in smoothing.terms.iter().flat_map(|smoothed| smoothed.term.parameters()) {
                    smoothing.uncertain_root.set_row(place, &moves.row(place));
                }
                self.model = base.penalised(&self.weights(&rho));
                return Some((at, Smoothing { is_settled: gain < TOLERABLE_GAIN + noise, ..smoothing }));
            }
            let mut step = next - &rho;
            if step.dot(&last.0) < 0.0 && gain > 0.25 * last.1 {
                damping *= 0.5;
            }
            (last, staleness, tilt) = ((step.clone(), gain), staleness + gain, criterion.tilt.clone());
            step *= damping;
            let proposal = |share: f64| {
                let rho = &rho + &step * share;
                let change = criterion.shrunk(&rho)?.coefficients - &criterion.centre;
                let predicted = &expansion.point + &expansion.step + &expansion.following * change;
                let guess = base.linear_map().parameters_at(base.parameters(), &predicted);
                Some((expansion.whole.value + self.penalty(&at, &rho), guess, rho))
            };
            let proposals: Vec<_> =
                (0..=(MAX_FAILURES - failures) as i32).filter_map(|halvings| proposal(0.5f64.powi(halvings))).collect();
            let found = proposals.into_iter().find_map(|(before, guess, rho)| {
                let found = self.advance(base, &rho, guess, before);
                failures = (failures + usize::from(found.is_none())).min(MAX_FAILURES);
                Some((rho, found?))
            });
            match found {
                Some(found) => (rho, (at, expansion)) = found,
                None => is_stuck = true,
            }
        }
        None
    }
}

/// The model at the best smoothness, with its optimum there. If there is none, the model is at a smoothness where its own
/// search will say why.
pub(crate) fn select<M: Penalisable>(
    base: &M,
    terms: Vec<SmoothBlock>,
    constraints: &Constraints,
    observer: &Observer,
) -> (M, Option<(Vec<f64>, Smoothing)>) {
    let diagonals: Vec<Vec<(usize, f64)>> = terms.iter().flat_map(SmoothBlock::penalties).collect();
    let mut penalised: Vec<usize> = diagonals.iter().flatten().map(|entry| entry.0).collect();
    penalised.sort_unstable();
    penalised.dedup();
    let count = diagonals.len();
    let size = base.parameters().len();
    let mut penalties = Matrix::zeros(penalised.len(), count);
    for (column, diagonal) in diagonals.iter().enumerate() {
        diagonal.iter().for_each(|&(place, weight)| {
            penalties[(penalised.partition_point(|&other| other < place), column)] = weight
        });
    }
    let is_held = (0..size).map(|place| place >= base.integrated() || constraints.fixed[place]).collect();
    let bounds = Bounds { lower: Vector::zeros(count), upper: Vector::zeros(count) };
    let ones: Vec<f64> = (0..size).map(|place| f64::from(penalised.binary_search(&place).is_ok())).collect();
    let mut selection = Tuning { model: base.penalised(&ones), constraints, penalised, penalties, bounds, is_held };
    let start = search::own_starts(&selection.model, constraints, 1, 1).into_iter().next();
    let found = start.and_then(|start| selection.run(base, terms, start, observer));
    (selection.model, found)
}
