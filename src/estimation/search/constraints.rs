//! The starts, fixed values and bounds of the options, matched to a model's parameters.

use crate::estimation::objective::{Model, Parameter};
use crate::message::{Error, Result, count, list, number, quoted, suggestion};
use crate::options::{NamedRange, Options};

#[derive(Clone, Debug)]
pub(crate) struct Constraints {
    /// Starts and fixed values.
    pub given: Vec<Option<f64>>,
    pub fixed: Vec<bool>,
    /// Empty if there are none; so too the box.
    bounds: Vec<Option<(f64, f64)>>,
    start_box: Vec<Option<(f64, f64)>>,
    /// As [`Properties::ceiling`](crate::estimation::objective::Properties::ceiling).
    ceiling: Option<(usize, f64)>,
}

fn place(parameters: &[Parameter], name: &str, flag: &str) -> Result<usize> {
    let names = parameters.iter().map(|parameter| parameter.name.as_str());
    let found = names
        .clone()
        .position(|known| known == name)
        .or_else(|| names.clone().position(|known| known.trim_matches('`') == name.trim_matches('`')))
        .or_else(|| {
            let size = crate::family::theta_as_size(name)?;
            // A coefficient of a column that is called size is not the family's.
            parameters.iter().position(|known| {
                known.name == size && (known.domain != crate::family::Domain::Real || size.contains('.'))
            })
        });
    found.ok_or_else(|| {
        Error::usage(format!("{flag}: there is no parameter {}; {}", quoted(name), suggestion(name, names)))
    })
}

/// Whether `name` is the stem of `parameter`, as `a` is of `a[north]`.
pub(crate) fn stands_for(name: &str, parameter: &str) -> bool {
    parameter.strip_prefix(name).is_some_and(|rest| rest.starts_with('[') && rest.ends_with(']'))
}

/// The options with what is said of a stem said of each of its levels, unless that is named itself.
fn by_level(parameters: &[Parameter], options: &Options) -> Options {
    fn expand<T: Clone>(parameters: &[Parameter], items: &mut Vec<T>, name: impl Fn(&mut T) -> &mut String) {
        let names: Vec<String> = items.iter_mut().map(|item| name(item).clone()).collect();
        for (item, stem) in std::mem::take(items).into_iter().zip(&names) {
            let levels: Vec<&Parameter> =
                parameters.iter().filter(|parameter| stands_for(stem, &parameter.name)).collect();
            items.extend(levels.is_empty().then(|| item.clone()));
            for level in levels.into_iter().filter(|level| !names.contains(&level.name)) {
                let mut item = item.clone();
                name(&mut item).clone_from(&level.name);
                items.push(item);
            }
        }
    }
    let mut options = options.clone();
    [&mut options.start, &mut options.fixed]
        .into_iter()
        .for_each(|values| expand(parameters, values, |value| &mut value.0));
    [&mut options.bounds, &mut options.start_box]
        .into_iter()
        .for_each(|ranges| expand(parameters, ranges, |range| &mut range.0));
    options
}

fn ranges(parameters: &[Parameter], named: &[NamedRange], flag: &str) -> Result<Vec<Option<(f64, f64)>>> {
    let mut ranges = vec![None; if named.is_empty() { 0 } else { parameters.len() }];
    for (name, lower, upper) in named {
        let index = place(parameters, name, flag)?;
        let domain = parameters[index].domain;
        let (least, greatest) = parameters[index].domain.ends();
        if lower.partial_cmp(upper) != Some(std::cmp::Ordering::Less) {
            return Err(Error::usage(format!(
                "{flag}: the lower end for {} must be below the upper; to hold it at one value, use ⟦fix⟧",
                quoted(name)
            )));
        }
        if *lower >= greatest || *upper <= least {
            let name = quoted(name);
            let wanted = domain.description();
            return Err(Error::usage(format!("{flag}: {name} must be {wanted}, and this range has no such value")));
        }
        ranges[index] = Some((lower.max(least), upper.min(greatest)));
    }
    Ok(ranges)
}

impl Constraints {
    pub fn none(size: usize) -> Self {
        Self {
            given: vec![None; size],
            fixed: vec![false; size],
            bounds: Vec::new(),
            start_box: Vec::new(),
            ceiling: None,
        }
    }

