//! The covariances that a series of errors or of random effects can have. Each is a matrix C of the times, with a unit variance
//! at the first, and its parameters have no bounds.

mod ar1;
mod symmetry;
mod unstructured;

use std::collections::BTreeMap;

pub(super) use ar1::Ar1;
pub(super) use symmetry::Symmetry;
pub(super) use unstructured::Unstructured;

use crate::numeric::Matrix;

/// The slopes of a structure's matrices are central differences over this change of a parameter, and have ten digits.
pub(super) const STEP: f64 = 1e-5;

/// What is reported of a structure, each as a name and a formula of its parameters.
#[derive(Default)]
pub(crate) struct Reported {
    /// Where the variances differ, each sd over the first.
    pub ratios: Vec<(String, String)>,
    pub correlations: Vec<(String, String)>,
}

pub(crate) trait Structure: Send + Sync {
    /// The search begins from the best of these.
    fn starts(&self) -> Vec<Vec<f64>>;

    fn size(&self) -> usize {
        self.starts()[0].len()
    }

    fn matrix(&self, at: &[f64], times: &[f64]) -> Matrix;

    /// Replaces some `columns` by C⁻¹ times them, and gives ln det C, which is NaN if C is singular.
    fn solve(&self, at: &[f64], times: &[f64], columns: &mut Matrix) -> f64 {
        let Some(root) = self.matrix(at, times).cholesky() else { return f64::NAN };
        *columns = root.inverse() * &*columns;
        root.ln_determinant()
    }

    /// Whether each member depends on the others only through its two neighbours in time, so that C⁻¹ has three diagonals.
    fn is_chain(&self) -> bool {
        false
    }

    /// The entries of C⁻¹ that are not always 0, in its lower triangle, with ln det C.
    fn precision(&self, at: &[f64], times: &[f64]) -> (Vec<([usize; 2], f64)>, f64) {
        // Three columns hold all the entries of a chain, since those that are three apart share no row.
        let size = times.len();
        let reach = if self.is_chain() { 1 } else { size };
        let period = size.min(2 * reach + 1);
        let mut columns = Matrix::from_fn(size, period, |i, j| f64::from(i % period == j));
        let log_determinant = self.solve(at, times, &mut columns);
        let places = (0..size).flat_map(|j| (j..size.min(j + reach + 1)).map(move |i| [i, j]));
        (places.map(|[i, j]| ([i, j], columns[(i, j % period)])).collect(), log_determinant)
    }

    /// Replaces some `columns` by C times them.
    fn multiply(&self, at: &[f64], times: &[f64], columns: &mut Matrix) {
        *columns = self.matrix(at, times) * &*columns;
    }

    /// `names` are those of its parameters, as an expression writes them.
    fn reported(&self, names: &[String]) -> Reported;

    /// What the model has become, if the parameters are running to a singular C.
    fn limit(&self, _at: &[f64]) -> Option<&'static str> {
        None
    }

    /// Puts parameters that are on a boundary but for the search's error exactly on it, and says what that means.
    fn settle_boundary(&self, _at: &mut [f64]) -> Option<&'static str> {
        None
    }
}

/// The series that have the same times, and so share one C.
pub(super) struct Pattern {
    pub times: Vec<f64>,
    /// The places of the first series' members, then those of the second, and so on.
    pub members: Vec<usize>,
}

/// One error or effect in its series.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub subject: u32,
    pub time: f64,
    pub place: usize,
}

impl Member {
    pub fn sort(members: &mut [Self]) {
        members.sort_by(|a, b| a.subject.cmp(&b.subject).then(a.time.total_cmp(&b.time)));
    }

    /// The series of some sorted members.
    pub fn series(members: &[Self]) -> impl Iterator<Item = &[Self]> + Clone {
        members.chunk_by(|a, b| a.subject == b.subject)
    }
}

impl Pattern {
    pub fn all_of(mut members: Vec<Member>) -> Vec<Self> {
        Member::sort(&mut members);
        let mut patterns = BTreeMap::<Vec<u64>, Self>::new();
        for series in Member::series(&members) {
            let times = || series.iter().map(|member| member.time);
            let blank = || Self { times: times().collect(), members: Vec::new() };
            let pattern = patterns.entry(times().map(f64::to_bits).collect()).or_insert_with(blank);
            pattern.members.extend(series.iter().map(|member| member.place));
        }
        patterns.into_values().collect()
    }

    pub fn series(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.members.chunks(self.times.len())
    }

    /// The members' rows of some `columns`, with a row for each time, and a column for each series and each of those columns.
    pub fn gathered(&self, columns: &Matrix) -> Matrix {
        let mut entries = Vec::with_capacity(self.members.len() * columns.ncols());
        for column in columns.as_slice().chunks(columns.nrows()) {
            entries.extend(self.members.iter().map(|&row| column[row]));
        }
        Matrix::from_vec(self.times.len(), self.series().len() * columns.ncols(), entries)
    }

    /// The inverse of [`Self::gathered`].
    pub fn scatter(&self, gathered: &Matrix, columns: &mut Matrix) {
        let rows = columns.nrows();
        for (column, entries) in
            columns.as_mut_slice().chunks_mut(rows).zip(gathered.as_slice().chunks(self.members.len()))
        {
            self.members.iter().zip(entries).for_each(|(&row, &entry)| column[row] = entry);
        }
    }
}

/// The slope of some `numbers` in the parameter at `place`.
pub(super) fn slope<T>(at: &[f64], place: usize, numbers: impl Fn(&[f64]) -> T) -> T
where
    T: std::ops::Sub<Output = T> + std::ops::Div<f64, Output = T>,
{
    let [below, above] = [-STEP, STEP].map(|step| {
        let mut moved = at.to_vec();
        moved[place] += step;
        numbers(&moved)
    });
    (above - below) / (2.0 * STEP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_structures_own_products_are_those_of_its_matrix() {
        let of_times = |times: &[f64]| Vec::from_iter(times.iter().map(|&time| Member { subject: 0, time, place: 0 }));
        let [even, uneven] = [[1.0, 2.0, 5.0, 7.0], [0.3, 1.0, 1.2, 4.9]];
        let cases: [(&dyn Structure, _, _); 4] = [
            (&Ar1::new(&of_times(&even)).unwrap(), even, -0.7),
            (&Ar1::new(&of_times(&uneven)).unwrap(), uneven, 1.9),
            (&Symmetry { longest: 6 }, even, -1.5),
            (&Symmetry { longest: 4 }, even, 2.0),
        ];
        for (structure, times, at) in cases {
            let matrix = structure.matrix(&[at], &times);
            let [mut product, mut solved] = [Matrix::identity(4, 4), matrix.clone()];
            structure.multiply(&[at], &times, &mut product);
            let log_determinant = structure.solve(&[at], &times, &mut solved);
            assert!((product - &matrix).amax() < 1e-13 && solved.is_identity(1e-11));
            let mut precision = Matrix::zeros(4, 4);
            structure.precision(&[at], &times).0.into_iter().for_each(|([i, j], entry)| precision[(i, j)] = entry);
            precision.fill_upper_triangle_with_lower_triangle();
            assert!((precision * &matrix).is_identity(1e-11));
            crate::numeric::assert_close(log_determinant, matrix.determinant().ln(), 1e-11);
        }
    }
}
