//! What the report of one fit says.

use std::borrow::Cow;
use std::io::Write;

use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::glossary::PlainWords;
use super::plot::Figure;
use super::result::{
    Adequacy, Check, Effect, Estimate, Fit, Iteration, Penalty, RegressionSummary, SavedModel, SmoothSummary, TermTest,
};
use super::{Json, Shown, write_serialised};
use crate::message::{as_error_supports, assignments, count, list, number, printable, significant};
use crate::options::Interval;

pub(super) const ESTIMATE_COLUMNS: [&str; 7] =
    ["name", "estimate", "std_error", "lower", "upper", "statistic", "p_value"];

/// An estimate is shown with enough digits to tell it from the ends of its interval.
pub(super) fn estimate_cells(estimate: &Estimate) -> Vec<Cell> {
    let ratio = estimate.estimate.zip(estimate.std_error).map(|(estimate, error)| estimate / error);
    let sharpness = ratio.map(|ratio| ratio.abs().log10()).filter(|digits| digits.is_finite());
    let digits = (sharpness.unwrap_or(0.0) as usize + 3).clamp(6, 15);
    let [value, lower, upper] = [estimate.estimate, estimate.lower, estimate.upper].map(|value| (value, digits));
    let numbers = [value, (estimate.std_error, 4), lower, upper, (estimate.statistic(), 4), (estimate.p_value(), 3)];
    [Cell::text(&estimate.name)].into_iter().chain(numbers.map(|(value, digits)| Cell::Number(value, digits))).collect()
}

/// A p-value too small for a double is shown as a bound.
pub(super) fn p_value(value: f64) -> String {
    if value == 0.0 { "<1e-300".into() } else { significant(value, 3) }
}

pub(super) fn test_in_words(test: &TermTest) -> String {
    let [statistic, p] = [test.statistic.map(number), test.p_value.map(p_value)].map(Option::unwrap_or_default);
    match test.df_residual {
        Some(left) => format!("F {statistic} on {} and {} degrees of freedom, p {p}", test.df, significant(left, 3)),
        None => format!("chi-square {statistic} on {} of freedom, p {p}", count(test.df, "degree")),
    }
}

/// How a table of estimates is shown.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub level: f64,
    pub has_t: bool,
    /// To the digits that the standard errors support.
    pub is_rounded: bool,
}

impl Layout {
    fn cells(&self, estimate: &Estimate) -> Vec<Cell> {
        let remark = match estimate {
            Estimate { fixed: true, .. } => "fixed",
            Estimate { estimate: None, statistic: Some(_), .. } => "aliased",
            _ => estimate.ratio().unwrap_or_default(),
        };
        let mut cells = estimate_cells(estimate);
        for (place, cell) in cells.iter_mut().enumerate() {
            match (place, &*cell) {
                (6, Cell::Number(Some(0.0), _)) => *cell = Cell::Written(p_value(0.0)),
                (1..=4, &Cell::Number(Some(value), _)) if self.is_rounded => {
                    *cell = Cell::Written(as_error_supports(value, estimate.std_error))
                }
                (5.., &Cell::Number(value, digits)) if self.is_rounded => *cell = Cell::Number(value, digits - 1),
                _ => {}
            }
        }
        cells.insert(5, Cell::Number(estimate.df, 3));
        cells.into_iter().chain([Cell::text(remark)]).collect()
    }

    /// The headings of the ends of an interval.
    pub fn ends(&self) -> [String; 2] {
        [1.0 - self.level, 1.0 + self.level].map(|share| format!("{}%", significant(50.0 * share, 6)))
    }

    /// Each estimate has some cells before it, under the `leading` headings.
    pub fn labelled<'a>(&self, leading: &[&str], rows: impl Iterator<Item = (Vec<Cell>, &'a Estimate)>) -> Grid {
        let [lower, upper] = self.ends();
        let rows: Vec<(Vec<Cell>, &Estimate)> = rows.collect();
        let statistic = if self.has_t || rows.iter().any(|row| row.1.df.is_some()) { "t" } else { "z" };
        let header = ["", "estimate", "std. error", &lower, &upper, "df", statistic, "p", ""];
        let cell_rows = rows.into_iter().map(|(cells, estimate)| [cells, self.cells(estimate)].concat());
        Grid::new([leading, &header].concat(), cell_rows).without_blanks()
    }

    pub fn grid<'a>(&self, estimates: impl IntoIterator<Item = &'a Estimate>) -> Grid {
        self.labelled(&[], estimates.into_iter().map(|estimate| (Vec::new(), estimate)))
    }
}