    pub fn new(model: &dyn Model, options: &Options) -> Result<Self> {
        let parameters = model.parameters();
        let expanded = options.named_parameters().next().map(|_| by_level(parameters, options));
        let options = expanded.as_ref().unwrap_or(options);
        let bounds = ranges(parameters, &options.bounds, "⟦bounds⟧")?;
        let start_box = ranges(parameters, &options.start_box, "⟦box⟧")?;
        let mut this = Self { bounds, start_box, ..Self::none(parameters.len()) };
        if this.start_box.iter().flatten().any(|(lower, upper)| !(upper - lower).is_finite()) {
            return Err(Error::usage("⟦box⟧ needs both ends of each range, such as shape=1:20"));
        }
        for (name, value) in options.fixed.iter().filter(|fixed| model.properties().held != Some(&fixed.0)) {
            let index = place(parameters, name, "⟦fix⟧")?;
            this.fixed[index] = true;
            this.give(parameters, index, *value, "⟦fix⟧")?;
        }
        if let Some((index, value)) = model.properties().given {
            this.fixed[index] = true;
            this.give(parameters, index, value, "⟦fix⟧")?;
        }
        let has_all = options.start_in_order.len() == parameters.len();
        let in_order: Vec<usize> = if has_all { (0..parameters.len()).collect() } else { this.free().collect() };
        if !options.start_in_order.is_empty() && options.start_in_order.len() != in_order.len() {
            let names = list(in_order.iter().map(|&index| &parameters[index].name));
            let given = count(options.start_in_order.len(), "value");
            return Err(Error::usage(format!("⟦start⟧ has {given}, and the parameters are {names}")));
        }
        let named = options.start.iter().map(|(name, value)| Ok((place(parameters, name, "⟦start⟧")?, *value)));
        let named = named.collect::<Result<Vec<_>>>()?;
        for (index, value) in in_order.into_iter().zip(options.start_in_order.iter().copied()).chain(named) {
            if !this.fixed[index] {
                this.give(parameters, index, value, "⟦start⟧")?;
            }
        }
        Ok(this.under(model.properties().ceiling))
    }

    pub fn under(&self, ceiling: Option<(usize, f64)>) -> Self {
        let ceiling = ceiling.filter(|&(index, most)| !self.fixed[index] && self.given_bounds(index).0 < most);
        Self { ceiling, ..self.clone() }
    }

    fn give(&mut self, parameters: &[Parameter], index: usize, value: f64, flag: &str) -> Result<()> {
        let Parameter { name, domain, .. } = &parameters[index];
        let (lower, upper) = self.bounds(index);
        let problem = if !domain.contains(value) {
            format!("must be {}, and {} is not", domain.description(), number(value))
        } else if self.fixed[index] && !(lower..=upper).contains(&value) {
            format!("is {}, which is outside its ⟦bounds⟧", number(value))
        } else if self.given[index].replace(value).is_some() {
            "is given twice".into()
        } else {
            return Ok(());
        };
        Err(Error::usage(format!("{flag}: {} {problem}", quoted(name))))
    }

    pub fn free(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.fixed.len()).filter(|&index| !self.fixed[index])
    }

    pub fn bounds(&self, index: usize) -> (f64, f64) {
        let (lower, upper) = self.given_bounds(index);
        (lower, self.ceiling.filter(|ceiling| ceiling.0 == index).map_or(upper, |ceiling| upper.min(ceiling.1)))
    }

    fn given_bounds(&self, index: usize) -> (f64, f64) {
        self.bounds.get(index).copied().flatten().unwrap_or((f64::NEG_INFINITY, f64::INFINITY))
    }

    pub fn start_range(&self, index: usize) -> Option<(f64, f64)> {
        self.start_box.get(index).copied().flatten()
    }

    pub fn has_box(&self) -> bool {
        !self.start_box.is_empty()
    }

    pub fn has_bounds(&self) -> bool {
        self.has_given_bounds() || self.ceiling.is_some()
    }

    pub fn has_given_bounds(&self) -> bool {
        !self.bounds.is_empty()
    }

    /// Whether anything is fixed or bounded.
    pub fn restricts(&self) -> bool {
        self.has_bounds() || self.fixed.contains(&true)
    }

    pub fn has_start(&self) -> bool {
        self.free().any(|index| self.given[index].is_some())
    }

    pub fn whole_start(&self) -> Option<Vec<f64>> {
        Some(self.applied_to(self.given.iter().copied().collect::<Option<_>>()?))
    }

    pub fn without_start(&self) -> Self {
        let fixed_values = self.given.iter().zip(&self.fixed).map(|(given, &fixed)| if fixed { *given } else { None });
        Self { given: fixed_values.collect(), ..self.clone() }
    }

    /// `start` with the given values put in, and moved within the bounds.
    pub fn applied_to(&self, mut start: Vec<f64>) -> Vec<f64> {
        for (index, value) in start.iter_mut().enumerate() {
            let (lower, upper) = self.bounds(index);
            *value = self.given[index].unwrap_or(*value).clamp(lower, upper);
        }
        start
    }
}
