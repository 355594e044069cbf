//! The choice between Laplace's approximation and quadrature, and of the number of points.

use std::sync::Arc;

use super::RandomFit;
use super::model::{Integration, MixedModel};
use crate::estimation::objective::Model;
use crate::estimation::search::{Constraints, Solution};
use crate::inference::{Quantity, Uncertainty};
use crate::message::{Error, Reason, Result, printable, refuse_if, significant};
use crate::model::regression::blocks::Prior;
use crate::numeric::{Order, finite};
use crate::optimize::Settings;
use crate::options::Options;
use crate::report::result::Status;

/// Laplace's approximation is good if quadrature would move no estimate by more than this share of its error. Quadrature has
/// settled if twice the points would move none by the second share.
const MAX_LAPLACE_MOVE: f64 = 0.2;
const MAX_SETTLED_MOVE: f64 = 0.03;
/// The points of the first quadrature, for one, two and three effects in a level.
const FIRST_POINTS: [usize; 3] = [9, 7, 5];
/// Each node takes a pass over the rows.
const MAX_NODES: usize = 10_000;
/// The weights of a longer rule would overflow.
const MAX_POINTS: usize = 255;
/// Beside quadrature, the other factors have a dense Hessian that is worked out many times in each gradient.
const MAX_OTHER_EFFECTS: usize = 200;
/// If quadrature moves the log-likelihood by less than this times the root of the levels, it moves no estimate much either.
const MAX_QUIET_GAP: f64 = 0.01;

impl MixedModel {
    /// The effects in a level of the first factor, which quadrature integrates.
    fn dimensions(&self) -> usize {
        self.effects.factors[0].width
    }

    /// Refuses a quadrature that it cannot do.
    pub(super) fn check_quadrature(&self, points: usize) -> Result<()> {
        let are_independent = self.held.joint.loss.row_likelihood().is_some() && self.further_starts.is_empty();
        let can_integrate = are_independent && self.effects.terms[0].term.prior == Prior::Random;
        let refusal = "⟦quadrature⟧ needs the largest factor to be random, with levels that share no risk set or series; leave it out for Laplace's approximation";
        refuse_if(!can_integrate, refusal)?;
        let mut components = self.effects.chunks.iter().flat_map(|chunk| &chunk.components);
        if self.effects.factors.len() > 1
            && (self.dimensions() > 1 || components.any(|component| component.dense > MAX_OTHER_EFFECTS))
        {
            return Err(Error::usage(format!(
                "with several grouping factors, ⟦quadrature⟧ needs one effect in the largest and up to {MAX_OTHER_EFFECTS} linked effects in the others; leave it out for Laplace's approximation"
            )));
        }
        if points > MAX_POINTS || (points as f64).powi(self.dimensions() as i32) > MAX_NODES as f64 {
            return Err(Error::usage(format!(
                "⟦quadrature⟧ has its points for each of a level's {} effects, and may have {MAX_NODES} in all; give fewer",
                self.dimensions()
            )));
        }
        Ok(())
    }

    /// The points of the next finer rule, if there is one.
    fn finer_points(&self) -> Option<usize> {
        let first = *FIRST_POINTS.get(self.dimensions() - 1)?;
        let points = match self.integration {
            Integration::Exact { .. } => return None,
            Integration::Laplace => first,
            Integration::Quadrature(points) => first.max(2 * points + 1),
        };
        self.check_quadrature(points).ok().map(|()| points)
    }

