//! Starts for a family with wrappers, from the family's own starts on parts of the data.

use super::{Form, Observations, Sketch, Support, Zero};
use crate::numeric::extent;
use crate::numeric::random::{stream, uniform};

/// Seeded starts for each component after the first.
const SEEDED_STARTS: usize = 6;

/// Each component's weight and parameters.
pub(crate) type Components = Vec<(f64, Vec<f64>)>;

impl Form {
    /// The least exact value that is no extra zero, and the least value that any row must stay under.
    pub fn least_values(&self, observations: &Observations) -> (f64, f64) {
        if self.wrappers.zero.is_none() && observations.is_complete() {
            let least = observations.values.survey().range.0;
            return (least, least);
        }
        let rows =
            || observations.each().map(|row| row.0).filter(|row| self.wrappers.zero.is_none() || row.upper != 0.0);
        (extent(rows().filter(|row| row.is_exact()).map(|row| row.lower)).0, extent(rows().map(|row| row.upper)).0)
    }

    /// The place of a parameter that is the least value possible, and can sit on the least one observed.
    pub fn capped(&self) -> Option<usize> {
        let can_touch = self.wrappers.shift && self.law().support() == Support::NonNegative;
        self.law().least_value().or(can_touch.then(|| self.shift_place()))
    }

    /// From just under the least value to far below it.
    pub fn shift_starts(&self, observations: &Observations) -> Vec<f64> {
        if !self.wrappers.shift {
            return vec![0.0];
        }
        let sketch = Sketch::new(observations, Support::Real, f64::NAN);
        let least = Some(self.least_values(observations).1).filter(|least| least.is_finite()).unwrap_or(sketch.range.0);
        let gaps: &[f64] = if self.capped().is_some() { &[0.01] } else { &[0.5, 0.03, 3.0, 12.0] };
        gaps.iter().map(|gap| least - gap * sketch.half_spread()).collect()
    }

    /// For data of which a share may be extra zeros, or cured.
    pub fn atom_starts(&self, share: f64) -> Vec<Option<f64>> {
        let is_inflated = self.wrappers.zero == Some(Zero::Inflated) && self.is_count();
        let parts: &[f64] = if is_inflated || self.wrappers.cure { &[0.5, 0.1, 1.0] } else { &[1.0] };
        parts.iter().map(|part| self.wrappers.atom().map(|_| (part * share).clamp(0.01, 0.99))).collect()
    }

    /// From a `sketch` of some `rows`, and from where their truncation may hide the bulk of the distribution.
    pub fn starts_around(&self, sketch: &Sketch, rows: &Observations, seed: u64) -> Vec<Components> {
        let may_hide = self.law().estimated() > 1 && self.wrappers.components == 1;
        let sides = [(rows.entry.is_some() || rows.window.0.is_finite(), -1.0), (rows.window.1.is_finite(), 1.0)];
        let hidden = sides.into_iter().filter(|side| side.0 && may_hide);
        let moved = hidden.flat_map(|(_, side)| self.component_starts(&sketch.moved(side, self.law().support()), seed));
        self.component_starts(sketch, seed).into_iter().chain(moved).collect()
    }

    /// A mixture starts from runs of the sorted values, or from rings of them around the middle.
    fn component_starts(&self, sketch: &Sketch, seed: u64) -> Vec<Components> {
        let (law, count) = (self.law(), self.wrappers.components);
        if count == 1 {
            return law.starts(sketch).into_iter().map(|start| vec![(1.0, start)]).collect();
        }
        let even: Vec<f64> = (1..count).map(|k| k as f64 / count as f64).collect();
        let mut generator = stream(seed, 2);
        let mut seeded = |_| (1..count).map(|_| 0.02 + 0.96 * uniform(&mut generator)).collect::<Vec<f64>>();
        let mut cuts = vec![(even.clone(), false), (sketch.widest_gaps(count - 1), false), (even, true)];
        cuts.extend((0..SEEDED_STARTS * (count - 1)).map(|index| (seeded(index), index % 3 == 2)));
        let start = |(mut cuts, are_rings): (Vec<f64>, bool)| {
            cuts.extend([0.0, 1.0]);
            cuts.sort_by(f64::total_cmp);
            let place = |share: f64| if are_rings { (2.0 * share - 1.0).abs() } else { share };
            let component = |ends: &[f64]| {
                let part = sketch.part(|share| (ends[0]..=ends[1]).contains(&place(share)))?;
                Some((ends[1] - ends[0], law.starts(&part).into_iter().next()?))
            };
            cuts.windows(2).map(component).collect::<Option<Components>>().filter(|all| all.len() == count)
        };
        cuts.into_iter().filter_map(start).collect()
    }

    pub fn starts(&self, observations: &Observations, given: f64, seed: u64) -> Vec<Vec<f64>> {
        let may_be_atom = |row: &usize| self.wrappers.may_be_atom(observations.get(*row));
        let in_atom = |_| (0..observations.rows()).filter(may_be_atom).map(|row| observations.count(row)).sum::<f64>();
        let atoms = self.wrappers.atom().map_or(0.0, in_atom) / observations.total();
        let without_atoms = || observations.gather((0..observations.rows()).filter(|row| !may_be_atom(row)));
        let others = if atoms > 0.0 { without_atoms() } else { observations.clone() };
        let (support, mut starts) = (self.law().support(), Vec::new());
        for shift in self.shift_starts(&others) {
            let sketch = Sketch::new(&others.less(shift), support, given);
            let all = self.starts_around(&sketch, &others, seed);
            for (components, atom) in all
                .iter()
                .flat_map(|components| self.atom_starts(atoms).into_iter().map(move |atom| (components, atom)))
            {
                let shared: Vec<f64> = self.wrappers.shift.then_some(shift).into_iter().chain(atom).collect();
                starts.push(self.joined(components, &shared));
            }
        }
        starts
    }
}
