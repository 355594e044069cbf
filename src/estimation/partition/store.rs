//! Rows that are not in memory, with an account of the passes over them.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::query::{Answer, Query, Survey};
use super::sample::Surveyor;
use super::worker::Worker;
use super::{Location, Partition, Rows, Size};
use crate::message::{Error, Result};
use crate::table::{Bins, Moments, Population, encoded};

pub(crate) struct Store {
    rows: Box<dyn Rows>,
    worker: Worker,
    /// The sample starts with so many rows that were drawn at random. Key rows follow them.
    pub drawn: OnceLock<usize>,
    passes: AtomicUsize,
    /// Small answers that are wanted more than once, by their queries.
    remembered: Mutex<HashMap<Vec<u8>, Answer>>,
}

impl std::fmt::Debug for Store {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.place().fmt(formatter)
    }
}

impl Rows for Store {
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer> {
        self.passes.fetch_add(1, Ordering::Relaxed);
        let answer = self.rows.fold(model, query)?;
        if answer.rows != self.size(Size::default()).rows {
            return Err(Error::data(
                "the rows changed between two passes over them; save them first, and fit the copy",
            ));
        }
        Ok(answer)
    }

    fn size(&self, held: Size) -> Size {
        let size = self.rows.size(held);
        if self.worker.requirements.response.has_sampling_weights() {
            Size { weight: size.rows as f64, ..size }
        } else {
            size
        }
    }

    fn place(&self) -> Location {
        self.rows.place()
    }
}

impl Store {
    pub fn new(rows: impl Rows + 'static, worker: &Worker) -> Arc<Self> {
        let (drawn, passes, remembered) = Default::default();
        Arc::new(Self { rows: Box::new(rows), worker: worker.clone(), drawn, passes, remembered })
    }

    /// With the weights as they stand in the table.
    pub fn size_as_read(&self) -> Size {
        self.rows.size(Size::default())
    }

    pub fn survey(&self, survey: Survey) -> Result<Answer> {
        self.fold(&Surveyor { worker: self.worker.clone(), table: None }, &Query::Survey(survey))
    }

    fn remembered_survey(&self, survey: Survey) -> Result<Answer> {
        let (key, known) = (encoded(&survey), || self.remembered.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(answer) = known().get(&key) {
            return Ok(answer.clone());
        }
        self.survey(survey).inspect(|answer| _ = known().insert(key, answer.clone()))
    }

    /// What the user should hear of where the rows were. To read a file as it stands needs no word.
    pub fn notes(&self, has_plots: bool) -> Vec<String> {
        let place = match self.place() {
            Location::Disk => "in a temporary file",
            Location::Cluster => "on the executors",
            Location::Memory | Location::Stream => return Vec::new(),
        };
        let (passes, rows) = (self.passes.load(Ordering::Relaxed), self.size(Size::default()).rows);
        let plots = self.drawn.get().filter(|_| has_plots).map(|drawn| {
            format!("the plots show a seeded sample of {drawn} of the {rows} rows, and those of a regression also some extreme ones")
        });
        [format!("the rows were kept {place}; passes over them: {passes}")].into_iter().chain(plots).collect()
    }
}

impl Population for Store {
    fn moments(&self, source: &str, centres: &[f64], norms: &[f64]) -> Result<Moments> {
        let survey = Survey::Moments { source: source.into(), centres: centres.into(), norms: norms.into() };
        Ok(self.remembered_survey(survey)?.moments.unwrap_or(Moments::of(&[], &[], &[])))
    }

    fn bins(&self, source: &str, brackets: Vec<(f64, f64)>) -> Result<Bins> {
        Ok(self.remembered_survey(Survey::Bins { source: source.into(), brackets })?.bins.unwrap_or_default())
    }
}
