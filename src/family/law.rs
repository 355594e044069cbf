//! A [`Density`] of any size behind one interface, with censoring, truncation and weights around it.

use std::array::from_fn;
use std::ops::Range;

use super::density::{Density, Domain, Support};
use super::observation::{Censoring, Observation, Observations};
use super::sketch::Sketch;
use super::summary::Sufficient;
use crate::message::Cause;
use crate::numeric::Order;
use crate::numeric::incomplete::Tails;
use crate::numeric::jet::Jet;
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::pieces;
use crate::numeric::random::{Generator, uniform};
use crate::numeric::real::Real;
use crate::numeric::roots::solve_increasing;
use crate::numeric::special::ln_complement;
use crate::numeric::tape::Symbol;

/// Derivatives in a family's parameters, of which none has more than three.
pub(crate) type RowJet = Jet<3>;

/// What the logarithm is taken of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum LogFunction {
    Density,
    LowerTail,
    UpperTail,
}

/// Beyond this logarithm of a truncation's probability, dividing by it leaves no digits that a search can use.
pub(crate) const MIN_LN_WINDOW: f64 = -1e9;

/// Every method takes all the parameters, the given ones too.
pub(crate) trait DynFamily: Sync {
    fn parameters(&self) -> &'static [(&'static str, Domain)];
    fn estimated(&self) -> usize;
    fn support(&self) -> Support;
    fn has_moving_end(&self) -> bool;
    fn has_several_peaks(&self) -> bool;
    fn least_value(&self) -> Option<usize>;
    fn unit(&self, place: usize, parameters: &[f64]) -> f64;
    /// The parameters in which a regression is written, and the place of the main one.
    fn regressed(&self) -> &'static [(&'static str, Domain)];
    fn main(&self) -> usize;
    fn regressed_values(&self, parameters: &[f64]) -> Vec<f64>;
    /// The family's own parameters, from those of a regression.
    fn natural(&self, regressed: [Jet<4>; 3]) -> [Jet<4>; 3];
    fn natural_values(&self, regressed: [f64; 3]) -> [f64; 3];
    fn sufficient(&self) -> Option<&'static dyn Sufficient>;
    fn starts(&self, sketch: &Sketch) -> Vec<Vec<f64>>;
    fn boundary_starts(&self, data: &dyn Fn() -> (Sketch, f64)) -> Vec<Vec<f64>>;
    fn limit(&self, parameters: &[f64]) -> Option<Cause>;
    fn caution(&self, parameters: &[f64]) -> Option<&'static str>;

    /// The log-likelihood of one observation; NaN for parameters outside their domains. For
    /// [`Order::Expected`], the Hessian is minus the information.
    fn row(&self, observation: Observation, parameters: &[f64], order: Order) -> RowJet;

    /// The sum of [`Self::row`], weighted by the counts.
    fn sum(&self, observations: &Observations, rows: Range<usize>, parameters: &[f64], order: Order) -> RowJet;
    /// As [`Density::anchored`].
    fn anchored(&self, anchor: f64, parameters: &[f64]) -> Option<Vec<f64>>;
    /// The parameters, with their derivatives in the anchored variables.
    fn unanchored(&self, anchor: f64, variables: &[f64]) -> Vec<RowJet>;
    /// [`Self::row`] in the anchored variables. The chain rule comes first, so that nothing cancels.
    fn anchored_row(&self, anchor: f64, variables: &[f64], order: Order) -> Box<dyn Fn(Observation) -> RowJet>;

    /// Records the logarithm of the density at `x`, or of the tails there.
    fn traced_density(&self, x: Symbol, parameters: [Symbol; 3]) -> Symbol;
    fn traced_tails(&self, x: Symbol, parameters: [Symbol; 3]) -> Tails<Symbol>;
    fn traced_natural(&self, regressed: [Symbol; 3]) -> [Symbol; 3];
    fn traced_unanchored(&self, anchor: Symbol, variables: [Symbol; 3]) -> [Symbol; 3];
    /// Whether it has a [`Density::sum_tile`] for these.
    fn sums_tiles(&self, observations: &Observations) -> bool;

    fn tails(&self, x: f64, parameters: &[f64]) -> Tails<f64>;
    /// The logarithm of the density or of a tail, with derivatives in x and then in the parameters.
    fn function(&self, function: LogFunction, x: f64, parameters: &[f64]) -> Jet<4>;
    fn quantile(&self, probability: f64, parameters: &[f64]) -> f64;
    /// With its derivatives, which are 0 for counts.
    fn quantile_jet(&self, probability: f64, parameters: &[f64]) -> RowJet;
    fn mean(&self, parameters: &[f64]) -> Option<RowJet>;
    fn draw(&self, parameters: &[f64], generator: &mut Generator) -> f64;

    fn accepts(&self, parameters: &[f64]) -> bool {
        self.parameters().iter().zip(parameters).all(|((_, domain), &value)| domain.contains(value))
    }

    fn log_density(&self, x: f64, parameters: &[f64]) -> f64 {
        self.row(Observation::exact(x), parameters, Order::Value).value
    }

    /// ln P(lower < X ≤ upper).
    fn ln_between(&self, lower: f64, upper: f64, parameters: &[f64]) -> f64 {
        if lower < upper {
            self.row(Observation::between(lower, upper), parameters, Order::Value).value
        } else {
            f64::NEG_INFINITY
        }
    }
}

