//! A first-order autoregression, in which two members that are t apart have the correlation ρᵗ.
//!
//! Each member depends on the past only through the one before it, so every product takes one pass over the series.

use super::{Member, Reported, Structure};
use crate::numeric::Matrix;

/// Times are on a grid if every gap is within this share of a whole number of steps.
const GRID_SHARE: f64 = 1e-6;
/// A search starts from these correlations over the median gap.
const START_CORRELATIONS: [f64; 3] = [0.5, 0.1, 0.9];
/// A correlation over the median gap that is nearer to 1 than this is that of a random walk.
const MIN_DECAY: f64 = 1e-5;
/// Newton's method takes the parameter far below this if its optimum is 0.
const ZERO: f64 = 1e-4;

/// The correlation over the least gap is tanh of the parameter. Off a grid it cannot be negative, and is the square of that.
pub(crate) struct Ar1 {
    least_gap: f64,
    median_gap: f64,
    is_on_grid: bool,
}

impl Ar1 {
    /// For sorted `members` at distinct times. `None` if no series has two.
    pub(in super::super) fn new(members: &[Member]) -> Option<Self> {
        let mut gaps = Vec::from_iter(
            Member::series(members).flat_map(|series| series.windows(2)).map(|pair| pair[1].time - pair[0].time),
        );
        gaps.sort_unstable_by(f64::total_cmp);
        let least_gap = *gaps.first()?;
        let is_on_grid = gaps.iter().all(|gap| (gap / least_gap - (gap / least_gap).round()).abs() < GRID_SHARE);
        Some(Self { least_gap, median_gap: gaps[gaps.len() / 2], is_on_grid })
    }

    /// The power of tanh that is the correlation over a `gap`.
    fn power(&self, gap: f64) -> f64 {
        if self.is_on_grid { (gap / self.least_gap).round() } else { 2.0 * gap / self.least_gap }
    }

    /// Gives the correlation φ over a gap, and 1 − φ².
    fn link(&self, at: &[f64]) -> impl FnMut(f64) -> [f64; 2] {
        // This form of ln |tanh| keeps its digits near 1.
        let logarithm = -2.0 * (-2.0 * at[0].abs()).exp().atanh();
        let alternates = self.is_on_grid && at[0] < 0.0;
        let mut last = (0.0, [1.0, 0.0]);
        move |gap| {
            if gap != last.0 {
                let power = self.power(gap);
                let sign = if alternates && power % 2.0 == 1.0 { -1.0 } else { 1.0 };
                let size = if gap == 0.0 { 0.0 } else { power * logarithm };
                last = (gap, [sign * size.exp(), -(2.0 * size).exp_m1()]);
            }
            last.1
        }
    }

    /// [`Self::link`] from each member to the next.
    fn links(&self, at: &[f64], times: &[f64]) -> Vec<[f64; 2]> {
        times.windows(2).map(|pair| pair[1] - pair[0]).map(self.link(at)).collect()
    }
}

impl Structure for Ar1 {
    fn starts(&self) -> Vec<Vec<f64>> {
        let start = |correlation: f64| correlation.powf(self.power(self.median_gap).recip()).atanh();
        let positive = START_CORRELATIONS.map(start);
        positive.into_iter().chain(self.is_on_grid.then_some(-positive[0])).map(|start| vec![start]).collect()
    }

    fn matrix(&self, at: &[f64], times: &[f64]) -> Matrix {
        let mut link = self.link(at);
        Matrix::from_fn(times.len(), times.len(), |i, j| link((times[i] - times[j]).abs())[0])
    }

    fn solve(&self, at: &[f64], times: &[f64], columns: &mut Matrix) -> f64 {
        let links = self.links(at, times);
        for column in columns.as_mut_slice().chunks_mut(times.len()) {
            let mut before = column[0];
            for (place, [correlation, spare]) in links.iter().enumerate() {
                let innovation = (column[place + 1] - correlation * before) / spare;
                before = std::mem::replace(&mut column[place + 1], innovation);
                column[place] -= correlation * innovation;
            }
        }
        links.chunk_by(|a, b| a == b).map(|run| run.len() as f64 * run[0][1].ln()).sum()
    }

    fn is_chain(&self) -> bool {
        true
    }

    fn multiply(&self, at: &[f64], times: &[f64], columns: &mut Matrix) {
        let links = self.links(at, times);
        for column in columns.as_mut_slice().chunks_mut(times.len()) {
            let given = column.to_vec();
            (1..times.len()).for_each(|place| column[place] += links[place - 1][0] * column[place - 1]);
            let mut later = 0.0;
            for place in (0..links.len()).rev() {
                later = links[place][0] * (later + given[place + 1]);
                column[place] += later;
            }
        }
    }

    fn reported(&self, names: &[String]) -> Reported {
        let tanh = format!("tanh({})", names[0]);
        let power = self.least_gap.recip();
        let rho = match self.is_on_grid {
            true if self.least_gap == 1.0 => tanh,
            true => format!("sign({tanh})*abs({tanh})^{power:e}"),
            false => format!("({tanh}^2)^{power:e}"),
        };
        Reported { correlations: vec![("rho".into(), rho)], ..Reported::default() }
    }

    fn limit(&self, at: &[f64]) -> Option<&'static str> {
        (self.link(at)(self.median_gap)[1] < MIN_DECAY).then_some(
            "rho runs to 1 in size, so the series wanders as a random walk does and has no level to return to; fit the changes from each time to the next",
        )
    }

    fn settle_boundary(&self, at: &mut [f64]) -> Option<&'static str> {
        (!self.is_on_grid && at[0].abs() < ZERO).then(|| {
            at[0] = 0.0;
            "rho is 0, the least that it can be at uneven times, so this is the model without that correlation"
        })
    }
}
