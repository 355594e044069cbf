//! Seeded random numbers.

use rand::{RngCore, SeedableRng};

pub(crate) type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// The generator for one numbered piece of work, whichever thread runs it.
pub(crate) fn stream(seed: u64, index: usize) -> Generator {
    let mixed = rand_xoshiro::SplitMix64::seed_from_u64(seed).next_u64();
    Generator::seed_from_u64(mixed.wrapping_add(index as u64))
}

/// A uniform number strictly between 0 and 1.
pub(crate) fn uniform(generator: &mut Generator) -> f64 {
    ((generator.next_u64() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}

/// Calls `visit` with `rows` rows drawn with replacement.
#[inline(always)]
pub(crate) fn draw_rows(rows: usize, generator: &mut Generator, mut visit: impl FnMut(usize)) {
    // Each multiplication leaves the unused random bits in its low half, so one number serves for
    // several draws. The bias is below 2⁻²⁴ while their ranges multiply to less than 2⁴⁰.
    let per_number = (40 / (usize::BITS - rows.leading_zeros()).max(1)).max(1) as usize;
    let mut left = rows;
    while left > 0 {
        let mut bits = generator.next_u64();
        for _ in 0..per_number.min(left) {
            let product = u128::from(bits) * rows as u128;
            bits = product as u64;
            visit((product >> 64) as usize);
        }
        left = left.saturating_sub(per_number);
    }
}

/// How often each row is drawn in a bootstrap resample. Rows that stand for `counts` observations
/// are drawn as that many rows would be.
pub(crate) fn resample_counts(rows: usize, counts: Option<&[f64]>, generator: &mut Generator) -> Vec<f64> {
    let mut drawn = vec![0.0; rows];
    let Some(counts) = counts else {
        draw_rows(rows, generator, |row| drawn[row] += 1.0);
        return drawn;
    };
    let mut mass: f64 = counts.iter().sum();
    let mut left = mass.round();
    for (drawn, &count) in drawn.iter_mut().zip(counts) {
        *drawn = binomial(left, if count < mass { count / mass } else { 1.0 }, generator);
        left -= *drawn;
        mass -= count;
    }
    drawn
}

pub(crate) fn binomial(trials: f64, probability: f64, generator: &mut Generator) -> f64 {
    let distribution = rand_distr::Binomial::new(trials as u64, probability);
    distribution.map_or(f64::NAN, |distribution| rand::Rng::sample(generator, distribution) as f64)
}

/// One draw from a distribution whose parameters may have been refused.
pub(crate) fn draw<E>(distribution: Result<impl rand_distr::Distribution<f64>, E>, generator: &mut Generator) -> f64 {
    distribution.map_or(f64::NAN, |distribution| distribution.sample(generator))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resampled_rows_are_drawn_evenly() {
        let mut totals = [0.0; 7];
        for index in 0..10_000 {
            let counts = resample_counts(7, None, &mut stream(1, index));
            assert_eq!(counts.iter().sum::<f64>(), 7.0);
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
        // Each total is binomial with mean 10,000 and standard deviation 93.
        assert!(totals.iter().all(|total| (total - 10_000.0).abs() < 400.0), "{totals:?}");
    }

    #[test]
    fn a_resampled_tally_keeps_its_total() {
        assert_eq!(resample_counts(3, Some(&[10.0, 200.0, 5.0]), &mut stream(1, 0)).iter().sum::<f64>(), 215.0);
    }
}
