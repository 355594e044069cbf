//! How to search for an optimum, and what to work out from it.

use crate::message::{Error, Result, Setting, Wording, named_enum, number, quoted, refuse_if};
use crate::optimize::{LineSearch, Method, Settings};
use crate::progress::{Observer, Progress};

named_enum! {
    /// How a confidence interval is formed.
    #[derive(Default)]
    pub enum Interval("kind of interval") {
        /// From the standard error, on a scale on which the parameter is unconstrained.
        #[default]
        Wald = "wald",
        /// The values that a likelihood-ratio test does not reject.
        Profile = "profile",
        /// Percentiles of the estimates from resampled rows.
        Bootstrap = "bootstrap",
        /// Those percentiles, corrected for bias and for a standard error that changes with the estimate.
        Bca = "bca",
        /// Percentiles of the estimates from samples that are simulated from the fit, corrected for bias.
        Parametric = "parametric",
        /// With one endogenous term, the values that Anderson and Rubin's test does not reject. It holds for weak instruments too.
        AndersonRubin = "anderson-rubin",
    }
}

impl Interval {
    pub(crate) fn resamples(self) -> bool {
        matches!(self, Self::Bootstrap | Self::Bca | Self::Parametric)
    }
}

named_enum! {
    /// A kind of standard error that stays valid when the model's variance is wrong.
    pub enum Sandwich("kind of standard error") {
        /// White's estimator.
        Hc0 = "hc0",
        /// HC0 times n/(n − k).
        Hc1 = "hc1",
        /// Each squared residual over 1 − leverage.
        Hc2 = "hc2",
        /// Each squared residual over (1 − leverage)².
        Hc3 = "hc3",
    }
}

named_enum! {
    /// How Cox's model treats events at the same time.
    #[derive(Default)]
    pub enum Ties("way with ties") {
        /// Efron's approximation, which is close to the exact likelihood.
        #[default]
        Efron = "efron",
        /// Breslow's, which draws the estimates towards 0 where ties are many.
        Breslow = "breslow",
    }
}

named_enum! {
    /// How a distribution's parameters are estimated.
    #[derive(Default)]
    pub enum Estimator("estimator") {
        /// Maximum likelihood.
        #[default]
        Mle = "mle",
        /// The sample's first moments, with the divisor n.
        Moments = "moments",
        /// The sample's first L-moments, in their unbiased form.
        LMoments = "lmoments",
        /// The maximum product of the n + 1 spacings.
        Spacing = "spacing",
    }
}

named_enum! {
    /// How a regression with instruments is estimated.
    #[derive(Default)]
    pub enum InstrumentEstimator("estimator") {
        /// Two-stage least squares.
        #[default]
        TwoStage = "2sls",
        /// Limited-information maximum likelihood, which is less biased where the instruments are many or weak.
        Liml = "liml",
    }
}

impl Estimator {
    pub(crate) fn is_mle(&self) -> bool {
        *self == Self::Mle
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Mle => "maximum likelihood",
            Self::Moments => "moments",
            Self::LMoments => "L-moments",
            Self::Spacing => "maximum spacing",
        }
    }
}

named_enum! {
    /// How several contrasts allow for their number.
    #[derive(Default)]
    pub enum Multiplicity("adjustment") {
        /// Holm's steps, which adjust the p-values but not the intervals.
        #[default]
        Holm = "holm",
        /// The multivariate t, for all the pairs.
        Tukey = "tukey",
        /// The multivariate t, for comparisons with a control.
        Dunnett = "dunnett",
        /// Each contrast has an equal share of the chance of a false alarm.
        Bonferroni = "bonferroni",
        /// Each contrast stands alone.
        Unadjusted = "none",
    }
}

named_enum! {
    /// Which other terms are in the model when a term is tested.
    #[derive(Default)]
    pub enum AnovaType("type") {
        /// Those before it.
        First = "1",
        /// Those that do not contain it.
        #[default]
        Second = "2",
        /// All of them, with contrasts that sum to 0.
        Third = "3",
    }
}

