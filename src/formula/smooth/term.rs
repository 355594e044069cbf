//! A smooth term as it is written: `s(x, k = 20, bs = 'cr', by = g)` or `te(x, z)`.

use crate::formula::expr::{Argument, Id, Syntax};
use crate::formula::transforms::{written_levels, written_numbers};
use crate::formula::{Encoding, Variable};
use crate::message::Result;

/// Finding a thin-plate basis takes time with the square of its size.
const MAX_THIN_PLATE_SIZE: usize = 200;
const MAX_SIZE: usize = 500;
/// A basis grows by itself up to this size, at which a fit still takes about a second.
const MAX_GROWN_SIZE: usize = MAX_THIN_PLATE_SIZE;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum BasisKind {
    ThinPlate,
    Cubic,
    Cyclic,
}

/// One factor of a tensor product, or the whole of `s()`.
#[derive(Clone)]
pub(super) struct MarginTerm {
    /// Places among the formula's variables.
    pub variables: Vec<usize>,
    pub kind: BasisKind,
    pub size: usize,
    /// All of them, or the two ends of a period, or none.
    pub knots: Vec<f64>,
}

#[derive(Clone)]
pub(crate) struct SmoothTerm {
    /// As mgcv prints it, without any `by`.
    pub name: String,
    pub(super) margins: Vec<MarginTerm>,
    pub(super) by: Option<usize>,
    /// Whether its k or its knots were given.
    is_size_given: bool,
}

impl SmoothTerm {
    /// `place_of` gives a variable its place in the formula.
    pub fn parse(
        syntax: &Syntax,
        call: Id,
        (function, arguments): (&str, &[Argument]),
        mut place_of: impl FnMut(Variable) -> usize,
    ) -> Result<Self> {
        let (named, plain): (Vec<Argument>, Vec<Argument>) =
            arguments.iter().cloned().partition(|own| own.name.is_some());
        let matched = syntax.match_arguments(call, &named, &["k", "bs", "by", "knots"], 0)?;
        let is_tensor = function == "te";
        if plain.is_empty() || plain.len() > if is_tensor { 3 } else { 2 } {
            return Err(syntax.error(call, "s() takes one or two variables, and te() up to three"));
        }
        let (mut places, mut names) = (Vec::new(), Vec::new());
        for &Argument { value, .. } in &plain {
            let variable = Variable::parse(syntax, value)?;
            if syntax.names(value).is_empty() {
                return Err(
                    syntax.error(value, "a smooth's variable is a column; for the size of its basis, write k = 20")
                );
            } else if variable.width() != 1 || names.contains(&variable.name) {
                return Err(syntax.error(value, "a smooth's variables are different columns of numbers; for a curve in each level, write s(x, by = g)"));
            }
            names.push(variable.name.clone());
            places.push(place_of(variable));
        }
        let groups: Vec<Vec<usize>> = if is_tensor { places.chunks(1).map(Vec::from).collect() } else { vec![places] };
        let each = |what: &str, given: usize| match given == 1 || given == groups.len() {
            true => Ok(()),
            false => Err(syntax.error(call, format!("{what} takes one value, or in te() one for each variable"))),
        };
        let usual_size = if is_tensor { 5.0 } else { [10.0, 30.0][groups[0].len() - 1] };
        let sizes = matched[0].map_or(Ok(vec![usual_size]), |id| written_numbers(syntax, id))?;
        let kinds =
            matched[1].map_or(Ok(vec![if is_tensor { "cr" } else { "tp" }.into()]), |id| written_levels(syntax, id))?;
        each("k", sizes.len()).and(each("bs", kinds.len()))?;
        let mut knots = matched[3].map_or(Ok(Vec::new()), |id| written_numbers(syntax, id))?;
        knots.sort_by(f64::total_cmp);
        knots.dedup();
        let margin = |(index, variables): (usize, &Vec<usize>)| {
            let kind = match kinds[index % kinds.len()].as_str() {
                "tp" if !is_tensor => BasisKind::ThinPlate,
                "cr" if variables.len() == 1 => BasisKind::Cubic,
                "cc" if variables.len() == 1 => BasisKind::Cyclic,
                "re" | "fs" => return Err(syntax.error(call, "for a random effect, write (1 | g) or (x | g)")),
                _ => {
                    return Err(syntax
                        .error(call, "bs is 'tp', 'cr' or 'cc' in s(x), 'tp' in s(x, z), and 'cr' or 'cc' in te()"));
                }
            };
            let are_ends = kind == BasisKind::Cyclic && knots.len() == 2;
            let size =
                if matched[0].is_none() && knots.len() > 2 { knots.len() as f64 } else { sizes[index % sizes.len()] };
            let least = kind.least_size(variables.len());
            let most = if kind == BasisKind::ThinPlate { MAX_THIN_PLATE_SIZE } else { MAX_SIZE };
            if size.fract() != 0.0 || !(least as f64..=most as f64).contains(&size) {
                return Err(
                    syntax.error(call, format!("with this basis, k must be a whole number from {least} to {most}"))
                );
            }
            if matched[3].is_some()
                && (is_tensor || kind == BasisKind::ThinPlate || !(are_ends || knots.len() == size as usize))
            {
                let cause = "knots are for s() with bs = 'cr' or 'cc': all k of them, or the two ends of a period";
                return Err(syntax.error(call, cause));
            }
            Ok(MarginTerm { variables: variables.clone(), kind, size: size as usize, knots: knots.clone() })
        };
        let margins = groups.iter().enumerate().map(margin).collect::<Result<_>>()?;
        let by = matched[2].map(|id| match Variable::parse(syntax, id)? {
            variable if matches!(variable.encoding, Encoding::Number | Encoding::Factor { .. }) => {
                Ok(place_of(variable))
            }
            _ => Err(syntax.error(id, "by takes a factor, or one column of numbers")),
        });
        let name = format!("{function}({})", names.join(","));
        Ok(Self { name, margins, by: by.transpose()?, is_size_given: matched[0].is_some() || knots.len() > 2 })
    }

    /// About doubles its basis, unless the size was given or would pass the limit.
    pub fn grow(&mut self) -> bool {
        let can_grow = !self.is_size_given && 2 * self.size() <= MAX_GROWN_SIZE;
        let factor = 2f64.powf((self.margins.len() as f64).recip());
        for margin in self.margins.iter_mut().filter(|_| can_grow) {
            margin.size = (margin.size as f64 * factor).round() as usize;
        }
        can_grow
    }

    /// Its places among the formula's variables.
    pub fn variables(&self) -> impl Iterator<Item = usize> {
        self.margins.iter().flat_map(|margin| &margin.variables).copied().chain(self.by)
    }

    /// The functions in its basis, at most.
    pub fn size(&self) -> usize {
        self.margins.iter().map(|margin| margin.size).product()
    }

    /// Whether the two are smooths of the same variables, by the same one.
    pub fn repeats(&self, other: &Self) -> bool {
        self.name == other.name && self.by == other.by
    }
}

impl BasisKind {
    /// With a smaller k, nothing would be left to penalise.
    pub fn least_size(self, variables: usize) -> usize {
        2 + variables + usize::from(self == Self::Cyclic)
    }
}

/// A smooth whose basis is too small for the data, with the functions that it has.
pub(crate) struct CoarseBasis {
    pub name: String,
    pub size: usize,
}