pub(super) struct Adapter<D, const N: usize>(pub D);

impl<D: Density<N>, const N: usize> Adapter<D, N> {
    fn array(parameters: &[f64]) -> [f64; N] {
        from_fn(|index| parameters[index])
    }

    fn from_regressed<T: Real>(regressed: [T; 3]) -> [T; 3] {
        let natural = D::from_regressed(from_fn(|index| regressed[index]));
        from_fn(|index| if index < N { natural[index] } else { T::constant(0.0) })
    }

    fn required(parameters: [Symbol; 3]) -> [Symbol; N] {
        D::PARAMETERS.iter().zip(parameters).for_each(|((_, domain), parameter)| domain.require(parameter));
        from_fn(|index| parameters[index])
    }

    fn tails_anywhere<T: Real>(x: T, parameters: [T; N]) -> Tails<T> {
        let (low, high) = D::SUPPORT.domain().ends();
        match x.value() {
            at if at >= high => Tails::above(),
            at if D::SUPPORT == Support::Count && at >= 0.0 => D::tails(T::constant(at.floor()), parameters),
            at if at < low || (at == low && !D::HAS_MASS_AT_ZERO) => Tails::below(),
            _ => D::tails(x, parameters),
        }
    }

    /// From whichever tails are smaller, so that a far interval keeps its digits.
    fn between<T: Real>(lower: f64, upper: f64, parameters: [T; N]) -> T {
        let [from, to] = [lower, upper].map(|x| Self::tails_anywhere(T::constant(x), parameters));
        let (outer, inner) =
            if to.lower.value() < from.upper.value() { (to.lower, from.lower) } else { (from.upper, to.upper) };
        if inner.value() == f64::NEG_INFINITY {
            return outer;
        }
        if inner.value() - outer.value() < -1e-3 || D::SUPPORT == Support::Count {
            return outer + ln_complement(inner - outer);
        }
        // The tails nearly cancel. Where the density is nearly flat, three-point Gauss-Legendre is exact.
        let (middle, half) = (0.5 * (lower + upper), 0.5 * (upper - lower));
        let centre = D::kernel(T::constant(middle), parameters);
        let [left, right] = [-1.0, 1.0]
            .map(|side| (D::kernel(T::constant(middle + side * half * 0.6f64.sqrt()), parameters) - centre).exp());
        if [left, right].iter().all(|ratio| (ratio.value() - 1.0).abs() < 0.01) {
            D::normaliser(parameters) + centre + (((left + right) * 5.0 + 8.0) * (half / 9.0)).ln()
        } else if inner.value() - outer.value() < -1e-9 {
            outer + ln_complement(inner - outer)
        } else {
            T::constant(f64::NAN)
        }
    }

    /// ln of the chance that the observation could be seen.
    fn window<T: Real>(observation: Observation, parameters: [T; N]) -> T {
        let window = Self::between(observation.after, observation.until, parameters);
        if window.value() >= MIN_LN_WINDOW { window } else { T::constant(f64::NAN) }
    }

    /// `normaliser` is passed in so that a loop can compute it once.
    #[inline(always)]
    fn untruncated<T: Real>(observation: Observation, parameters: [T; N], normaliser: impl FnOnce() -> T) -> T {
        if !observation.is_exact() {
            Self::between(observation.lower, observation.upper, parameters)
        } else if D::SUPPORT.contains(observation.lower) {
            normaliser() + D::kernel(T::constant(observation.lower), parameters)
        } else {
            T::constant(f64::NEG_INFINITY)
        }
    }