named_enum! {
    /// The degrees of freedom of the tests of a linear model with random effects or correlated errors.
    pub enum DegreesOfFreedom("method for degrees of freedom") {
        /// Satterthwaite's, as lmerTest gives.
        Satterthwaite = "satterthwaite",
        /// Kenward and Roger's in its linear form, with their adjusted covariance.
        KenwardRoger = "kenward-roger",
    }
}

/// How rows are held out in a cross-validation.
#[derive(Clone, Debug)]
pub(crate) enum Folds {
    Random(usize),
    Column(String),
}

const MAX_REPEATS: usize = 10_000_000;

/// A parameter's name, with a lower and an upper end.
pub(crate) type NamedRange = (String, f64, f64);

/// The options of a fit. The defaults suit nearly every problem.
///
/// ```
/// use mlefit::{Data, Distribution, Family, Interval, Method, Options};
///
/// let options = Options::new().method(Method::Bfgs).interval(Interval::Profile).quantiles([0.99]);
/// let fit = Distribution::new(Family::Gamma).on(Data::file("data/precip.csv")).fit(&options)?;
/// assert!(fit.quantiles()[0].upper() > fit.quantiles()[0].estimate());
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) settings: Settings,
    pub(crate) start: Vec<(String, f64)>,
    pub(crate) start_in_order: Vec<f64>,
    pub(crate) fixed: Vec<(String, f64)>,
    pub(crate) bounds: Vec<NamedRange>,
    pub(crate) starts: Option<usize>,
    pub(crate) start_box: Vec<NamedRange>,
    /// `None` leaves the kind to the fit.
    pub(crate) interval: Option<Interval>,
    pub(crate) level: Level,
    pub(crate) resamples: Option<usize>,
    pub(crate) sandwich: Option<Sandwich>,
    pub(crate) derived: Vec<(String, String)>,
    pub(crate) quantiles: Vec<f64>,
    pub(crate) goodness_of_fit: bool,
    pub(crate) term_tests: bool,
    pub(crate) exponentiate: bool,
    pub(crate) plots: bool,
    pub(crate) residuals: bool,
    pub(crate) keeps_row_values: bool,
    pub(crate) level_errors: bool,
    pub(crate) given: Option<String>,
    pub(crate) lacks_intervals: bool,
    pub(crate) exceed: Vec<f64>,
    pub(crate) incidence: Vec<f64>,
    pub(crate) keep: Vec<String>,
    pub(crate) return_periods: Vec<f64>,
    pub(crate) membership: bool,
    pub(crate) parameter: Option<String>,
    pub(crate) link_scale: bool,
    pub(crate) population: bool,
    pub(crate) typical: bool,
    pub(crate) at: Vec<(String, Vec<String>)>,
    pub(crate) within: Option<String>,
    pub(crate) pairwise: bool,
    pub(crate) versus: Option<String>,
    pub(crate) multiplicity: Option<Multiplicity>,
    pub(crate) ratio: bool,
    pub(crate) balanced: bool,
    pub(crate) folds: Option<Folds>,
    pub(crate) is_comparison: bool,
    pub(crate) is_ranking: bool,
    pub(crate) observer: Observer,
    pub(crate) wording: Wording,
}

/// The confidence level of intervals.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level(pub f64);

impl Default for Level {
    fn default() -> Self {
        Self(0.95)
    }
}

fn is_among(name: &str, parameters: &[&str]) -> bool {
    parameters.contains(&name)
        || crate::family::theta_as_size(name).is_some_and(|size| parameters.contains(&size.as_str()))
}