impl Fit {
    /// Every line of its tidy table, but for the tests of terms.
    pub(super) fn all_estimates(&self) -> impl Iterator<Item = Cow<'_, Estimate>> {
        let plain = self.parameters.iter().chain(&self.derived).chain(&self.variance_components).chain(self.answers());
        let ratio = |estimate: &Estimate| Estimate { name: format!("exp({})", estimate.name), ..estimate.clone() };
        let smooth = |smooth: &SmoothSummary| Estimate {
            estimate: Some(smooth.edf),
            statistic: Some(smooth.statistic),
            p_value: Some(smooth.p_value),
            ..Estimate::named(format!("edf({})", smooth.name))
        };
        let made = self.exponentiated.iter().map(ratio).chain(self.smooths.iter().map(smooth));
        plain.map(Cow::Borrowed).chain(made.map(Cow::Owned))
    }

    /// The tests for dropping terms, as lines of the tidy table.
    pub(super) fn term_test_records(&self) -> impl Iterator<Item = Cow<'_, Estimate>> {
        self.term_tests.iter().map(|test| {
            let name = format!("drop1({})", test.name);
            Cow::Owned(Estimate {
                statistic: Some(test.statistic),
                p_value: Some(test.p_value),
                ..Estimate::named(name)
            })
        })
    }

    /// Whether its tidy table has a test statistic and a p-value.
    pub(super) fn has_tests(&self) -> bool {
        self.parameters.iter().any(|parameter| parameter.p_value.is_some())
            || !self.smooths.is_empty()
            || !self.term_tests.is_empty()
    }

    pub(super) fn is_partial(&self) -> bool {
        self.hazards().is_some()
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let likelihood = if self.is_partial() { "partial log-likelihood" } else { "log-likelihood" };
        let criteria = [(likelihood, self.log_likelihood), ("AIC", self.aic), ("AICc", self.aicc), ("BIC", self.bic)];
        let mut facts = self.regression().filter(|_| self.mixed.is_none()).map_or(Vec::new(), regression_facts);
        if let Some(mixed) = &self.mixed {
            let mut levels: Vec<String> =
                mixed.terms.iter().map(|term| format!("{} of {}", term.levels.len(), term.group)).collect();
            levels.dedup();
            facts.extend((!levels.is_empty()).then(|| ("levels", list(levels))));
            facts.extend(mixed.unadjusted_covariance.as_ref().map(|_| ("standard errors", "Kenward-Roger".into())));
        }
        if let Some(penalty) = &self.penalty {
            let share = if penalty.kind == Penalty::ElasticNet {
                format!(" with a lasso's share of {}", number(penalty.l1_ratio))
            } else {
                String::new()
            };
            let size = format!("lambda {}, {} degrees of freedom", number(penalty.lambda), significant(penalty.df, 4));
            facts.insert(0, ("penalty", format!("{}{share}, {size}", penalty.kind)));
            let choices = penalty.folds.zip(penalty.lambda_min.zip(penalty.lambda_1se));
            let chosen = choices.map(|(folds, (best, simplest))| {
                (
                    "cross-validation",
                    format!(
                        "{folds} folds: least at lambda {}, within one standard error up to {}",
                        number(best),
                        number(simplest)
                    ),
                )
            });
            facts.splice(1..1, chosen);
        }
        let known = criteria.into_iter().filter(|fact| fact.1.is_some());
        facts.extend(known.map(|(label, value)| (label, Cell::criterion(value).shown())));
        facts.extend(
            self.overall_test()
                .map(|test| (if test.test == "LR" { "likelihood ratio" } else { "Wald test" }, test_in_words(test))),
        );
        facts.extend(self.first_stage.iter().map(|test| {
            let result = if test.statistic.is_some() { test_in_words(test) } else { "no test".into() };
            ("first stage", format!("{}: {result}", printable(&test.name)))
        }));
        let agreement = self.overidentification().filter(|test| test.statistic.is_some());
        facts.extend(agreement.map(|test| ("over-identification", format!("{}'s {}", test.test, test_in_words(test)))));
        facts.extend(self.concordance.map(|own| ("concordance", significant(own, 4))));
        if self.n.is_none() || self.textbook {
            facts.extend(self.objective.map(|objective| ("objective", significant(objective, 10))));
        }
        facts.extend(self.n.map(|n| ("rows", format!("{} used, {} dropped", significant(n, 15), self.dropped))));
        let observed = |(n, censored): (f64, f64)| {
            format!("{} observed (failures), {} censored", significant(n - censored, 15), significant(censored, 15))
        };
        facts.extend(self.n.zip(self.censored).map(observed).map(|counts| ("values", counts)));
        facts.extend(self.weight_kind.map(|kind| ("weights", kind.description().into())));
        facts.extend(self.standard_errors.clone().map(|kind| ("standard errors", kind)));
        let resamples = self.bootstrap.map_or(String::new(), |bootstrap| {
            format!(", {} ({} failed)", count(bootstrap.resamples, "resample"), bootstrap.failed)
        });
        if !self.covariance.is_empty() || self.interval == Interval::AndersonRubin {
            facts.push(("intervals", format!("{}% {}{resamples}", significant(100.0 * self.level, 6), self.interval)));
        }
        let method = if self.estimator.is_mle() { self.method.name() } else { self.estimator.description() };
        let form = if self.textbook { " (textbook)" } else { "" };
        facts.push(("method", format!("{method}{form}, {}", count(self.iterations, "iteration"))));
        facts.push(("status", self.status.to_string()));
        facts
    }

    /// Points in the parameters, each after some cells of its own.
    fn points<'a>(&self, header: &[&str], rows: impl Iterator<Item = (Vec<Cell>, &'a [f64])>) -> Grid {
        let header = header.iter().copied().chain(self.parameters.iter().map(|parameter| parameter.name.as_str()));
        let cell = |&value: &f64| Cell::Number(Some(value), 9);
        Grid::new(header, rows.map(|(cells, point)| cells.into_iter().chain(point.iter().map(cell)).collect()))
    }

    pub(super) fn trace_table(&self) -> Grid {
        let cells = |visit: &Iteration| vec![Cell::count(visit.iteration), Cell::Number(visit.objective, 12)];
        self.points(&["iteration", "objective"], self.trace.iter().map(|visit| (cells(visit), visit.parameters())))
    }

    /// Each iteration as it is written out by hand: a row for each parameter, with its row of the Hessian.
    pub(super) fn derivatives_table(&self) -> Grid {
        let names = || self.parameters.iter().map(|parameter| parameter.name.as_str());
        let entry =
            |values: Option<&Vec<f64>>, index: usize| Cell::Number(values.and_then(|all| all.get(index)).copied(), 7);
        let rows = self.trace.iter().flat_map(|visit| {
            names().enumerate().map(move |(index, name)| {
                let hessian = (0..self.parameters.len()).map(|column| entry(visit.hessian.get(index), column));
                let first = [Cell::count(visit.iteration), Cell::text(name), entry(Some(&visit.gradient), index)];
                first.into_iter().chain(hessian).chain([entry(Some(&visit.step), index)]).collect()
            })
        });
        let header = ["iteration", "parameter", "gradient"].map(String::from).into_iter();
        Grid::new(header.chain(names().map(|name| format!("H[{name}]"))).chain(["step".into()]), rows).without_blanks()
    }

    /// The trace with one row an iteration, and the upper triangle of each Hessian.
    fn wide_trace_table(&self) -> Grid {
        let mut table = self.trace_table();
        let mut add = |name: String, value: &dyn Fn(&Iteration) -> Option<f64>| {
            table.header.push(name);
            table.rows.iter_mut().zip(&self.trace).for_each(|(row, visit)| row.push(Cell::Number(value(visit), 9)));
        };
        let names = || self.parameters.iter().map(|parameter| &parameter.name).enumerate();
        names().for_each(|(i, name)| add(format!("gradient[{name}]"), &|visit| visit.gradient.get(i).copied()));
        if self.trace.iter().any(|visit| !visit.hessian.is_empty()) {
            for ((i, first), (j, second)) in
                names().flat_map(|first| names().skip(first.0).map(move |second| (first, second)))
            {
                add(format!("hessian[{first},{second}]"), &|visit| visit.hessian.get(i)?.get(j).copied());
            }
        }
        names().for_each(|(i, name)| add(format!("step[{name}]"), &|visit| visit.step.get(i).copied()));
        table
    }
}