    fn one<T: Real>(observation: Observation, parameters: [T; N]) -> T {
        let likelihood = Self::untruncated(observation, parameters, || D::normaliser(parameters));
        if observation.is_truncated() { likelihood - Self::window(observation, parameters) } else { likelihood }
    }

    /// The sum over rows of `finish` applied to each one's log-likelihood.
    fn sum_rows<T: Real>(
        observations: &Observations,
        rows: Range<usize>,
        parameters: [T; N],
        finish: impl Fn(T) -> T,
    ) -> T {
        let (normaliser, zero) = (D::normaliser(parameters), T::constant(0.0));
        let mut window = ((f64::NEG_INFINITY, f64::INFINITY), zero);
        let mut one = |row: usize| {
            let observation = observations.get(row);
            if window.0 != (observation.after, observation.until) {
                window = ((observation.after, observation.until), Self::window(observation, parameters));
            }
            finish(Self::untruncated(observation, parameters, || normaliser) - window.1) * observations.count(row)
        };
        pieces(rows, TILE).fold(zero, |total, tile| total + tile.fold(zero, |sum, row| sum + one(row)))
    }

    fn sum_tiles(observations: &Observations, rows: Range<usize>, parameters: [f64; N]) -> Option<Jet<N>> {
        const ONES: [f64; TILE] = [1.0; TILE];
        let events = match &observations.censoring {
            _ if observations.is_truncated() => return None,
            Censoring::Interval(_) => return None,
            Censoring::Right(events) => Some(events),
            Censoring::None => None,
        };
        pieces(rows, TILE).try_fold(Jet::constant(0.0), |total, tile| {
            let [events, weights] = [events, observations.counts.as_ref()]
                .map(|column| column.map_or(&ONES[..tile.len()], |column| &column[tile.clone()]));
            Some(total + D::sum_tile(&observations.values[tile], events, weights, parameters)?)
        })
    }

    fn with_information(jet: Jet<N>, information: [[f64; N]; N], count: f64) -> Jet<N> {
        Jet { hessian: information.map(|row| row.map(|entry| -count * entry)), ..jet }
    }

    fn count_quantile(&self, probability: f64, parameters: &[f64]) -> f64 {
        // A hair lower, so that a probability that is exactly a step of the CDF gives that step.
        let reaches = |count: f64| self.tails(count, parameters).lower >= probability.ln() - 64.0 * f64::EPSILON;
        let (mut below, mut above) = (-1.0, 1.0);
        while !reaches(above) && above < 1e300 {
            (below, above) = (above, 2.0 * above);
        }
        loop {
            let middle = f64::floor(0.5 * (below + above));
            if middle <= below || middle >= above {
                return above;
            }
            *(if reaches(middle) { &mut above } else { &mut below }) = middle;
        }
    }

    /// Rises through 0 at the quantile; it uses the smaller tail.
    fn quantile_gap<T: Real>(probability: f64, x: T, parameters: [T; N]) -> T {
        let tails = Self::tails_anywhere(x, parameters);
        if probability < 0.5 { tails.lower - probability.ln() } else { -tails.upper + (-probability).ln_1p() }
    }
}

