//! What is reported of the random effects: their standard deviations and correlations, and each level's own.

use super::model::{Integration, MixedModel};
use super::structured::Structured;
use super::terms::Placed;
use crate::estimation::objective::Model;
use crate::family::Domain;
use crate::formula::expr::backticked;
use crate::inference::{List, Quantity};
use crate::message::list;
use crate::model::regression::blocks::Prior;
use crate::numeric::finite;
use crate::numeric::parallel::map;
use crate::numeric::random::stream;
use crate::report::result::Estimate;

/// Newton's method takes an entry of Λ far below this share of its scale if its optimum is 0.
const ZERO_SHARE: f64 = 1e-5;
/// Drawn effects have a seed of their own, so that they share no numbers with a quantile residual.
const DRAW_SEED: u64 = 0x5eed;

impl Placed {
    pub fn name(&self, column: &str) -> String {
        format!("{}{column}|{}", self.term.prefix, self.term.grouping.name)
    }
}

impl MixedModel {
    fn is_linear(&self) -> bool {
        matches!(self.integration, Integration::Exact { .. })
    }

    /// The row of a term's covariance factor for one of its columns as given, as formulas of the parameters. In a linear
    /// model it is still to be multiplied by σ.
    fn factor_row(&self, placed: &Placed, column: usize) -> Vec<String> {
        let entry = |of: usize| {
            let entries =
                self.effects.entries.iter().zip(&self.parameters()[self.fixed..]).filter(|(entry, _)| entry.1 == of);
            let product = |(&(effect, _), parameter): (&(usize, usize), &crate::estimation::objective::Parameter)| {
                let unit = if self.is_linear() { 1.0 } else { self.held.joint.units[self.effects.input_of(effect)] };
                let weight = unit * placed.unstandardiser[(column, effect - placed.effects.start)];
                format!("{:e}*{}", weight, backticked(&parameter.name))
            };
            format!("({})", entries.map(product).collect::<Vec<_>>().join(" + "))
        };
        placed.effects.clone().map(entry).collect()
    }