fn regression_facts(summary: &RegressionSummary) -> Vec<(&'static str, String)> {
    let on = |value: f64, df: f64| {
        let shown_df = significant(df, if df.fract() == 0.0 { 15 } else { df.log10() as usize + 3 });
        format!("{} on {} degrees of freedom", number(value), shown_df)
    };
    let with_error = |value: f64, error: Option<f64>| {
        number(value) + &error.map_or(String::new(), |error| format!(", std. error {}", significant(error, 4)))
    };
    let tested = |((statistic, p), df_null): ((f64, f64), f64)| {
        let (used, left) = (df_null - summary.df_residual, summary.df_residual);
        format!("{} on {used} and {left} degrees of freedom, p {}", number(statistic), p_value(p))
    };
    let facts = match summary.sigma {
        Some(sigma) => {
            let adjusted =
                summary.adjusted_r_squared.map_or(String::new(), |own| format!(", adjusted {}", number(own)));
            vec![
                ("sigma", Some(on(sigma, summary.df_residual))),
                ("R²", summary.r_squared.map(|plain| number(plain) + &adjusted)),
                ("within R²", summary.within_r_squared.map(number)),
                ("F", summary.f_statistic.zip(summary.f_p_value).zip(summary.df_null).map(tested)),
            ]
        }
        None => vec![
            ("deviance", Some(on(summary.deviance, summary.df_residual))),
            ("null deviance", summary.null_deviance.zip(summary.df_null).map(|(deviance, df)| on(deviance, df))),
            ("dispersion", summary.dispersion.map(number)),
            ("power", summary.power.map(|power| with_error(power, summary.power_std_error))),
            ("theta", summary.theta.map(|theta| with_error(theta, summary.theta_std_error))),
        ],
    };
    facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
}