    /// The estimate that one step of Newton's method by the next finer rule would move most, in its standard errors.
    fn greatest_move(&self, solution: &Solution) -> Option<(f64, String)> {
        let finer = self.integrated_by(Integration::Quadrature(self.finer_points()?));
        let at = &solution.at;
        // With several factors a gradient is many differences, and one value can show that it is not needed.
        let gap = || (finer.evaluate(at, Order::Value).value - solution.value).abs() * self.total();
        if self.effects.factors.len() > 1 && gap() < MAX_QUIET_GAP * (self.levels[0].len() as f64).sqrt() {
            return None;
        }
        let uncertainty = Uncertainty::new(self, solution, self.total())?;
        let by_finer = finer.evaluate(at, Order::Gradient).times(self.total());
        // A finer rule that breaks down at the optimum cannot vouch for it.
        if !by_finer.is_finite() {
            return Some((f64::INFINITY, "the estimates".into()));
        }
        let step = &uncertainty.root * &uncertainty.root.tr_mul(by_finer.gradient.as_slice());
        let moved = |quantity: Quantity| {
            let change = quantity.evaluate(at, Order::Gradient).gradient.dot(&step);
            Some((finite(change.abs() / uncertainty.std_error(&quantity))?, quantity.name))
        };
        let parameters = (0..self.fixed).map(|index| Quantity::of_parameter(self, index));
        let variances = self.variance_quantities(at).into_iter().filter(|quantity| quantity.name != "icc");
        parameters.chain(variances).filter_map(moved).max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// A warning if the rule that was asked for is too coarse.
    pub(super) fn check_integration(&self, solution: &Solution) -> Option<String> {
        let (share, name) = self.greatest_move(solution).filter(|(share, _)| *share > MAX_LAPLACE_MOVE)?;
        let rule = match self.integration {
            Integration::Quadrature(points) => format!("{points} points of quadrature are too few"),
            _ => "Laplace's approximation is poor".into(),
        };
        let distance = match finite(share) {
            Some(share) => format!("by about {} of its standard error", significant(share, 2)),
            None => "too far to measure".into(),
        };
        Some(printable(&format!(
            "{rule} here: {} points would move {name} {distance}; without ⟦quadrature⟧ the fit takes as many as it needs",
            self.finer_points()?
        )))
    }
}

impl RandomFit {
    /// With Laplace's approximation where that is good, and otherwise with as many points of quadrature as settle the
    /// estimates. A model whose rule `is_given` keeps it.
    pub fn new(model: MixedModel, is_given: bool, options: &Options) -> Result<Self> {
        let mut job = Self::of(model);
        if is_given || job.model.finer_points().is_none() {
            return Ok(job);
        }
        let constraints = Constraints::new(&job.model, options)?;
        let settings = Settings { seed: options.settings.seed, ..Settings::default() };
        let usual = Options { settings, is_comparison: false, ..options.clone() };
        let mut solution = job.solve(&constraints, &usual);
        while let Some(points) = job.model.finer_points() {
            let is_laplace = job.model.integration == Integration::Laplace;
            let limit = if is_laplace { MAX_LAPLACE_MOVE } else { MAX_SETTLED_MOVE };
            let is_found = solution.status().is_optimum();
            // A failure that needed no search is one by any rule, and beside other factors a long search would take minutes.
            if !is_found && (solution.at.is_empty() || job.model.effects.factors.len() > 1) {
                break;
            }
            let share = if is_found {
                job.model.greatest_move(&solution).map_or(0.0, |(share, _)| share)
            } else {
                f64::INFINITY
            };
            if share <= limit {
                break;
            }
            let mut finer = Self::of(job.model.integrated_by(Integration::Quadrature(points)));
            // Where Laplace's optimum is over a standard error from the true one, a small model goes back to its own starts.
            if !(is_laplace && job.model.is_small() && share > 1.0) {
                finer.model.coarser_optimum = solution
                    .minimum
                    .as_ref()
                    .map(|minimum| Arc::new((solution.at.clone(), minimum.inverse_root.clone())));
            }
            let mut found = finer.solve(&constraints, &usual);
            // An optimum that is known to be poor is no answer, so the finer rule's failure then stands.
            let is_poor = is_found && share > MAX_LAPLACE_MOVE;
            if !found.status().is_optimum() && !is_poor {
                break;
            }
            if is_laplace && found.status() == Status::NotConverged {
                found.cause = Some(Reason::Stalled.told_as(
                    "Laplace's approximation is poor here, and quadrature finds no optimum, as when the random effects all but decide the response; leave a random term out, or give ⟦quadrature=1⟧ for Laplace's",
                ));
            }
            (job, solution) = (finer, found);
        }
        Ok(Self { settled: Some((settings, solution)), ..job })
    }
}
