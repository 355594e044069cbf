//! A shift, extra zeros and a mixture of two, written from a family's own functions.

use mlefit::{Family, FrozenDistribution, Zero};

pub const TRIALS: u64 = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wrapper {
    None,
    Shift,
    Zero(Zero),
    Mixture,
}

pub fn takes_trials(family: Family) -> bool {
    matches!(family, Family::Binomial | Family::BetaBinomial)
}

pub struct Law {
    /// Each with the logarithm of its weight.
    parts: Vec<(f64, FrozenDistribution)>,
    shift: f64,
    /// The probability of the extra zeros.
    zero: f64,
    /// Whether the family's own zeros are cut off.
    is_hurdle: bool,
    pub is_count: bool,
}

fn ln_sum(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { a.max(b) + (-(a - b).abs()).exp().ln_1p() }
}

impl Law {
    pub fn new(family: Family, wrapper: Wrapper, at: &[f64]) -> Option<Self> {
        let frozen = |at: &[f64]| family.at(&[at, &[TRIALS as f64][..usize::from(takes_trials(family))]].concat()).ok();
        let (size, last) = (family.parameters().len(), at[at.len() - 1]);
        let is_count = takes_trials(family)
            || matches!(
                family,
                Family::Poisson | Family::NegativeBinomial | Family::NegativeBinomial1 | Family::Geometric
            );
        let mut law = Self { parts: Vec::new(), shift: 0.0, zero: 0.0, is_hurdle: false, is_count };
        law.parts = match wrapper {
            Wrapper::Mixture => {
                vec![(at[0].ln(), frozen(&at[1..=size])?), ((-at[0]).ln_1p(), frozen(&at[size + 1..])?)]
            }
            _ => vec![(0.0, frozen(&at[..size])?)],
        };
        law.shift = if wrapper == Wrapper::Shift { last } else { 0.0 };
        if let Wrapper::Zero(zero) = wrapper {
            (law.zero, law.is_hurdle) = (last, is_count && zero == Zero::Hurdle);
            law.parts[0].0 = (-last).ln_1p() - if law.is_hurdle { law.parts[0].1.log_survival(0.0) } else { 0.0 };
        }
        Some(law)
    }

    fn mixed(&self, function: fn(&FrozenDistribution, f64) -> f64, x: f64) -> f64 {
        self.parts.iter().map(|(weight, part)| weight + function(part, x - self.shift)).fold(f64::NEG_INFINITY, ln_sum)
    }

    pub fn log_density(&self, x: f64) -> f64 {
        let own = self.mixed(FrozenDistribution::log_density, x);
        match x == 0.0 && self.zero > 0.0 {
            true if self.is_count && !self.is_hurdle => ln_sum(self.zero.ln(), own),
            true => self.zero.ln(),
            false => own,
        }
    }

    pub fn log_survival(&self, x: f64) -> f64 {
        let own = self.mixed(FrozenDistribution::log_survival, if self.is_hurdle { x.max(0.0) } else { x });
        if x < 0.0 { ln_sum(self.zero.ln(), own) } else { own }
    }

    pub fn log_cdf(&self, x: f64) -> f64 {
        if self.zero > 0.0 {
            (-self.log_survival(x).min(0.0).exp_m1()).ln()
        } else {
            self.mixed(FrozenDistribution::log_cdf, x)
        }
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        if self.parts.len() == 1 && self.zero == 0.0 {
            return self.shift + self.parts[0].1.quantile(probability).unwrap();
        }
        let (mut below, mut above) = (-700f64, 700f64);
        for _ in 0..80 {
            let middle = 0.5 * (below + above);
            *(if self.log_survival(middle.sinh()) > (-probability).ln_1p() { &mut below } else { &mut above }) = middle;
        }
        if self.is_count || above.abs() < 1e-15 { above.sinh().round() + 0.0 } else { above.sinh() }
    }

    /// The distances between the quartiles of the parts, least first, each with its weight.
    pub fn spreads(&self) -> Vec<(f64, f64)> {
        let spread = |(weight, part): &(f64, FrozenDistribution)| {
            (part.quantile(0.75).unwrap() - part.quantile(0.25).unwrap(), weight.exp())
        };
        let mut spreads: Vec<_> = self.parts.iter().map(spread).collect();
        spreads.sort_by(|a, b| a.0.total_cmp(&b.0));
        spreads
    }
}