    /// Each sd and correlation, and any intraclass correlation. A correlation r stands here as (1 + r)/2.
    pub fn variance_quantities(&self, at: &[f64]) -> Vec<Quantity<'static>> {
        let names = || self.parameters().iter().map(|parameter| parameter.name.as_str());
        let quantity = |name: String, source: String, domain: Domain, list: List| {
            let mut quantity = Quantity::of_formula(&name, &source, names(), "").ok()?.listed(name, list);
            quantity.domain = domain;
            Some(quantity)
        };
        let sigma = if self.is_linear() { backticked(&self.parameters()[self.fixed - 1].name) } else { "1".into() };
        let mut quantities = Vec::new();
        let mut variances = Vec::new();
        for placed in self.effects.random_terms() {
            let columns = &placed.term.columns;
            let prefix = &placed.term.prefix;
            let group = &placed.term.grouping.name;
            let rows: Vec<Vec<String>> = (0..columns.len()).map(|column| self.factor_row(placed, column)).collect();
            let product = |i: usize, j: usize| {
                rows[i].iter().zip(&rows[j]).map(|(a, b)| format!("{a}*{b}")).collect::<Vec<_>>().join(" + ")
            };
            for (i, column) in columns.iter().enumerate() {
                let name = format!("{prefix}sd_{}|{group}", column.name);
                let sd_formula = format!("{sigma}*sqrt({})", product(i, i));
                let sd = quantity(name.clone(), sd_formula, Domain::Positive, List::Variances);
                // An sd of 0 has no logarithm, so its profile follows the signed entry of Λ.
                let is_zero = sd.as_ref().is_some_and(|sd| !at.is_empty() && sd.value(at) == 0.0);
                let is_single = columns.len() == 1 || !placed.term.is_correlated;
                quantities.push(if is_zero && is_single {
                    quantity(name, format!("{sigma}*{}", rows[i][i]), Domain::Real, List::Variances)
                } else {
                    sd
                });
                variances.push(product(i, i));
            }
            for (i, j) in (0..columns.len())
                .flat_map(|j| (j + 1..columns.len()).map(move |i| (i, j)))
                .take(if placed.term.is_correlated { usize::MAX } else { 0 })
            {
                let source = format!("0.5 + 0.5*({})/sqrt(({})*({}))", product(i, j), product(i, i), product(j, j));
                let correlation_name = format!("{prefix}cor_{}.{}|{group}", columns[i].name, columns[j].name);
                quantities.push(quantity(correlation_name, source, Domain::Probability, List::Variances));
            }
        }
        let structured = self.structured_results(&sigma).into_iter();
        quantities.extend(structured.map(|(name, source, domain, list)| quantity(name, source, domain, list)));
        let mut random_columns = self.effects.random_terms().flat_map(|placed| &placed.term.columns);
        let are_intercepts = random_columns.all(|column| column.input == 0 && column.name == "(Intercept)");
        if let Some(residual) = self.plain.latent_variance.or(self.is_linear().then_some(1.0))
            && are_intercepts
            && self.further_starts.is_empty()
        {
            let sum = variances.join(" + ");
            let share = format!("({sum})/({sum} + {residual:e})");
            quantities.push(quantity("icc".into(), share, Domain::Probability, List::Variances));
        }
        quantities.into_iter().flatten().collect()
    }

    /// A search's message, with each entry of Λ named for the sd or the correlation that it is a part of.
    pub(super) fn in_users_terms(&self, mut message: String) -> String {
        for (&(effect, other), parameter) in self.effects.entries.iter().zip(&self.parameters()[self.fixed..]).rev() {
            let Some(placed) = self.effects.terms.iter().find(|placed| placed.effects.contains(&effect)) else {
                continue;
            };
            let column = |effect: usize| &placed.term.columns[effect - placed.effects.start].name;
            let name = match effect == other {
                true => format!("sd_{}", column(effect)),
                false => format!("cor_{}.{}", column(effect), column(other)),
            };
            message = message.replace(&parameter.name, &placed.name(&name));
        }
        message
    }

    /// Makes 0 each column of Λ that is so but for the search's error, and says what simpler model that is.
    pub(super) fn settle_boundary(&self, at: &mut [f64]) -> Option<String> {
        let factor = &mut at[self.fixed..];
        let entries = &self.effects.entries;
        let mut findings = Vec::new();
        let are_small: Vec<bool> =
            (0..entries.len()).map(|entry| factor[entry].abs() < ZERO_SHARE * self.scale_of(entry, factor)).collect();
        let is_zero = |effect: usize| {
            entries.iter().zip(&are_small).any(|(&entry, &is_small)| entry == (effect, effect) && is_small)
        };
        (0..entries.len())
            .filter(|&entry| are_small[entry] && is_zero(entries[entry].1))
            .for_each(|entry| factor[entry] = 0.0);
        for placed in &self.effects.terms {
            let columns = placed.term.columns.iter().zip(placed.effects.clone());
            let zeros: Vec<String> =
                columns.filter(|column| is_zero(column.1)).map(|column| placed.name(&column.0.name)).collect();
            let group = &placed.term.grouping.name;
            let width = placed.effects.len();
            findings.extend(match zeros.len() {
                0 => None,
                count if count == width || !placed.term.is_correlated => Some(format!("the variance of {} is 0, so this is the model without that effect", list(zeros))),
                _ if width == 2 => Some(format!("the two effects in {group} have a correlation of 1 or -1, so this is a model with one random effect that moves both")),
                count => Some(format!("the {width} effects in {group} have a singular covariance, so this is a model with {} combinations of them", width - count)),
            });
        }
        for Structured { structure, places, .. } in self.held.structures() {
            findings.extend(structure.settle_boundary(&mut factor[places]).map(String::from));
        }
        (!findings.is_empty()).then(|| findings.join("; "))
    }

    /// Each level's conditional modes with their sds, by term, level and column.
    pub(super) fn conditional_modes(&self, at: &[f64], critical: f64) -> Option<Vec<Estimate>> {
        let found = self.level_effects(at)?;
        let mut estimates = Vec::new();
        for (placed, effects) in
            self.effects.terms.iter().zip(&found.effects).filter(|(placed, _)| placed.term.prior == Prior::Random)
        {
            let names: Vec<String> = placed.term.columns.iter().map(|column| placed.name(&column.name)).collect();
            let size = names.len();
            estimates.reserve_exact(effects.len() / (1 + size));
            for (level, effects) in found.names[placed.factor].iter().zip(effects.chunks(size + size * size)) {
                estimates.extend(names.iter().enumerate().map(|(k, name)| {
                    let mode = effects[k];
                    let sd = effects[size + k * size + k].max(0.0).sqrt();
                    Estimate {
                        estimate: finite(mode + 0.0),
                        std_error: finite(sd),
                        lower: finite(mode - critical * sd),
                        upper: finite(mode + critical * sd),
                        ..Estimate::named([name, "[", level, "]"].concat())
                    }
                }));
            }
        }
        Some(estimates)
    }

    /// Whether [`IncludedEffects::Drawn`] can be had, and leaves independent residuals.
    pub fn can_draw_effects(&self) -> bool {
        self.further_starts.is_empty() && (0..self.effects.width()).all(|effect| self.effects.input_of(effect) == 0)
    }

    /// Each input in every row. There are none unless the model holds all the rows, since parts of groups do not give their effects.
    pub fn inputs(&self, at: &[f64], effects: IncludedEffects) -> Option<Vec<Vec<f64>>> {
        (!self.properties.is_costly).then_some(())?;
        let point = self.coefficients(at);
        // The inner loop knows only independent errors, and a linear model has its modes without it.
        let known = match self.held.errors {
            Some(_) => Some(self.held.conditional(&point)?),
            None => None,
        };
        let of_chunk = |place: usize| {
            self.held.with_inner(place, &point, |inner| {
                let modes = || {
                    known.as_ref().map_or_else(
                        || Some(self.held.mode(place, inner)?.effects),
                        |known| Some(known[place][0].clone()),
                    )
                };
                Some(inner.inputs(&match effects {
                    IncludedEffects::Given(effects) => effects[place].clone(),
                    IncludedEffects::Modes => modes()?,
                    IncludedEffects::Drawn => inner.drawn(self.held.mode(place, inner)?, &mut stream(DRAW_SEED, place)),
                    IncludedEffects::Absorbed => {
                        let mut modes = modes()?;
                        let random = self.effects.random_terms().flat_map(|placed| placed.effects.clone());
                        random
                            .flat_map(|effect| self.effects.places(inner.chunk, effect))
                            .for_each(|place| modes[place] = 0.0);
                        modes
                    }
                }))
            })
        };
        let chunks: Vec<_> = map(self.effects.chunks.len(), of_chunk).into_iter().collect::<Option<_>>()?;
        let mut inputs = joined(chunks.into_iter());
        for (input, order) in inputs.iter_mut().zip(self.plain.order.iter().cycle()) {
            input.clone().into_iter().zip(order).for_each(|(value, &row)| input[row] = value);
        }
        Some(inputs)
    }
}

/// The effects that inputs are to have in them.
#[derive(Clone, Copy)]
pub(crate) enum IncludedEffects<'a> {
    Modes,
    /// One draw from their distribution given the rows, which leaves residuals that are like independent errors.
    Drawn,
    /// Only the absorbed levels have their modes.
    Absorbed,
    /// The standardised effects of each chunk.
    Given(&'a [Vec<f64>]),
}

/// Whole columns, from those of each chunk.
fn joined(chunks: impl Iterator<Item = Vec<Vec<f64>>>) -> Vec<Vec<f64>> {
    let append = |mut all: Vec<Vec<f64>>, more: Vec<Vec<f64>>| {
        all.iter_mut().zip(more).for_each(|(all, more)| all.extend(more));
        all
    };
    chunks.reduce(append).unwrap_or_default()
}
