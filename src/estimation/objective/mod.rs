//! Models: an objective with its score and information, in parameters that have names.

pub(crate) use reparameterisation::Reparameterised;

use crate::family::Domain;
use crate::family::likelihood::{Clusters, Meat, Scatter};
use crate::message::{Cause, Result};
use crate::numeric::special::HALF_LN_TAU;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Approach;
use crate::table::Table;

mod callback;
mod compiled;
mod custom;
mod differences;
mod expression;
mod function;
pub(crate) mod reparameterisation;
pub(crate) mod ridge;
mod sample;
mod start_search;
pub use callback::Callback;
pub(crate) use callback::Called;
pub(crate) use compiled::{Compiled, Outer, Precisions};
pub(crate) use custom::{Custom, Differentiated, Fixed};
pub use custom::{Derivatives, DynamicLikelihood, Likelihood, LogDensity};
pub(crate) use expression::ExpressionModel;
pub(crate) use function::Function;
pub(crate) use reparameterisation::{LinearMap, Map, Scaling, Variables, unconstrained};
pub(crate) use ridge::Ridge;
pub(crate) use sample::Sample;

/// A mean squared residual below this share of the response's mean square is only rounding.
pub(crate) const ROUNDING_SHARE: f64 = 1e-16;
/// The rows in a subsample. A model with under four times as many has none.
pub(crate) const SUBSAMPLE_ROWS: usize = 5000;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    pub domain: Domain,
    /// Whether the domain was only worked out from how the parameter is used.
    pub is_assumed: bool,
    /// Whether it only serves the search, and needs no interval.
    pub is_internal: bool,
}

impl Parameter {
    pub fn new(name: impl Into<String>, domain: Domain) -> Self {
        Self { name: name.into(), domain, is_assumed: false, is_internal: false }
    }
}

/// What is asked of a model's own starts.
#[derive(Clone, Copy)]
pub(crate) struct StartRequest<'a> {
    /// Values that every start must have.
    pub given: &'a [Option<f64>],
    /// How many are wanted from a model that searches for them.
    pub count: usize,
    pub seed: u64,
}

/// What the objective is, which decides what change in it is large and how it is reported.
#[derive(Clone, Copy, Default)]
pub(crate) enum ObjectiveKind {
    Function,
    /// The mean negative log-likelihood.
    #[default]
    Likelihood,
    /// Deviance/(2n). It has the response's units, and a change below `floor` is only rounding.
    Deviance {
        floor: f64,
    },
    /// RSS/(2n), which is reported as a normal likelihood: with the variance at RSS/n, unless it is known.
    Squares {
        floor: f64,
        has_known_variance: bool,
        mean_log_precision: f64,
    },
}

/// What the fitter may take for granted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Properties {
    pub kind: ObjectiveKind,
    /// The objective is a mean over this many observations.
    pub total: Option<f64>,
    /// Whether an optimum may be only a local one.
    pub has_several_peaks: bool,
    /// Whether the objective has one minimum however its parameters are constrained.
    pub is_convex: bool,
    /// Whether the objective's gradient may jump.
    pub has_corners: bool,
    /// Whether the objective itself may jump, as an approximation about a mode does where another mode takes over.
    pub has_jumps: bool,
    /// Whether a start is a choice among peaks, to be respected though another peak is higher.
    pub start_chooses_peak: bool,
    /// Whether a finite limit that [`Diagnosis::limit`] names can hide no degenerate likelihood in other parameters.
    pub knows_limits: bool,
    /// Whether its own start is nearer to its peak than the peak of a subsample would be.
    pub has_close_start: bool,
    /// Whether each evaluation is a pass over rows that are not in memory.
    pub is_costly: bool,
    /// The ways for Newton's method to come near the optimum, in the order to try them; if none, a line search.
    pub approaches: &'static [Approach],
    /// Whether the standard errors come from the expected information, and not the observed.
    pub uses_expected_information: bool,
    /// A parameter that the data themselves hold at or below a value, with that value.
    pub ceiling: Option<(usize, f64)>,
    /// A parameter that the request holds at a value, as an option that fixed it would.
    pub given: Option<(usize, f64)>,
    /// The number of intercepts that are fitted and are not among the parameters.
    pub absorbed: usize,
    /// The degrees of freedom that penalties take from the parameters.
    pub shrunk: f64,
    /// The name of a quantity that is no parameter, and that the model holds at a value from the options.
    pub held: Option<&'static str>,
}

impl Properties {
    pub fn first_approach(&self) -> Approach {
        self.approaches.first().copied().unwrap_or(Approach::LineSearch)
    }

    /// The degrees of freedom of a fit with so many free parameters.
    pub fn df(&self, free: usize) -> f64 {
        (free + self.absorbed) as f64 - self.shrunk
    }