impl Fit {
    fn tables(&self, is_page: bool) -> Document {
        let is_rounded = is_page && matches!(self.model, Some(SavedModel::Regression(_))) && self.trace.is_empty();
        let layout = Layout { level: self.level, has_t: self.t_df.is_some(), is_rounded };
        let mut document = Document::new(&self.title, &self.warnings, &self.notes);
        match &self.message {
            None if self.penalty.is_some() => {
                let (out, kept): (Vec<&Estimate>, Vec<&Estimate>) =
                    self.parameters.iter().partition(|own| own.estimate == Some(0.0));
                document.blocks.extend((!kept.is_empty()).then(|| Block::Table(layout.grid(kept))));
                let names = printable(&list(out.iter().map(|own| &own.name)));
                document.blocks.extend((!out.is_empty()).then(|| Block::Paragraph(format!("Exactly 0: {names}."))));
            }
            None if self.parameters.is_empty() => {}
            None => document.blocks.push(Block::Table(layout.grid(self.parameters.iter().chain(&self.derived)))),
            Some(message) => {
                let names = self.parameters.iter().map(|parameter| &parameter.name);
                let ended = || format!(" The search ended at {}.", assignments(names, &self.last_point));
                let place = if self.last_point.is_empty() { String::new() } else { ended() };
                document.blocks.push(Block::Paragraph(format!("No result: {message}.{place}")));
            }
        }
        if self.status.has_result() {
            let smooth = |own: &SmoothSummary| {
                let p = own.p_value.map_or(Cell::number(None), |p| Cell::Written(p_value(p)));
                let numbers = [(Some(own.edf), 4), (Some(own.reference_df), 4), (own.statistic, 4)];
                let name = [Cell::text(&own.name)].into_iter();
                name.chain(numbers.map(|own| Cell::Number(own.0, own.1))).chain([p]).collect()
            };
            let header = ["", "edf", "reference df", if layout.has_t { "F" } else { "chi-square" }, "p"];
            document.section("Smooth terms", Grid::new(header, self.smooths.iter().map(smooth)));
            document.section("Variance components", layout.grid(&self.variance_components));
        }
        document.blocks.extend(is_page.then(|| Block::Heading("About the fit".into())));
        document.blocks.push(Block::Facts(self.facts()));
        if self.status.has_result() {
            document.section("Quantiles", layout.grid(self.quantiles.iter()));
            document.section("Return levels", layout.grid(self.return_levels.iter()));
            document.section("Chances of exceeding", layout.grid(self.exceedances.iter()));
            let ratios = layout.grid(self.exponentiated.iter().filter(|_| !self.is_partial()));
            document.section("Exponentiated coefficients", ratios);
            let is_shown = |own: &&Estimate| self.penalty.is_none() || own.estimate != Some(1.0);
            let heading = if self.is_of_incidence() { "Subdistribution hazard ratios" } else { "Hazard ratios" };
            document.section(heading, layout.grid(self.hazard_ratios.iter().filter(is_shown)));
            let row = |test: &TermTest| {
                vec![
                    Cell::text(&test.name),
                    Cell::count(test.df),
                    Cell::Number(test.statistic, 5),
                    Cell::Number(test.p_value, 3),
                ]
            };
            let hazards_tests = Grid::new(["", "df", "chi-square", "p"], self.proportional_hazards.iter().map(row));
            document.section("Tests of proportional hazards", hazards_tests);
        }
        let tests = self.term_tests.iter().map(|test| {
            let (statistic, p) = (Cell::Number(test.statistic, 5), Cell::Number(test.p_value, 3));
            vec![
                Cell::text(&test.name),
                Cell::count(test.df),
                Cell::Number(test.df_residual, 3),
                Cell::number(test.deviance),
                statistic,
                p,
            ]
        });
        let heading = if self.standard_errors.is_some() {
            "Dropping each term, by Wald tests with the sandwich"
        } else {
            "Dropping each term"
        };
        let test_name = self.term_tests.first().map_or("", |test| &test.test);
        document.section(heading, Grid::new(["", "df", "residual df", "deviance", test_name, "p"], tests));
        if let Some(Adequacy::Checks { checks, .. }) = &self.adequacy {
            let row = |check: &Check| vec![Cell::text(check.subject), Cell::Number(Some(check.among(checks.len())), 2)];
            document.section(
                "Checks of the residuals, allowing for their number",
                Grid::new(["", "p"], checks.iter().map(row)),
            );
        }
        if let Some(fit) = self.goodness_of_fit() {
            let rows = [
                ("Kolmogorov-Smirnov", fit.ks, fit.ks_p_value),
                ("Cramér-von Mises", fit.cvm, fit.cvm_p_value),
                ("Anderson-Darling", fit.ad, fit.ad_p_value),
                ("chi-square", fit.chi_square, fit.chi_square_p_value),
            ];
            let rows = rows
                .into_iter()
                .filter(|row| row.1.or(row.2).is_some())
                .map(|(name, statistic, p)| vec![Cell::text(name), Cell::Number(statistic, 5), Cell::Number(p, 3)]);
            let goodness_heading =
                format!("Goodness of fit, with p-values from {}", count(fit.resamples, "simulated sample"));
            document.section(goodness_heading, Grid::new(["", "statistic", "p"], rows));
        }
        if let Some(score) = self.cross_validation() {
            document.blocks.push(Block::Heading(score.title.clone()));
            score.add_to(&mut document);
        }
        let optima = self.optima.iter().map(|optimum| {
            (vec![Cell::count(optimum.starts), Cell::Number(Some(optimum.objective), 10)], optimum.parameters())
        });
        document.section("Distinct optima", self.points(&["starts", "objective"], optima));
        document.section("Trace", self.trace_table());
        document.section("Gradient, Hessian and step", self.derivatives_table());
        document
    }
}

