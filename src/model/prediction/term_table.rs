//! The analysis of variance of one fit: a test of each term, from the estimates and their covariance alone.
//!
//! A term's test leaves some other terms out of the model: the later ones in type 1, those that contain it in type 2, and none in
//! type 3. Its hypothesis is the part of its coefficients that is uncorrelated with those terms' own. In a linear model that gives
//! the difference of two sums of squares exactly.

use std::ops::Range;

use super::covariance::SavedCovariance;
use super::kind::Kind;
use super::predictor::Predictor;
use crate::formula::Coding;
use crate::inference::wald::Wald;
use crate::message::{Error, Result, count, list, printable, refuse_if};
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::{Matrix, Vector};
use crate::options::{AnovaType, Options};
use crate::report::result::{Anova, AnovaTerm, Fit, SCHEMA};

/// What elimination leaves of a number is only rounding if it is below this share of the terms that made it.
const ROUNDING_SHARE: f64 = 1e-8;

/// A linear function of the parameters.
#[derive(Clone)]
struct Contrast {
    weights: Vec<f64>,
    /// Its row of a root of the covariance.
    root: Vec<f64>,
    /// How it moves with each alias, and the size of the terms in that. The data determine it only if it moves with none.
    aliased: Vec<[f64; 2]>,
}

impl Contrast {
    fn subtract(&mut self, share: f64, other: &Self) {
        add_multiple(&mut self.weights, -share, &other.weights);
        add_multiple(&mut self.root, -share, &other.root);
        for ([value, size], [taken, _]) in self.aliased.iter_mut().zip(&other.aliased) {
            *value -= share * taken;
            *size += (share * taken).abs();
            *value = if value.abs() > ROUNDING_SHARE * *size { *value } else { 0.0 };
        }
    }
}

/// The contrasts of the terms that are left out of the model.
#[derive(Clone, Default)]
struct LeftOut {
    /// Each of these stands in for the alias of this number.
    for_aliases: Vec<(usize, Contrast)>,
    /// The others, which are uncorrelated.
    determined: Vec<Contrast>,
}

impl LeftOut {
    /// The part of a `contrast` that the data determine and that is uncorrelated with these, if it has any.
    fn remainder(&mut self, mut contrast: Contrast) -> Option<Contrast> {
        for (alias, other) in &self.for_aliases {
            contrast.subtract(contrast.aliased[*alias][0] / other.aliased[*alias][0], other);
        }
        if let Some(alias) = contrast.aliased.iter().position(|[value, _]| *value != 0.0) {
            self.for_aliases.push((alias, contrast));
            return None;
        }
        for other in &self.determined {
            contrast.subtract(dot(&contrast.root, &other.root) / dot(&other.root, &other.root), other);
        }
        Some(contrast)
    }

    fn add(&mut self, contrasts: &[Contrast]) {
        for contrast in contrasts {
            let before = dot(&contrast.root, &contrast.root);
            let remainder = self.remainder(contrast.clone());
            self.determined
                .extend(remainder.filter(|left| dot(&left.root, &left.root) > ROUNDING_SHARE.powi(2) * before));
        }
    }

    /// The hypothesis of a term with these `contrasts`.
    fn hypothesis(&mut self, contrasts: &[Contrast]) -> Vec<Contrast> {
        let known = self.for_aliases.len();
        let remainders = contrasts.iter().filter_map(|contrast| self.remainder(contrast.clone())).collect();
        self.for_aliases.truncate(known);
        remainders
    }
}

struct Table<'a> {
    fit: &'a Fit,
    kind: AnovaType,
    covariance: SavedCovariance<'a>,
    root: Matrix,
    /// Each alias's weights, at the places of their parameters.
    aliases: Vec<Vec<(usize, f64)>>,
}