    /// A smooth likelihood with one peak.
    pub fn of_likelihood(total: f64) -> Self {
        Self { total: Some(total), ..Self::default() }
    }
}

pub(crate) trait Model: Diagnosis + Send + Sync {
    fn parameters(&self) -> &[Parameter];

    /// The objective, in the parameters as named.
    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation;

    /// Places to search from, best first. The fitter puts in the given values.
    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>>;

    fn properties(&self) -> &Properties;

    /// Each parameter's origin and unit, for a search from `start` that moves them one by one.
    fn scalings(&self, start: &[f64]) -> Vec<Scaling>;

    /// Variables that are better conditioned than any scaling of the parameters.
    fn reparameterised(&self) -> Option<&dyn Reparameterised> {
        None
    }

    /// The model on a few thousand of its rows, if it has many more.
    fn subsample(&self) -> Option<Box<dyn Model>> {
        None
    }

    /// `None` if the objective is no sum over rows.
    fn rows(&self) -> Option<&dyn RowModel> {
        None
    }

    /// The same model for one search, in which each inner mode starts from the last; only one that [`has_jumps`](Properties::has_jumps)
    /// has such modes. If the `search` says that its end is kept, later evaluations start from the modes there.
    fn following(&self, _search: &mut dyn FnMut(&dyn Model) -> bool) {}
}

/// What a model knows of why a search fails. Where it knows nothing, the fitter describes the search itself.
pub(crate) trait Diagnosis {
    /// Why no optimum can exist with these parameters fixed, if that is plain without a search.
    fn obstacle(&self, _fixed: &[bool]) -> Option<Cause> {
        None
    }

    /// Why a search that failed near `at` could not have succeeded.
    fn limit(&self, _at: &[f64]) -> Option<Cause> {
        None
    }

    /// Why an optimum is no answer, if it is none.
    fn flaw(&self, _at: &[f64]) -> Option<Cause> {
        None
    }

    /// Where the objective is not finite at `at`, in words.
    fn fault(&self, _at: &[f64]) -> Option<String> {
        None
    }

    /// Points close to a limit that no search from inside leads to. Only the first parameter is still to be fitted.
    fn boundary_starts(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// Starts that may lead to a higher peak than that at `at`, and that no search from it would reach.
    fn neighbours(&self, _at: &[f64]) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// The place of a shape parameter along which the likelihood may rise again, however sharp its peak is.
    fn open_shape(&self) -> Option<usize> {
        None
    }

    /// The same point with a mixture's components in their usual order, if they are not so already.
    fn relabelled(&self, _at: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

/// What only a model that is a sum over rows can do.
pub(crate) trait RowModel: Sync {
    /// The rows that it holds, if they are still those of a table.
    fn table(&self) -> Option<&Table>;

    /// How many rows it holds, and how many observations each stands for.
    fn counts(&self) -> (usize, Option<&[f64]>);

    /// Where rows depend on each other, the independent sets of them: the clusters of these `columns`, or else the least such sets.
    fn units(&self, _columns: &[String]) -> Result<Option<Clusters>> {
        Ok(None)
    }

    /// The model with each row taken `counts` times; `None` if it then has no unique fit.
    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>>;

    /// The scatter of all the rows' scores.
    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat>;

    /// For each absorbed factor, each row's level.
    fn absorbed_codes(&self) -> Option<&[std::sync::Arc<Vec<u32>>]> {
        None
    }

    /// Any penalty that is added to the rows' loss.
    fn ridge(&self) -> Option<&Ridge> {
        None
    }
}

impl dyn Model + '_ {
    pub fn total(&self) -> Option<f64> {
        self.properties().total
    }

    /// As [`Objective::unit`](crate::optimize::Objective::unit).
    pub fn unit(&self, value: f64) -> Option<f64> {
        match self.properties().kind {
            ObjectiveKind::Function => None,
            ObjectiveKind::Likelihood => Some(1.0),
            ObjectiveKind::Deviance { floor } | ObjectiveKind::Squares { floor, .. } => Some(2.0 * value.abs() + floor),
        }
    }

    /// The objective as users are told it, which rises and falls with the one minimised.
    pub fn reported(&self, value: f64) -> f64 {
        let ObjectiveKind::Squares { has_known_variance, mean_log_precision, .. } = self.properties().kind else {
            return value;
        };
        let own = if has_known_variance { value } else { 0.5 * (2.0 * value).ln() + 0.5 };
        own + HALF_LN_TAU - 0.5 * mean_log_precision
    }

    /// Whether searches from several starts take much longer than starting threads for them.
    pub fn is_worth_threads(&self) -> bool {
        /// With fewer rows times parameters, a whole search takes about as long as waking a thread.
        const MIN_WORK: usize = 1000;
        let rows = self.rows().map_or(0, |rows| rows.counts().0);
        !self.properties().is_costly && rows * self.parameters().len() >= MIN_WORK
    }
}