impl Json for Fit {
    fn write_json(&self, writer: &mut dyn Write) -> std::io::Result<()> {
        const NUMBERS_PER_TASK: usize = 1 << 14;
        const EFFECTS_PER_TASK: usize = 1 << 9;
        if let Some((last, others)) = self.random_effects.split_last().filter(|own| own.1.len() > 4 * EFFECTS_PER_TASK)
        {
            // An empty list would be left out, so the last effect stays in its place.
            let rest = Self { random_effects: vec![last.clone()].into(), ..self.clone() };
            return super::write_spliced(&rest, "random_effects", writer, |writer| {
                let write_effect = |index: usize, text: &mut Vec<u8>| Ok(serde_json::to_writer(text, &others[index])?);
                super::write_items(others.len(), EFFECTS_PER_TASK, write_effect, writer)?;
                writer.write_all(b",")
            });
        }
        let size = self.covariance.len();
        if size * size < NUMBERS_PER_TASK {
            return write_serialised(self, writer);
        }
        super::write_spliced(&Self { covariance: Default::default(), ..self.clone() }, "covariance", writer, |writer| {
            let write_row =
                |index: usize, text: &mut Vec<u8>| Ok(serde_json::to_writer(text, &self.covariance.row(index))?);
            super::write_items(size, NUMBERS_PER_TASK / size, write_row, writer)
        })
    }
}

