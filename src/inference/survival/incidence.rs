//! Aalen and Johansen's cumulative incidence of one cause among competing risks.
//!
//! With S the curve of those who are free of every event, the incidence F rises at each time by S before it times the cause's share d/n
//! of the rows at risk. Variances are by the delta method, from the multinomial counts at each time.

use super::{KaplanMeier, Step};

/// What one time adds to the incidence.
struct Rise {
    /// With the events of the cause alone, and 1 − F in the place of the survival.
    step: Step,
    /// The variances of the logarithm of S's fall and of F's rise, and minus their covariance.
    of_fall: f64,
    of_rise: f64,
    of_both: f64,
}

pub(crate) struct Incidence(Vec<Rise>);

impl Incidence {
    /// `all` is the curve of the events of every cause, and `counts` has each observation's events of this one.
    pub fn new(all: &KaplanMeier, counts: &[f64]) -> Self {
        let [mut free, mut spared] = [1.0; 2];
        let rise = |(step, events): (&Step, f64)| {
            let before = std::mem::replace(&mut free, step.survival);
            let of_both = before * events / step.at_risk.powi(2);
            spared -= before * events / step.at_risk;
            Rise {
                step: Step { events, survival: f64::max(spared, 0.0), ..*step },
                of_fall: step.greenwood(),
                of_rise: of_both * before * (1.0 - events / step.at_risk),
                of_both,
            }
        };
        Self(all.steps.iter().zip(all.events_among(counts)).map(rise).collect())
    }

    /// Each time at which the incidence rises, with its variance there. The step's survival is 1 − F.
    pub fn steps(&self) -> Vec<(Step, f64)> {
        let mut steps = Vec::new();
        let [mut spared, mut variance, mut falls, mut slope] = [1.0, 0.0, 0.0, 0.0];
        for Rise { step, of_fall, of_rise, of_both } in &self.0 {
            // The variance is a quadratic in F, whose second derivative is twice the sum of the falls' variances.
            let rise = std::mem::replace(&mut spared, step.survival) - step.survival;
            variance += rise * (2.0 * slope + rise * falls) + of_rise;
            slope += rise * falls - of_both;
            falls += of_fall;
            steps.extend((step.events > 0.0).then_some((*step, f64::max(variance, 0.0))));
        }
        steps
    }

    /// The area under the incidence from 0 to `limit`, which is the mean time lost to the cause, with its standard error.
    pub fn time_lost(&self, limit: f64) -> (f64, f64) {
        let [mut area, mut end, mut variance] = [0.0, limit, 0.0];
        for Rise { step, of_fall, of_rise, of_both } in self.0.iter().rev().filter(|rise| rise.step.time < limit) {
            area += (1.0 - step.survival) * (std::mem::replace(&mut end, step.time) - step.time);
            let left = limit - step.time;
            let later = area - (1.0 - step.survival) * left;
            variance += later * later * of_fall + left * left * of_rise - 2.0 * later * left * of_both;
        }
        (area, f64::max(variance, 0.0).sqrt())
    }
}