impl<D: Density<N>, const N: usize> DynFamily for Adapter<D, N> {
    fn parameters(&self) -> &'static [(&'static str, Domain)] {
        &D::PARAMETERS
    }

    fn estimated(&self) -> usize {
        D::ESTIMATED
    }

    fn support(&self) -> Support {
        D::SUPPORT
    }

    fn has_moving_end(&self) -> bool {
        D::HAS_MOVING_END
    }

    fn has_several_peaks(&self) -> bool {
        D::HAS_SEVERAL_PEAKS
    }

    fn least_value(&self) -> Option<usize> {
        D::LEAST_VALUE
    }

    fn unit(&self, place: usize, parameters: &[f64]) -> f64 {
        D::unit(place, Self::array(parameters))
    }

    fn regressed(&self) -> &'static [(&'static str, Domain)] {
        &D::REGRESSED
    }

    fn main(&self) -> usize {
        D::MAIN
    }

    fn regressed_values(&self, parameters: &[f64]) -> Vec<f64> {
        D::to_regressed(Self::array(parameters)).into()
    }

    fn natural(&self, regressed: [Jet<4>; 3]) -> [Jet<4>; 3] {
        Self::from_regressed(regressed)
    }

    fn natural_values(&self, regressed: [f64; 3]) -> [f64; 3] {
        Self::from_regressed(regressed)
    }

    fn sufficient(&self) -> Option<&'static dyn Sufficient> {
        D::SUFFICIENT
    }

    fn boundary_starts(&self, data: &dyn Fn() -> (Sketch, f64)) -> Vec<Vec<f64>> {
        D::boundary_starts(data).iter().map(|boundary| boundary[..D::ESTIMATED].to_vec()).collect()
    }

    fn starts(&self, sketch: &Sketch) -> Vec<Vec<f64>> {
        match D::SUFFICIENT {
            Some(sufficient) => vec![sufficient.start(&sketch.summary(sufficient))[..N].to_vec()],
            None => D::starts(sketch).iter().map(|start| start[..D::ESTIMATED].to_vec()).collect(),
        }
    }

    fn limit(&self, parameters: &[f64]) -> Option<Cause> {
        D::limit(Self::array(parameters))
    }

    fn caution(&self, parameters: &[f64]) -> Option<&'static str> {
        D::caution(Self::array(parameters))
    }

    fn row(&self, observation: Observation, parameters: &[f64], order: Order) -> RowJet {
        if !self.accepts(parameters) {
            return Jet::constant(f64::NAN);
        }
        if order == Order::Value {
            return Jet::constant(Self::one(observation, Self::array(parameters)));
        }
        let jet = Self::one(observation, Jet::<N>::variables(parameters));
        if order != Order::Expected {
            return jet.resized();
        }
        let information =
            D::information(Self::array(parameters)).filter(|_| observation.is_exact() && !observation.is_truncated());
        information
            .map_or_else(|| jet.with_outer_product(), |information| Self::with_information(jet, information, 1.0))
            .resized()
    }

    fn sum(&self, observations: &Observations, rows: Range<usize>, parameters: &[f64], order: Order) -> RowJet {
        let (plain, variables) = (Self::array(parameters), Jet::<N>::variables(parameters));
        let exact = || {
            Self::sum_tiles(observations, rows.clone(), plain)
                .unwrap_or_else(|| Self::sum_rows(observations, rows.clone(), variables, |jet| jet))
        };
        match (order, D::information(plain).filter(|_| observations.is_complete())) {
            (Order::Value, _) => match Self::sum_tiles(observations, rows.clone(), plain) {
                Some(jet) => jet,
                None => Jet::constant(Self::sum_rows(observations, rows, plain, |value| value)),
            },
            (Order::Expected, Some(information)) => {
                Self::with_information(exact(), information, rows.clone().map(|row| observations.count(row)).sum())
            }
            (Order::Expected, None) => Self::sum_rows(observations, rows, variables, Jet::with_outer_product),
            _ => exact(),
        }
        .resized()
    }

    fn anchored(&self, anchor: f64, parameters: &[f64]) -> Option<Vec<f64>> {
        D::anchored(anchor, Self::array(parameters)).map(Vec::from)
    }

    fn unanchored(&self, anchor: f64, variables: &[f64]) -> Vec<RowJet> {
        D::unanchored(Jet::constant(anchor), Jet::<N>::variables(variables)).map(Jet::resized).into()
    }

    fn anchored_row(&self, anchor: f64, variables: &[f64], order: Order) -> Box<dyn Fn(Observation) -> RowJet> {
        let parameters = D::unanchored(Jet::constant(anchor), Jet::<N>::variables(variables));
        let plain = parameters.map(Jet::value);
        match order {
            _ if !self.accepts(&plain) => Box::new(|_| Jet::constant(f64::NAN)),
            Order::Value => Box::new(move |seen| Jet::constant(Self::one(seen, plain))),
            Order::Expected => Box::new(move |seen| Self::one(seen, parameters).with_outer_product().resized()),
            _ => Box::new(move |seen| Self::one(seen, parameters).resized()),
        }
    }

    fn traced_density(&self, x: Symbol, parameters: [Symbol; 3]) -> Symbol {
        let parameters = Self::required(parameters);
        match D::SUPPORT {
            Support::Count => (x.floor() - x).require_above(-f64::MIN_POSITIVE),
            Support::NonNegative => {}
            _ => D::SUPPORT.domain().require(x),
        }
        if matches!(D::SUPPORT, Support::Count | Support::NonNegative) {
            x.require_above(0f64.next_down());
        }
        D::normaliser(parameters) + D::kernel(x, parameters)
    }

    fn traced_tails(&self, x: Symbol, parameters: [Symbol; 3]) -> Tails<Symbol> {
        let x = if D::SUPPORT == Support::Count { x.floor() } else { x };
        D::SUPPORT.domain().require(x + f64::from(D::SUPPORT == Support::Count));
        D::tails(x, Self::required(parameters))
    }

    fn traced_natural(&self, regressed: [Symbol; 3]) -> [Symbol; 3] {
        Self::from_regressed(regressed)
    }

    fn traced_unanchored(&self, anchor: Symbol, variables: [Symbol; 3]) -> [Symbol; 3] {
        let parameters = D::unanchored(anchor, from_fn(|index| variables[index]));
        from_fn(|index| parameters[index.min(N - 1)])
    }

    fn sums_tiles(&self, observations: &Observations) -> bool {
        Self::sum_tiles(observations, 0..1, [1.0; N]).is_some()
    }

    fn tails(&self, x: f64, parameters: &[f64]) -> Tails<f64> {
        Self::tails_anywhere(x, Self::array(parameters))
    }

    fn function(&self, function: LogFunction, x: f64, parameters: &[f64]) -> Jet<4> {
        if x.is_nan() || !self.accepts(parameters) {
            return Jet::constant(f64::NAN);
        }
        let variables =
            Jet::variables(&from_fn::<_, 4, _>(|k| if k == 0 { x } else { parameters[(k - 1).min(N - 1)] }));
        let (at, parameters) = (variables[0], from_fn(|k| variables[k + 1]));
        match function {
            LogFunction::Density if D::SUPPORT.contains(x) => D::normaliser(parameters) + D::kernel(at, parameters),
            LogFunction::Density => Jet::constant(f64::NEG_INFINITY),
            LogFunction::LowerTail => Self::tails_anywhere(at, parameters).lower,
            LogFunction::UpperTail => Self::tails_anywhere(at, parameters).upper,
        }
    }

    fn quantile(&self, probability: f64, parameters: &[f64]) -> f64 {
        let (plain, domain) = (Self::array(parameters), D::SUPPORT.domain());
        if D::SUPPORT == Support::Count {
            return self.count_quantile(probability, parameters);
        }
        D::quantile(probability, plain).unwrap_or_else(|| {
            // Without a mean, the main parameter is a scale, or the location of the logarithms.
            let main = || D::REGRESSED[D::MAIN].1.unconstrain(plain[D::MAIN]);
            let at_mean = D::mean(plain).map(|mean| domain.unconstrain(mean)).filter(|guess| guess.is_finite());
            let guess = at_mean.unwrap_or_else(main);
            let step = if domain == Domain::Real { D::unit(0, plain) } else { 0.5 };
            let gap = |free| Self::quantile_gap(probability, domain.constrain(free), plain);
            domain.constrain(solve_increasing(gap, guess, step))
        })
    }

    fn quantile_jet(&self, probability: f64, parameters: &[f64]) -> RowJet {
        let at = self.quantile(probability, parameters);
        let mut quantile = Jet::<N>::constant(at);
        if D::SUPPORT != Support::Count && !(D::HAS_MASS_AT_ZERO && at == 0.0) {
            // At the root, each step with the true slope makes one more order of derivatives exact.
            let slope = self.log_density(at, parameters).exp() / probability.min(1.0 - probability);
            for _ in 0..2 {
                quantile = Jet {
                    value: at,
                    ..quantile - Self::quantile_gap(probability, quantile, Jet::variables(parameters)) / slope
                };
            }
        }
        quantile.resized()
    }

    fn mean(&self, parameters: &[f64]) -> Option<RowJet> {
        D::mean(Jet::<N>::variables(parameters)).map(Jet::resized)
    }

    fn draw(&self, parameters: &[f64], generator: &mut Generator) -> f64 {
        D::draw(Self::array(parameters), generator).unwrap_or_else(|| self.quantile(uniform(generator), parameters))
    }
}
