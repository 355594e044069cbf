//! Several files, a folder of them, or several frames, read as one table. Their lines are numbered straight through.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::data::Place;
use super::folder_key::FolderKey;
use super::lines::Lines;
use super::needs::Heading;
use super::source::read_error;
use super::{Column, Data, Kind, Need, Origin, Reader, Remarks, Role, Table};
use crate::message::{Result, count, list, printable, quoted};

/// One file or frame of a table.
pub(super) struct Part {
    pub place: Place,
    /// The columns and values that the folders above it name.
    pub keys: Vec<FolderKey>,
}

/// The files of a folder and of those within it, in the order of their names. A name that starts with `.` or `_` is
/// passed over, as Spark's own files are.
fn files_in(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let origin = Origin::new(printable(&folder.display().to_string()), "row");
    let list =
        || std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<BTreeSet<PathBuf>>>();
    let is_shown = |path: &PathBuf| !path.file_name().unwrap_or_default().to_string_lossy().starts_with(['.', '_']);
    for path in list().map_err(|error| read_error(&origin, &error))?.into_iter().filter(is_shown) {
        if path.is_dir() { files_in(&path, files)? } else { files.push(path) }
    }
    Ok(())
}

fn named_places(place: &Place) -> Vec<&Place> {
    match place {
        Place::Several(several) => several.iter().flat_map(named_places).collect(),
        one => vec![one],
    }
}

/// What a table is read from, with each folder replaced by its files.
pub(super) fn places_in(place: &Place) -> Result<Vec<Part>> {
    let named = named_places(place);
    let paths: Vec<&PathBuf> =
        named.iter().filter_map(|place| if let Place::File(path) = place { Some(path) } else { None }).collect();
    // What all the named paths share says nothing about a row.
    let shared =
        paths.first().and_then(|first| first.ancestors().find(|root| paths.iter().all(|path| path.starts_with(root))));
    let file = |path: PathBuf| {
        let below = shared.and_then(|root| path.strip_prefix(root).ok()).unwrap_or(&path);
        let folders = below.parent().into_iter().flatten().map(|folder| folder.to_string_lossy());
        Part { keys: folders.filter_map(|folder| FolderKey::parse(&folder)).collect(), place: Place::File(path) }
    };
    let mut parts = Vec::new();
    for place in named {
        match place {
            Place::File(folder) if folder.is_dir() => {
                let mut files = Vec::new();
                files_in(folder, &mut files)?;
                if files.is_empty() {
                    let cause = printable(&format!("{}: this folder has no files", folder.display()));
                    return Err(crate::Error::data(cause));
                }
                parts.extend(files.into_iter().map(file));
            }
            Place::File(path) => parts.push(file(path.clone())),
            Place::Lent(frame) => {
                let keys = frame.folders().iter().filter_map(|folder| FolderKey::parse(folder)).collect();
                parts.push(Part { place: place.clone(), keys });
            }
            _ => parts.push(Part { place: place.clone(), keys: Vec::new() }),
        }
    }
    Ok(parts)
}

pub(super) struct Several {
    data: Data,
    parts: Vec<Part>,
    /// The first file's, and then the keys of the folders.
    headings: Vec<Heading>,
    expected: Vec<String>,
    /// Open, until the first reading takes it.
    first: Option<Reader>,
    origin: Arc<Origin>,
}

impl Several {
    /// `parts` is not empty.
    pub fn open(data: &Data, parts: Vec<Part>, expected: &[&str]) -> Result<Self> {
        let first = Reader::of_place(data, &parts[0].place, expected, false)?;
        let name = match &data.place {
            Place::File(folder) => printable(&folder.display().to_string()),
            _ if parts
                .iter()
                .all(|part| matches!(&part.place, Place::Lent(frame) if frame.name() == first.origin.name)) =>
            {
                first.origin.name.clone()
            }
            _ => format!("{} and {}", first.origin.name, count(parts.len() - 1, "other")),
        };
        let origin = Arc::new(Origin::new(name, first.origin.unit));
        let expected = expected.iter().map(|&name| name.into()).collect();
        let mut headings = first.headings.clone();
        let keys = || parts.iter().flat_map(|part| &part.keys);
        for key in keys() {
            if headings.iter().all(|heading| heading.name != key.name) {
                let is_numeric = keys().filter(|other| other.name == key.name).all(FolderKey::is_numeric);
                let heading = Heading::new(key.name.clone(), if is_numeric { Kind::Numbers } else { Kind::Text });
                headings.push(Heading { is_folder_key: true, ..heading });
            }
        }
        Ok(Self { data: data.clone(), parts, headings, expected, first: Some(first), origin })
    }

    pub fn outline(&self) -> (Arc<Origin>, Vec<Heading>) {
        (self.origin.clone(), self.headings.clone())
    }

    /// Each need comes with its column's heading.
    pub fn fold<T: Send>(
        &mut self,
        needs: &[(Need, Heading)],
        map: &(dyn Fn(Table) -> Result<T> + Sync),
        merge: &mut (dyn FnMut(T) + Send),
    ) -> Result<Remarks> {
        let expected: Vec<&str> = self.expected.iter().map(String::as_str).collect();
        let in_files = || self.headings.iter().filter(|heading| !heading.is_folder_key && !heading.name.is_empty());
        let names: BTreeSet<String> = in_files().map(|heading| heading.name.clone()).collect();
        let (mut remarks, mut before, mut first_name) = (Remarks::default(), 0, None);
        let is_numeric = |(need, heading): &(Need, Heading)| {
            !need.role.is_label() && (need.role != Role::Any || heading.kind == Kind::Numbers)
        };
        let own = |pair: &(Need, Heading)| match (pair.0.role, is_numeric(pair)) {
            (Role::Any, false) => Need { role: Role::Label, ..pair.0.clone() },
            _ => pair.0.clone(),
        };
        let mut own_needs: Vec<Need> = needs.iter().filter(|pair| !pair.1.is_folder_key).map(own).collect();
        if own_needs.is_empty() {
            // Some column must be read, to count the rows.
            own_needs.extend(in_files().take(1).map(|heading| Need::new(&heading.name, Role::Label)));
        }
        self.origin.files().clear();
        for Part { place, keys } in &self.parts {
            let mut reader =
                self.first.take().map_or_else(|| Reader::of_place(&self.data, place, &expected, false), Ok)?;
            let file = reader.origin.clone();
            check_names(&reader, &names, first_name.get_or_insert_with(|| file.name.clone()))?;
            self.origin.files().push((before, file));
            let last = Mutex::new(before);
            let block = |mut table: Table| {
                for (need, heading) in needs.iter().filter(|pair| pair.1.is_folder_key) {
                    let key = keys.iter().find(|key| key.name == heading.name);
                    table.add(&need.name, FolderKey::column(key, table.rows));
                }
                let column = |pair: &(Need, Heading)| match is_numeric(pair) {
                    true => table.numbers(&pair.0.name).map(Column::Numbers),
                    false => Ok(Column::Text(table.column(&pair.0.name)?.labels().with_points())),
                };
                table.columns = needs.iter().map(column).collect::<Result<_>>()?;
                table.names = needs.iter().map(|pair| pair.0.name.clone()).collect();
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
