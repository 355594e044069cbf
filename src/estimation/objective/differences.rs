//! Derivatives of a function that is known only by its values.
//!
//! Each parameter's step is found from the function itself, so it suits any units. Differences over one and two steps are
//! combined by Richardson's rule, which leaves an error of the fourth order.

/// The rounding of a value, as a share of the function's size.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// A step should bend the function by this share of its size, which keeps about ten digits of the curvature.
const WANTED_BEND: f64 = 1e-5;
/// Nor need it grow once it has changed the function by this share.
const WANTED_RISE: f64 = 1e-3;
/// Over a good step, the differences of the third and fourth order are at most these shares of the second.
const MAX_THIRD_SHARE: f64 = 1e-2;
const MAX_FOURTH_SHARE: f64 = 1e-4;
const SHRINKING: f64 = 8.0;
const MAX_GROWTH: f64 = 64.0;
const MAX_TRIES: usize = 24;

/// The values at −2, −1, 1 and 2 steps along one parameter, less the value at the centre.
#[derive(Clone, Copy)]
pub(super) struct Stencil {
    pub step: f64,
    changes: [f64; 4],
    /// The size of the function, which its rounding is in proportion to.
    size: f64,
    /// Whether a shorter step left it no smoother, as happens where the values have few digits.
    pub is_noisy: bool,
}

pub(super) const OFFSETS: [f64; 4] = [-2.0, -1.0, 1.0, 2.0];

/// The slope from the values at the [`OFFSETS`].
pub(super) fn slope([far_below, below, above, far_above]: [f64; 4], step: f64) -> f64 {
    (8.0 * (above - below) - (far_above - far_below)) / (12.0 * step)
}

impl Stencil {
    /// The first to fourth differences.
    fn differences(&self) -> [f64; 4] {
        let [far_below, below, above, far_above] = self.changes;
        let rise = 0.5 * (above - below);
        let bend = above + below;
        [rise, bend, 0.5 * (far_above - far_below) - 2.0 * rise, far_above + far_below - 4.0 * bend]
    }

    pub fn noise(&self) -> f64 {
        ROUNDING * self.size
    }

    pub fn is_finite(&self) -> bool {
        self.changes.iter().all(|change| change.is_finite())
    }

    /// Whether a quadratic describes the function over these steps. Near an inflection, the rise stands in for the bend.
    pub fn is_smooth(&self) -> bool {
        let [rise, bend, third, fourth] = self.differences().map(f64::abs);
        let signal = bend + MAX_THIRD_SHARE * rise;
        third <= MAX_THIRD_SHARE * signal + self.noise() && fourth <= MAX_FOURTH_SHARE * signal + 2.0 * self.noise()
    }

    /// The factor by which the step could usefully grow.
    fn room(&self) -> f64 {
        let [rise, bend, ..] = self.differences().map(f64::abs);
        (WANTED_BEND * self.size / bend).sqrt().min(WANTED_RISE * self.size / rise).min(MAX_GROWTH)
    }

    /// The best stencil that is found from a first `step`. `change` gives the function at a distance from the centre, less its
    /// value there.
    pub fn find(mut step: f64, size: f64, change: impl Fn(f64) -> f64) -> Self {
        /// With less room than this, a longer step would not gain a digit.
        const MIN_GROWTH: f64 = 3.0;
        let mut shorter: Option<Self> = None;
        let mut longer: Option<Self> = None;
        let mut is_noisy = false;
        for _ in 0..MAX_TRIES {
            let stencil = Self { step, changes: OFFSETS.map(|offset| change(offset * step)), size, is_noisy };
            if stencil.is_smooth() {
                if longer.is_some() || stencil.room() < MIN_GROWTH {
                    return stencil;
                }
                shorter = Some(stencil);
                step *= stencil.room();
            } else if let Some(shorter) = shorter.filter(|shorter| step < 2.0 * SHRINKING * shorter.step) {
                return shorter;
            } else {
                // A fourth difference falls with the step even at a kink, but that of noise does not.
                let fourth = |stencil: Self| stencil.differences()[3].abs();
                is_noisy |= longer.is_some_and(|longer| fourth(stencil) > 0.5 * fourth(longer));
                longer = Some(stencil);
                step /= SHRINKING;
            }
        }
        shorter.or(longer).unwrap_or(Self { step, changes: [f64::NAN; 4], size, is_noisy })
    }

    pub fn slope(&self) -> f64 {
        slope(self.changes, self.step)
    }

    /// The second differences over one step and over two.
    pub fn bends(&self) -> [f64; 2] {
        [self.changes[1] + self.changes[2], self.changes[0] + self.changes[3]]
    }

    /// Whether the function bends by more than its rounding. At a kink the step has shrunk until it does not.
    pub fn has_curvature(&self) -> bool {
        self.is_smooth() && self.bends()[0].abs() > 4.0 * self.noise()
    }

    /// Whether a slope from elsewhere is this function's, as far as the differences can tell.
    pub fn bears_out(&self, slope: f64) -> bool {
        /// Differences have many more digits than this, and a slip in a formula fewer.
        const MAX_MISS: f64 = 1e-4;
        let [rise, bend, ..] = self.differences().map(f64::abs);
        !self.has_curvature() || (slope - self.slope()).abs() * self.step <= MAX_MISS * (rise + bend) + self.noise()
    }
}

/// A second difference over one step, freed of its error by that over two.
pub(super) fn extrapolated([near, far]: [f64; 2]) -> f64 {
    (16.0 * near - far) / 12.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_found_in_any_units_and_gives_nine_digits() {
        for unit in [1e-9, 1.0, 1e9] {
            let function = |x: f64| (x / unit).exp() - 2.0 * x / unit;
            let stencil = Stencil::find(1e-3, 2.0, |change| function(change) - function(0.0));
            let curvature = extrapolated(stencil.bends()) / stencil.step.powi(2);
            assert!((stencil.slope() * unit + 1.0).abs() < 1e-9 && (curvature * unit * unit - 1.0).abs() < 1e-8);
        }
    }

    #[test]
    fn a_kink_has_no_curvature() {
        assert!(!Stencil::find(1e-3, 2.0, f64::abs).has_curvature());
    }
}
