//! Several files, a folder of them, or several frames, read as one table. Their lines are numbered straight through.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::data::Place;
use super::lines::Lines;
use super::source::read_error;
use super::{Column, Data, Kind, Need, Origin, Reader, Remarks, Role, Table};
use crate::Result;
use crate::words::{count, list, printable, quoted};

/// The files of a folder and of those within it, in the order of their names. A name that starts with `.` or `_` is
/// passed over, as Spark's own files are.
fn files_in(folder: &Path, files: &mut Vec<Place>) -> Result<()> {
    let origin = Origin::new(printable(&folder.display().to_string()), "row");
    let list =
        || std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<BTreeSet<PathBuf>>>();
    let is_shown = |path: &PathBuf| !path.file_name().unwrap_or_default().to_string_lossy().starts_with(['.', '_']);
    for path in list().map_err(|error| read_error(&origin, &error))?.into_iter().filter(is_shown) {
        if path.is_dir() { files_in(&path, files)? } else { files.push(Place::File(path)) }
    }
    Ok(())
}

/// What a table is read from, with each folder replaced by its files.
pub(super) fn places_in(place: &Place) -> Result<Vec<Place>> {
    let mut places = Vec::new();
    match place {
        Place::File(folder) if folder.is_dir() => {
            files_in(folder, &mut places)?;
            if places.is_empty() {
                return Err(crate::Error::data(printable(&format!("{}: this folder has no files", folder.display()))));
            }
        }
        Place::Several(several) => {
            several.iter().try_for_each(|place| places_in(place).map(|more| places.extend(more)))?
        }
        one => places.push(one.clone()),
    }
    Ok(places)
}

pub(super) struct Several {
    data: Data,
    places: Vec<Place>,
    expected: Vec<String>,
    /// Open, until the first reading takes it.
    first: Option<Reader>,
    origin: Arc<Origin>,
}

impl Several {
    /// `places` has two or more.
    pub fn open(data: &Data, places: Vec<Place>, expected: &[&str]) -> Result<Self> {
        let first = Reader::of_place(data, &places[0], expected, false)?;
        let name = match &data.place {
            Place::File(folder) => printable(&folder.display().to_string()),
            _ if places
                .iter()
                .all(|place| matches!(place, Place::Lent(frame) if frame.name() == first.origin.name)) =>
            {
                first.origin.name.clone()
            }
            _ => format!("{} and {}", first.origin.name, count(places.len() - 1, "other")),
        };
        let origin = Arc::new(Origin::new(name, first.origin.unit));
        let expected = expected.iter().map(|&name| name.into()).collect();
        Ok(Self { data: data.clone(), places, expected, first: Some(first), origin })
    }

    pub fn outline(&self) -> (Arc<Origin>, Vec<super::reader::Heading>) {
        (self.origin.clone(), self.first.as_ref().map_or(Vec::new(), |first| first.headings.clone()))
    }

    /// `kinds` are those of the needed columns, and `names` those of all, in the first file.
    pub fn fold<T: Send>(
        &mut self,
        needs: &[(Need, Kind)],
        names: &BTreeSet<String>,
        map: &(dyn Fn(Table) -> Result<T> + Sync),
        merge: &mut (dyn FnMut(T) + Send),
    ) -> Result<Remarks> {
        let expected: Vec<&str> = self.expected.iter().map(String::as_str).collect();
        let (mut remarks, mut before, mut first_name) = (Remarks::default(), 0, None);
        let is_numeric =
            |(need, kind): &(Need, Kind)| !need.role.is_label() && (need.role != Role::Any || *kind == Kind::Numbers);
        let own = |pair: &(Need, Kind)| match (pair.0.role, is_numeric(pair)) {
            (Role::Any, false) => Need { role: Role::Label, ..pair.0.clone() },
            _ => pair.0.clone(),
        };
        let own_needs: Vec<Need> = needs.iter().map(own).collect();
        self.origin.files().clear();
        for place in &self.places {
            let mut reader =
                self.first.take().map_or_else(|| Reader::of_place(&self.data, place, &expected, false), Ok)?;
            let file = reader.origin.clone();
            check_names(&reader, names, first_name.get_or_insert_with(|| file.name.clone()))?;
            self.origin.files().push((before, file));
            let last = Mutex::new(before);
            let block = |mut table: Table| {
                for (index, pair) in needs.iter().enumerate() {
                    table.columns[index] = match &table.columns[index] {
                        _ if is_numeric(pair) => Column::Numbers(table.numbers(&pair.0.name)?),
                        column => Column::Text(column.labels().with_points()),
                    };
                }
                let runs = table.lines.runs().iter().map(|&(row, line)| (row, before + line)).collect();
                (table.lines, table.origin) = (Lines::from_runs(runs), self.origin.clone());
                let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
                *last = table.line(table.rows.saturating_sub(1)).max(*last);
                drop(last);
                map(table)
            };
            let more = reader.fold_one(&own_needs, &block, merge)?;
            before = last.into_inner().unwrap_or_else(PoisonError::into_inner);
            for (all, more) in [(&mut remarks.notes, more.notes), (&mut remarks.warnings, more.warnings)] {
                more.into_iter().for_each(|remark| all.extend((!all.contains(&remark)).then_some(remark)));
            }
        }
        Ok(remarks)
    }
}

fn check_names(reader: &Reader, wanted: &BTreeSet<String>, first: &str) -> Result<()> {
    let names: BTreeSet<String> = reader.names().map(String::from).collect();
    let differences = [("lacks", wanted.difference(&names)), ("also has", names.difference(wanted))];
    let said = differences.into_iter().filter(|(_, names)| names.clone().next().is_some());
    let said: Vec<String> =
        said.map(|(verb, names)| format!("{verb} {}", list(names.map(|name| quoted(name))))).collect();
    if said.is_empty() {
        return Ok(());
    }
    Err(reader
        .origin
        .error(format!("its columns differ from those of {first}: it {}; correct it, or leave it out", list(said))))
}