impl Shown for Fit {
    fn document(&self) -> Document {
        self.tables(false)
    }

    fn page(&self) -> Document {
        let mut document = self.tables(true);
        if let Some(effects) = &self.effects {
            let heading = Block::Heading(effects.title.clone());
            let labelled = |effect: &Effect| Effect {
                estimate: Estimate { name: effect.label(), ..effect.estimate.clone() },
                ..effect.clone()
            };
            let table = Block::Table(effects.grid(&Vec::from_iter(effects.effects.iter().map(labelled)), true));
            let notes = effects.notes.iter().map(|note| Block::Paragraph(format!("Note: {note}.")));
            document
                .blocks
                .splice(0..0, [heading, table].into_iter().chain(notes).chain([Block::Heading("Coefficients".into())]));
        }
        if let Some((anova, (heading, grid))) = self.anova.as_ref().and_then(|anova| Some((anova, anova.term_table()?)))
        {
            let notes = anova.warnings.iter().map(|warning| Block::Paragraph(format!("Note: {warning}.")));
            document.blocks.splice(0..0, [Block::Heading(heading), Block::Table(grid)].into_iter().chain(notes));
        }
        document
    }

    fn records(&self, sink: RowSink) -> std::io::Result<()> {
        if !self.trace.is_empty() {
            let Grid { header, rows } = self.wide_trace_table();
            return send(header, rows, sink);
        }
        let columns = ESTIMATE_COLUMNS.len() - if self.has_tests() { 0 } else { 2 };
        let estimates = self.all_estimates().chain(self.term_test_records());
        let rows = estimates.map(|estimate| estimate_cells(&estimate)[..columns].to_vec());
        send(&ESTIMATE_COLUMNS[..columns], rows, sink)
    }

    fn has_result(&self) -> bool {
        self.status.has_result()
    }

    fn conclusion(&self) -> Vec<String> {
        self.conclusion_in_words()
    }

    fn lead_figure(&self) -> usize {
        let has_one_column = self.effects.as_ref().is_none_or(|effects| effects.effects.len() <= 1);
        let has_conditions = self.descriptions().values().any(|column| column.is_conditional);
        let wanted: &[&str] = match self.model {
            Some(SavedModel::Regression(_)) if self.answers().next().is_some() => &["return", "weibull"],
            _ if self.is_partial() && !has_conditions && self.smooths.is_empty() => &["survival", "hazard-ratios"],
            _ if !self.smooths.is_empty() => &["smooth"],
            _ if self.censored.is_some() && has_one_column => &[],
            _ if has_one_column && self.figures.first().is_some_and(|first| !first.x.label.starts_with("fitted")) => {
                &[]
            }
            _ => &["interaction", "effect"],
        };
        let chief = self.chief_effects().first().map(|effect| format!(" {}", effect.change.column));
        let is_of_chief = |figure: &Figure| chief.as_ref().is_none_or(|column| figure.title.ends_with(column));
        let shows = |slug: &str, figure: &Figure| figure.slug == slug && (slug != "effect" || is_of_chief(figure));
        wanted.iter().find_map(|slug| self.figures.iter().position(|figure| shows(slug, figure))).unwrap_or(0)
    }

    fn first_heading(&self) -> &'static str {
        "Estimates"
    }

    fn plain_words(&self) -> PlainWords {
        self.plain_words()
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}
