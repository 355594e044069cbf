//! What a penalised fit takes from its formula and its rows, whatever its likelihood.

use super::{Penalisation, USUAL_FOLDS};
use crate::estimation::partition::{Reading, deal};
use crate::formula::Coding;
use crate::message::{Error, Result, quoted, suggestion};
use crate::options::{Folds, Options};
use crate::table::Table;

impl Penalisation {
    /// For each column of a coding, whether it has no penalty.
    pub(crate) fn free_columns(&self, coding: &Coding) -> Result<Vec<bool>> {
        let mut free = vec![false; coding.width()];
        let same = |a: &str, b: &str| a.replace([' ', '`'], "") == b.replace([' ', '`'], "");
        let layout = std::cell::LazyCell::new(|| coding.layout());
        for name in &self.free {
            let term = layout.terms.iter().find(|term| same(&term.0, name)).map(|term| term.1.clone());
            let columns = term.or_else(|| {
                layout.names.iter().position(|column_name| same(column_name, name)).map(|place| place..place + 1)
            });
            let advice = || suggestion(name, layout.terms.iter().map(|term| term.0.as_str()));
            let unknown = || Error::usage(format!("⟦free⟧: there is no term {}", quoted(name))).advising(advice());
            free[columns.ok_or_else(unknown)?].fill(true);
        }
        free.iter_mut().take(usize::from(coding.intercept)).for_each(|intercept| *intercept = true);
        crate::message::refuse_if(!free.contains(&false), "there is no term for ⟦penalty⟧ to act on")?;
        Ok(free)
    }

    /// Each row's fold, if the penalty is to be chosen.
    pub(crate) fn folds(&self, table: &Table, reading: &Reading, options: &Options) -> Result<Option<Vec<usize>>> {
        let folds = options.folds.clone().unwrap_or(Folds::Random(USUAL_FOLDS));
        self.cross_validates().then(|| Ok(deal(&folds, table, &reading.cluster, options.settings.seed)?.1)).transpose()
    }
}