impl Table<'_> {
    /// The contrasts of one term's `columns`, in each of the inputs whose parameters begin at `starts`. Any `recoding` gives a
    /// column's coefficient from those of the fit.
    fn contrasts(&self, columns: Range<usize>, starts: &[usize], recoding: Option<&Matrix>) -> Vec<Contrast> {
        let one = |start: usize, column: usize| {
            let mut weights = vec![0.0; self.root.nrows()];
            match recoding {
                Some(recoding) => {
                    weights[start..].iter_mut().zip(recoding.row(column)).for_each(|(to, from)| *to = *from)
                }
                None => weights[start + column] = 1.0,
            }
            let mut root = Vector::zeros(self.root.ncols());
            for (place, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
                root.axpy(weight, &self.root.row(place).transpose(), 1.0);
            }
            let with_alias = |alias: &Vec<(usize, f64)>| {
                let terms = alias.iter().map(|&(place, weight)| weight * weights[place]);
                let [value, size] = terms.fold([0.0; 2], |[value, size], term| [value + term, size + term.abs()]);
                [if value.abs() > ROUNDING_SHARE * size { value } else { 0.0 }, size]
            };
            Contrast { aliased: self.aliases.iter().map(with_alias).collect(), root: root.data.into(), weights }
        };
        starts.iter().flat_map(|&start| columns.clone().map(move |column| one(start, column))).collect()
    }

    /// `metric` weighs the contrasts so that Satterthwaite's degrees of freedom do not depend on the reference levels.
    fn test(&self, hypothesis: &[Contrast], metric: Option<Matrix>) -> Option<Wald> {
        let parameters = &self.fit.parameters;
        let mut gradients = Matrix::from_fn(hypothesis.len(), parameters.len(), |i, j| hypothesis[i].weights[j]);
        let mut root = Matrix::from_fn(hypothesis.len(), self.root.ncols(), |i, j| hypothesis[i].root[j]);
        if let Some(metric) = metric.filter(|metric| metric.ncols() == hypothesis.len()) {
            gradients = &metric * gradients;
            root = metric * root;
        }
        let estimates =
            Vector::from_iterator(parameters.len(), parameters.iter().map(|known| known.estimate.unwrap_or(0.0)));
        let lacks_error = |place: usize| self.covariance.is_unknown(place) && gradients.column(place).amax() > 0.0;
        (!hypothesis.is_empty() && !(0..parameters.len()).any(lacks_error)).then_some(())?;
        Wald::test((&gradients * estimates).as_slice(), &root, self.covariance.denominator(&gradients, &root))
    }

    /// The terms of one formula, each with the degrees of freedom that it would have if nothing were aliased.
    fn terms(&self, coding: &Coding, starts: &[usize], prefix: &str) -> Vec<(AnovaTerm, usize)> {
        let recoding = (self.kind == AnovaType::Third).then(|| coding.to_zero_sums()).flatten();
        let mut layout = coding.layout().terms;
        layout.truncate(coding.terms.len());
        let contrasts = Vec::from_iter(
            layout.iter().map(|(_, columns)| self.contrasts(columns.clone(), starts, recoding.as_ref())),
        );
        let mut left_out = LeftOut::default();
        let mut terms = Vec::new();
        for (term, (name, _)) in layout.iter().enumerate().rev() {
            if self.kind == AnovaType::Second {
                left_out = LeftOut::default();
                (0..layout.len())
                    .filter(|&other| coding.contains(other, term))
                    .for_each(|other| left_out.add(&contrasts[other]));
            }
            let hypothesis = left_out.hypothesis(&contrasts[term]);
            let found =
                self.test(&hypothesis, self.fit.mixed.as_ref().and_then(|_| coding.orthonormal_contrasts(term)));
            let row = AnovaTerm {
                name: format!("{prefix}{name}"),
                df: hypothesis.len() as f64,
                df_error: found.and_then(|found| found.df_residual),
                sum_of_squares: None,
                statistic: found.map(|found| found.statistic),
                p_value: found.and_then(|found| found.p_value),
            };
            terms.push((row, contrasts[term].len()));
            if self.kind == AnovaType::First {
                left_out.add(&contrasts[term]);
            }
        }
        terms.reverse();
        terms
    }
}