impl Options {
    /// Safeguarded Newton-Raphson from the model's own start, with 95% intervals of the kind that holds that level.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The optimisation method.
        method(method: Method) { settings.method = method }
        /// The line search. By default the quasi-Newton methods seek the strong Wolfe conditions, and the others backtrack.
        line_search(search: LineSearch) { settings.line_search = Some(search) }
        /// The distance from the optimum at which to stop; for a textbook run, the textbook's tolerance.
        tolerance(tolerance: f64) { settings.tolerance = Some(tolerance) }
        /// The most steps to take.
        max_iterations(steps: usize) { settings.max_iterations = Some(steps) }
        /// The mixture of [`Method::Broyden`], from 0 (BFGS) to 1 (DFP).
        phi(phi: f64) { settings.phi = phi }
        /// The seed of everything random: annealing, random starts and resampling.
        seed(seed: u64) { settings.seed = seed }
        /// Keeps every iteration in [`Fit::trace`](crate::Fit::trace).
        trace(keep: bool) { settings.trace = keep }
        /// Runs the iteration as a textbook prints it, with no rescaling, line search or safeguard.
        textbook(textbook: bool) { settings.textbook = textbook }
        /// The fixed step length of a textbook run.
        step(length: f64) { settings.step = Some(length) }
        /// What a textbook Newton run adds to the Hessian's diagonal.
        ridge(ridge: f64) { settings.ridge = ridge }
        /// Lets a textbook Newton run take the shortest step where the Hessian is singular.
        pseudo_inverse(allow: bool) { settings.pseudo_inverse = allow }
        /// A start for every parameter, in the model's order.
        start_values(values: impl Into<Vec<f64>>) { start_in_order = values.into() }
        /// Searches from this many seeded starts, and lists the distinct optima.
        starts(count: usize) { starts = Some(count) }
        /// The kind of confidence interval. By default it is Wald's with many rows, and otherwise from the profile.
        interval(kind: Interval) { interval = Some(kind) }
        /// The confidence level, between 0 and 1.
        level(level: f64) { level = Level(level) }
        /// The number of resamples for bootstrap intervals and for the p-values of fit statistics.
        resamples(count: usize) { resamples = Some(count) }
        /// Sandwich standard errors.
        sandwich(kind: Sandwich) { sandwich = Some(kind) }
        /// Quantiles of a fitted distribution, with intervals.
        quantiles(probabilities: impl Into<Vec<f64>>) { quantiles = probabilities.into() }
        /// Tests how well a distribution fits.
        goodness_of_fit(test: bool) { goodness_of_fit = test }
        /// Tests dropping each term of a regression, as R's `drop1` does.
        term_tests(test: bool) { term_tests = test }
        /// Adds a regression's exponentiated coefficients: odds ratios or rate ratios.
        exponentiate(add: bool) { exponentiate = add }
        /// Works out the plots that a [`Report`](crate::Report) shows.
        plots(draw: bool) { plots = draw }
        /// Keeps each row's fitted value and residual in [`Fit::residuals`](crate::Fit::residuals).
        residuals(keep: bool) { residuals = keep }
        /// Keeps those beside the result, and out of its JSON, wherever the rows are in memory in any case.
        #[doc(hidden)]
        keep_row_values(keep: bool) { keeps_row_values = keep }
        /// Has a fit with random effects keep what the interval of a prediction for a known group needs.
        level_errors(keep: bool) { level_errors = keep }
        /// Has [`Fit::predict`](crate::Fit::predict) give the chances of those who have survived past a time: a number, or an
        /// expression of columns.
        given(time: impl Into<String>) { given = Some(time.into()) }
        /// Whether [`Fit::predict`](crate::Fit::predict) gives standard errors and intervals, as it does by default.
        intervals(give: bool) { lacks_intervals = !give }
        /// A fitted distribution's chance of exceeding each value.
        exceed(values: impl Into<Vec<f64>>) { exceed = values.into() }
        /// Has a prediction be the chance of failing by each of these times; in Fine and Gray's model, the cumulative incidence.
        incidence(times: impl Into<Vec<f64>>) { incidence = times.into() }
        /// Has [`Fit::predict`](crate::Fit::predict) copy these columns, such as an id, to its result.
        keep(columns: impl IntoIterator<Item = impl Into<String>>) { keep = columns.into_iter().map(Into::into).collect() }
        /// The levels that are passed once in each of these numbers of years, with intervals.
        return_periods(years: impl Into<Vec<f64>>) { return_periods = years.into() }
        /// Has [`Fit::predict`](crate::Fit::predict) give each row's chance of being from each component of a mixture.
        membership(give: bool) { membership = give }
        /// Has a prediction be of one parameter of each row's distribution, such as `sd` or `zero`.
        parameter(name: impl Into<String>) { parameter = Some(name.into()) }
        /// Has a prediction be of the linear predictor: that of the first formula, or of the [`parameter`](Self::parameter).
        link_scale(link_scale: bool) { link_scale = link_scale }
        /// Has a mixed model's prediction be the average over the groups, and its score take every random effect as 0.
        population(population: bool) { population = population }
        /// Predictions, effects and means of a mixed model for a typical group, whose random effects are 0.
        typical(typical: bool) { typical = typical }
        /// Has [`Fit::effects`](crate::Fit::effects) and [`Fit::means`](crate::Fit::means) average within each value of a column, and
        /// [`Fit::score`](crate::Fit::score) set the actual against the expected in each.
        within(column: impl Into<String>) { within = Some(column.into()) }
        /// Has [`Fit::means`](crate::Fit::means) compare each pair of levels.
        pairwise(compare: bool) { pairwise = compare }
        /// Has [`Fit::means`](crate::Fit::means) compare each other level with this one.
        versus(level: impl Into<String>) { versus = Some(level.into()) }
        /// How the contrasts of means allow for their number.
        adjust(method: Multiplicity) { multiplicity = Some(method) }
        /// Has the contrasts of means be ratios, with tests and intervals on the log scale.
        ratio(ratio: bool) { ratio = ratio }
        /// Has [`Fit::means`](crate::Fit::means) count the other factors' levels equally, set covariates to their means, and
        /// average on the link's scale.
        balanced(balanced: bool) { balanced = balanced }
        /// Cross-validates a fit in this many seeded folds. A cluster's rows stay together.
        folds(count: usize) { folds = Some(Folds::Random(count)) }
        /// Cross-validates a fit by holding out each value of a column in turn.
        folds_by(column: impl Into<String>) { folds = Some(Folds::Column(column.into())) }
        /// Calls `observer`, from any thread, as resamples, starts and groups are finished.
        on_progress(observer: impl Fn(Progress) + Send + Sync + 'static) { observer = Observer::new(observer) }
        /// How the notes, warnings and messages of results name a setting, if not as it is in Rust.
        wording(name: impl Fn(Setting) -> String + Send + Sync + 'static) { wording = Wording::new(name) }
    }

    /// Starts one parameter at `value`.
    pub fn start(mut self, parameter: impl Into<String>, value: f64) -> Self {
        self.start.push((parameter.into(), value));
        self
    }

    /// Holds a parameter at `value`. It then does not count in AIC.
    pub fn fix(mut self, parameter: impl Into<String>, value: f64) -> Self {
        self.fixed.push((parameter.into(), value));
        self
    }

    /// Keeps a parameter from `lower` to `upper`. Either may be infinite.
    pub fn bound(mut self, parameter: impl Into<String>, lower: f64, upper: f64) -> Self {
        self.bounds.push((parameter.into(), lower, upper));
        self
    }

    /// Draws a parameter's random [`starts`](Self::starts) evenly from `lower` to `upper`.
    pub fn start_range(mut self, parameter: impl Into<String>, lower: f64, upper: f64) -> Self {
        self.start_box.push((parameter.into(), lower, upper));
        self
    }

    /// Adds a function of the parameters, such as `log(2)/k`, with its interval.
    pub fn derive(mut self, name: impl Into<String>, expression: impl Into<String>) -> Self {
        self.derived.push((name.into(), expression.into()));
        self
    }

    /// Has [`Fit::effects`](crate::Fit::effects) and [`Fit::means`](crate::Fit::means) set a column to each of some
    /// numbers or levels in every row. With several columns, they take every combination. In a fit, it says where a
    /// regression's [`quantiles`](Self::quantiles) and [`return_periods`](Self::return_periods) are taken.
    pub fn at<T: ToString>(mut self, column: impl Into<String>, values: impl IntoIterator<Item = T>) -> Self {
        self.at.push((column.into(), values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// With only what decides the estimates, for a fit that is a step towards another result.
    pub(crate) fn of_search_alone(&self) -> Self {
        let Self { settings, start, start_in_order, fixed, bounds, starts, start_box, .. } = self.clone();
        let settings = Settings { trace: false, ..settings };
        Self { settings, start, start_in_order, fixed, bounds, starts, start_box, ..Self::default() }
    }

    /// Whether the two differ at most in who is told of progress, and how settings are named.
    pub(crate) fn asks_the_same_as(&self, other: &Self) -> bool {
        let asked = |own: &Self| format!("{:?}", Self { observer: Observer::default(), ..own.clone() });
        asked(self) == asked(other)
    }

    /// Whether anything but its seed is said of the search.
    pub(crate) fn guides_search(&self) -> bool {
        self.settings != Settings { seed: self.settings.seed, ..Settings::default() }
            || self.starts.is_some()
            || self.named_parameters().next().is_some()
            || !self.start_in_order.is_empty()
    }

    /// Whether anything is asked that only averages over rows can give.
    pub(crate) fn asks_of_averages(&self) -> bool {
        !self.at.is_empty() || self.within.is_some() || self.asks_of_means()
    }

    pub(crate) fn asks_of_means(&self) -> bool {
        self.pairwise || self.versus.is_some() || self.multiplicity.is_some() || self.ratio || self.balanced
    }

    /// Whether a quantile, a return level or a chance of exceeding is asked for.
    pub(crate) fn has_questions(&self) -> bool {
        [&self.quantiles, &self.return_periods, &self.exceed].iter().any(|list| !list.is_empty())
    }

    /// Whether anything is asked for that sums over the rows cannot give.
    pub(crate) fn needs_rows(&self) -> bool {
        let per_row = [self.goodness_of_fit, self.term_tests, self.plots, self.residuals, self.folds.is_some()];
        self.interval.is_some_and(Interval::resamples) || self.sandwich.is_some() || per_row.contains(&true)
    }

    /// The parameters that a start, a fixed value or a range is given for.
    pub(crate) fn named_parameters(&self) -> impl Iterator<Item = &str> {
        let ranges = self.bounds.iter().chain(&self.start_box).map(|range| range.0.as_str());
        self.start.iter().chain(&self.fixed).map(|value| value.0.as_str()).chain(ranges)
    }

    pub(crate) fn check_names(&self, known: &[&str]) -> Result<()> {
        let unknown = self.named_parameters().find(|name| !is_among(name, known));
        unknown
            .map_or(Ok(()), |name| Err(Error::usage(format!("none of the families has a parameter {}", quoted(name)))))
    }

    /// Without what is said of other parameters than these.
    pub(crate) fn naming_only(&self, names: &[&str]) -> Self {
        let mut options = self.clone();
        [&mut options.start, &mut options.fixed]
            .into_iter()
            .for_each(|values| values.retain(|value| is_among(&value.0, names)));
        [&mut options.bounds, &mut options.start_box]
            .into_iter()
            .for_each(|ranges| ranges.retain(|range| is_among(&range.0, names)));
        options
    }

    pub(crate) fn check(&self) -> Result<()> {
        let settings = &self.settings;
        let demand = |flag: &str, value: Option<f64>, holds: fn(f64) -> bool, wanted: &str| match value
            .filter(|&value| !holds(value))
        {
            Some(value) => Err(Error::usage(format!("{flag} must be {wanted}, and it is {}", number(value)))),
            None => Ok(()),
        };
        let (is_positive, is_share) =
            (|value: f64| value > 0.0 && value.is_finite(), |value: f64| value > 0.0 && value < 1.0);
        demand("⟦tol⟧", settings.tolerance, is_positive, "positive")?;
        demand("⟦step⟧", settings.step, is_positive, "positive")?;
        self.exceed.iter().try_for_each(|&value| demand("⟦exceed⟧", Some(value), f64::is_finite, "finite"))?;
        self.incidence.iter().try_for_each(|&time| demand("⟦incidence⟧", Some(time), f64::is_finite, "finite"))?;
        self.return_periods
            .iter()
            .try_for_each(|&years| demand("each of ⟦return_periods⟧", Some(years), is_positive, "positive"))?;
        demand("⟦ridge⟧", Some(settings.ridge), |ridge| ridge >= 0.0 && ridge.is_finite(), "0 or more")?;
        demand("⟦phi⟧", Some(settings.phi), |phi| (0.0..=1.0).contains(&phi), "from 0 to 1")?;
        demand("⟦level⟧", Some(self.level.0), is_share, "between 0 and 1, such as 0.95")?;
        self.quantiles.iter().try_for_each(|&probability| {
            demand("each of ⟦quantiles⟧", Some(probability), is_share, "between 0 and 1")
        })?;
        let [resamples, starts] = [self.resamples, self.starts].map(|count| count.map(|count| count as f64));
        demand("⟦resamples⟧", resamples, |count| (2.0..=MAX_REPEATS as f64).contains(&count), "from 2 to ten million")?;
        demand("⟦starts⟧", starts, |count| (1.0..=1e5).contains(&count), "from 1 to 100000")?;
        refuse_if(matches!(self.folds, Some(Folds::Random(..2))), "⟦folds⟧ must be 2 or more")?;
        if settings.textbook {
            refuse_if(!self.bounds.is_empty(), "a textbook iteration has no bounds; leave out ⟦bounds⟧ or ⟦textbook⟧")?;
        } else {
            let is_tuned = settings.step.is_some() || settings.ridge > 0.0 || settings.pseudo_inverse;
            let refusal = "⟦step⟧, ⟦ridge⟧ and ⟦pseudo_inverse⟧ belong to the textbook iteration; add ⟦textbook⟧";
            refuse_if(is_tuned, refusal)?;
        }
        if !self.is_comparison {
            let is_tuned = settings.phi != Settings::default().phi;
            refuse_if(is_tuned && settings.method != Method::Broyden, "⟦phi⟧ is for ⟦method=broyden⟧")?;
            let has_no_line = settings.textbook || matches!(settings.method, Method::NelderMead | Method::Annealing);
            let no_line = "this method makes no line search; leave out ⟦line_search⟧";
            refuse_if(has_no_line && settings.line_search.is_some(), no_line)?;
            let is_mended = settings.ridge > 0.0 || settings.pseudo_inverse;
            let has_hessian = matches!(settings.method, Method::Newton | Method::Fisher);
            let no_hessian = "⟦ridge⟧ and ⟦pseudo_inverse⟧ are for the Hessian of ⟦method=newton⟧ or fisher";
            refuse_if(is_mended && !has_hessian, no_hessian)?;
        }
        let is_mixed = !self.start.is_empty() && !self.start_in_order.is_empty();
        refuse_if(is_mixed, "give the start either all by name or all in order")?;
        let lacks_starts = !self.start_box.is_empty() && self.starts.is_none();
        refuse_if(lacks_starts, "⟦box⟧ says where random starts are drawn; add ⟦starts=N⟧")
    }
}