/// Says which `terms` have no test, or the test of only a part.
fn warnings(terms: &[(AnovaTerm, usize)]) -> Vec<String> {
    let partial = terms.iter().filter(|(term, all)| term.df > 0.0 && term.df < *all as f64);
    let partial = partial.map(|(term, all)| format!("{} of the {} of {}", term.df, count(*all, "contrast"), term.name));
    let named = |is_it: fn(&AnovaTerm) -> bool| {
        terms.iter().filter(move |(term, _)| is_it(term)).map(|(term, _)| term.name.clone())
    };
    let findings: [(Vec<String>, _, _); 3] = [
        (partial.collect(), "empty cells or aliased columns leave only", ", and those are tested"),
        (
            named(|term| term.df == 0.0).collect(),
            "there is no test of",
            ", since empty cells or aliased columns leave it no contrast",
        ),
        (
            named(|term| term.df > 0.0 && term.statistic.is_none()).collect(),
            "there is no test of",
            ", whose covariance is singular or unknown",
        ),
    ];
    let told = findings.into_iter().filter(|(names, ..)| !names.is_empty());
    told.map(|(names, before, after)| printable(&format!("{before} {}{after}", list(names)))).collect()
}

impl Fit {
    /// A test of each term of a regression, as `car::Anova` gives: by sums of squares in a linear model, and otherwise Wald's by the
    /// fit's own covariance and degrees of freedom.
    ///
    /// ```
    /// use mlefit::{AnovaType, Data, Regression};
    ///
    /// let fit = Regression::new("Petal.Length ~ Species").fit(&Data::file("data/iris.csv"))?;
    /// assert!((fit.anova(AnovaType::Second)?.terms()[0].sum_of_squares().unwrap() - 437.1028).abs() < 1e-4);
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit is no regression, or has no terms or no covariance.
    pub fn anova(&self, kind: AnovaType) -> Result<Anova> {
        let fit = &*self.with_basis();
        let predictor = Predictor::new(fit, &Options::new())?;
        let Kind::Regression { conditional, formulas, dispersion, .. } = &predictor.kind else {
            return Err(
                Error::usage("only a fit by regress has terms to test").advising("give two nested fits, or use test")
            );
        };
        let covariance = SavedCovariance::new(fit, fit.level);
        if !covariance.has_errors {
            return Err(Error::data("this fit has no standard errors, and so no tests of its terms"));
        }
        let widths = formulas.codings.iter().map(|coding| coding.as_ref().map_or(1, Coding::width));
        let starts = Vec::from_iter(widths.scan(0, |start, width| Some(std::mem::replace(start, *start + width))));
        let placed = formulas.aliases.iter().map(|alias| {
            alias.columns.iter().map(|&(column, weight)| (starts[alias.input] + column, weight)).collect()
        });
        let table = Table { fit, kind, root: covariance.whole_root(), covariance, aliases: placed.collect() };
        let roles = conditional.roles();
        let mut terms = Vec::new();
        for (input, (role, coding)) in roles.iter().zip(&formulas.codings).enumerate() {
            // Each class, or each component of a mixture, has the same formula, and a term is tested in them all.
            let sharing = Vec::from_iter((0..roles.len()).filter(|&other| roles[other].target == role.target));
            if let Some(coding) = coding
                && sharing[0] == input
            {
                let starts = Vec::from_iter(sharing.iter().map(|&other| starts[other]));
                terms.extend(table.terms(coding, &starts, if input == 0 { "" } else { &role.prefix }));
            }
        }
        let warnings = warnings(&terms);
        let mut terms = Vec::from_iter(terms.into_iter().map(|(term, _)| term));
        let is_plain = fit.standard_errors.is_none() && fit.mixed.is_none() && fit.smooths.is_empty();
        let has_squares = is_plain && conditional.glm().is_some_and(|glm| glm.is_linear());
        let summary = if has_squares { fit.regression() } else { None };
        for term in if has_squares { &mut terms[..] } else { &mut [] } {
            term.sum_of_squares = term.statistic.map(|statistic| statistic * term.df * dispersion);
        }
        let test = if terms.iter().any(|term| term.df_error.is_some()) { "F" } else { "chi-square" };
        let smooths = fit.smooths.iter().map(|smooth| AnovaTerm {
            name: smooth.name.clone(),
            df: smooth.edf,
            p_value: smooth.p_value,
            ..AnovaTerm::default()
        });
        terms.extend(smooths);
        refuse_if(terms.is_empty(), "this model has no term to test")?;
        let residual = summary.map(|summary| AnovaTerm {
            name: "residuals".into(),
            df: summary.df_residual,
            sum_of_squares: Some(summary.deviance),
            ..AnovaTerm::default()
        });
        Ok(Anova { schema: SCHEMA, test: test.into(), kind: Some(kind), terms, residual, warnings, ..Anova::default() })
    }
}
