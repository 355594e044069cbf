//! One way to ask any kind of data for columns by name.

use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};

use super::data::Place;
use super::needs::{Heading, Kind, Need, Role, compared_names, names_where};
use super::several::{Several, places_in};
use super::source::{Bytes, Container};
use super::stata::{self, Stata};
use super::text::{self, TextReader};
use super::{
    Column, Data, Doubles, Format, Frame, Gathering, Names, Origin, Table, Typing, archive, composed, number, workbook,
};
use crate::message::{Error, Result, list, printable, quoted, refuse_if, suggestion};

/// Below this many bytes, holding the columns costs too little to be worth avoiding.
const LARGE_BYTES: u64 = 8 << 20;

/// A column's place, and what it is for.
type Wanted = (usize, Role);

/// What the user should hear about their data.
#[derive(Clone, Debug, Default)]
pub(crate) struct Remarks {
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Remarks {
    pub fn extend(&mut self, more: Self) {
        self.notes.extend(more.notes);
        self.warnings.extend(more.warnings);
    }
}

pub(crate) struct Reader {
    pub origin: Arc<Origin>,
    pub headings: Vec<Heading>,
    body: Body,
    format: Format,
    /// The headings' names, and those that several have.
    places: OnceLock<(Names, FxHashSet<String>)>,
}

enum Body {
    Text(Box<TextReader>),
    Memory(Vec<Column>),
    Lent(Arc<dyn Frame>),
    Several(Box<Several>),
    Stata(Box<Stata>),
    #[cfg(feature = "polars")]
    Columnar(super::columnar::Columnar),
}

fn check_lengths(columns: &[(String, Column)], origin: &Origin) -> Result<()> {
    let Some(pair) = columns.windows(2).find(|pair| pair[0].1.len() != pair[1].1.len()) else { return Ok(()) };
    let [first, second] =
        [&pair[0], &pair[1]].map(|(name, column)| format!("{} has {} values", quoted(name), column.len()));
    Err(origin.error(format!("the columns must be equally long, but {first} and {second}")))
}

impl Reader {
    /// `expected` are names that the header probably has. A pipe is copied to a temporary file if
    /// it must be `rereadable`.
    pub fn open(data: &Data, expected: &[&str], rereadable: bool) -> Result<Self> {
        if !data.added.is_empty() && !matches!(data.place, Place::Memory) {
            return Err(Error::usage("columns can be added only to `Data::new()`, not to a file or a data frame"));
        }
        let places = places_in(&data.place)?;
        if places.len() <= 1 && places.iter().all(|part| part.keys.is_empty()) {
            let only = places.first().map_or(&Place::Memory, |part| &part.place);
            return Self::of_place(data, only, expected, rereadable);
        }
        let several = Several::open(data, places, expected)?;
        let (origin, headings) = several.outline();
        Ok(Self {
            origin,
            headings,
            body: Body::Several(Box::new(several)),
            format: data.format.clone(),
            places: OnceLock::new(),
        })
    }

    pub(super) fn of_place(data: &Data, place: &Place, expected: &[&str], rereadable: bool) -> Result<Self> {
        let mut reader = Self::opened(data, place, expected, rereadable)?;
        let is_alone = !matches!(data.place, Place::Several(_));
        reader.check_text_options().or_else(|error| if is_alone { Err(error) } else { Ok(()) })?;
        reader.format.split_missing(false, |_| false);
        Ok(reader)
    }

    /// Refuses the options that only a text file or a workbook has a use for.
    fn check_text_options(&self) -> Result<()> {
        let format = &self.format;
        let options = [
            ("⟦delimiter⟧", format.delimiter.is_some()),
            ("⟦decimal⟧", format.decimal.is_some()),
            ("⟦encoding⟧", format.encoding.is_some() && !matches!(self.body, Body::Stata(_))),
            ("⟦skip⟧", format.skip > 0),
            ("⟦header⟧", format.header.is_some()),
            ("⟦row_names⟧", format.row_names.is_some()),
            ("⟦quotes⟧", format.quotes.is_some()),
            ("⟦fill⟧", format.fill),
            ("⟦sheet⟧", format.sheet.is_some()),
        ];
        match options.into_iter().find(|option| option.1 && !matches!(self.body, Body::Text(_))) {
            Some((option, _)) => Err(Error::usage(format!(
                "{option} is for reading a text file or a workbook, and {} is neither",
                self.origin.name
            ))),
            None => Ok(()),
        }
    }

    fn opened(data: &Data, place: &Place, expected: &[&str], rereadable: bool) -> Result<Self> {
        let origin = |name: String, unit| Arc::new(Origin::new(name, unit));
        let mut format = data.format.clone();
        let path = match place {
            Place::Memory | Place::Several(_) => {
                return Self::of_columns(&data.added, origin("the data".into(), "row"), format);
            }
            #[cfg(feature = "polars")]
            Place::Frame(frame) => {
                let frame = super::columnar::Columnar::Frame(frame.clone());
                return Self::of_columnar(frame, origin("the data frame".into(), "row"), format);
            }
            Place::Lent(frame) => {
                let heading =
                    |(name, is_numeric)| Heading::new(name, if is_numeric { Kind::Numbers } else { Kind::Text });
                let origin =
                    Arc::new(Origin { frame: Some(frame.clone()), ..Origin::new(printable(&frame.name()), "row") });
                let headings = frame.headings().into_iter().map(heading).collect();
                return Ok(Self { origin, headings, body: Body::Lent(frame.clone()), format, places: OnceLock::new() });
            }
            Place::File(path) => Some(path.as_path()),
            Place::StandardInput => None,
        };
        let name = path.map_or("standard input".into(), |path| printable(&path.display().to_string()));
        let (by_line, by_row) = (origin(name.clone(), "line"), origin(name, "row"));
        let mut source = Bytes::open(path, by_line.clone(), data.observer.clone())?;
        let mut guesses = Vec::new();
        let workbook = loop {
            match source.container()? {
                Container::Text if format.sheet.is_some() => {
                    return Err(by_line.error("⟦sheet⟧ is for xlsx, xls and ods workbooks, and this is a text file"));
                }
                Container::Text => break None,
                Container::Stata => {
                    let stata = Stata::open(source, format.encoding.as_deref(), &by_row)?;
                    let headings = stata.headings();
                    return Ok(Self {
                        headings,
                        origin: by_row,
                        body: Body::Stata(Box::new(stata)),
                        format,
                        places: OnceLock::new(),
                    });
                }
                Container::CompoundFile => break Some(source.bytes()?),
                Container::Zip => match archive::open(&mut source, &by_row)? {
                    archive::Content::Workbook(bytes) => break Some(bytes),
                    archive::Content::Table(table, name) if guesses.is_empty() => {
                        source = table;
                        guesses.push(format!("its table {}", quoted(&name)));
                    }
                    archive::Content::Table(..) => return Err(by_row.error("this zip file holds another; unpack it")),
                },
                #[cfg(feature = "polars")]
                container => {
                    let columnar = super::columnar::Columnar::open(&mut source, &container, &by_row)?;
                    return Self::of_columnar(columnar, by_row, format);
                }
                #[cfg(not(feature = "polars"))]
                Container::Parquet | Container::ArrowIpc => {
                    return Err(by_row.error(
                        "Parquet and Arrow files need the polars feature, which this build lacks; \
                         install it with `cargo install --path . --features polars`, or save the table as CSV",
                    ));
                }
            }
        };
        let (mut origin, mut stored) = (by_line, None);
        if let Some(bytes) = workbook {
            let is_for_text = format.delimiter.is_some() || format.encoding.is_some() || format.quotes.is_some();
            let not_text = "⟦delimiter⟧, ⟦encoding⟧ and ⟦quotes⟧ are for a text file, and this is a workbook";
            refuse_if(is_for_text && !matches!(data.place, Place::Several(_)), not_text)?;
            let sheet = workbook::sheet(&bytes, format.sheet.as_deref(), expected, &by_row)?;
            source = Bytes::of_bytes(sheet.outline, by_row.clone());
            (format.delimiter, format.encoding, format.quotes) = (Some('\t'), None, Some(true));
            (origin, stored) = (by_row, Some(sheet.stored));
            guesses.extend(sheet.guesses);
        }
        if rereadable {
            source.make_rereadable()?;
        }
        let text = TextReader::open(source, format.clone(), origin.clone(), expected, guesses, stored)?;
        Ok(Self {
            origin,
            headings: text.headings(),
            body: Body::Text(Box::new(text)),
            format,
            places: OnceLock::new(),
        })
    }

    fn of_columns(columns: &[(String, Column)], origin: Arc<Origin>, format: Format) -> Result<Self> {
        check_lengths(columns, &origin)?;
        let kind = |column: &Column| if matches!(column, Column::Numbers(_)) { Kind::Numbers } else { Kind::Text };
        let headings = columns.iter().map(|(name, column)| Heading::new(name.clone(), kind(column))).collect();
        let body = Body::Memory(columns.iter().map(|(_, column)| column.clone()).collect());
        Ok(Self { origin, headings, format, body, places: OnceLock::new() })
    }

    #[cfg(feature = "polars")]
    fn of_columnar(columnar: super::columnar::Columnar, origin: Arc<Origin>, format: Format) -> Result<Self> {
        Ok(Self {
            headings: columnar.headings(&origin)?,
            origin,
            format,
            body: Body::Columnar(columnar),
            places: OnceLock::new(),
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.headings.iter().map(|heading| heading.name.as_str()).filter(|name| !name.is_empty())
    }

    /// The column called exactly `name`, or else the only one that differs in case or spaces.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let loose =
            |name: &str| composed(number::trim(name)).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
        if name.is_empty() {
            return Ok(None);
        }
        let (names, repeated) = self.places.get_or_init(|| {
            let mut seen = FxHashSet::with_capacity_and_hasher(self.headings.len(), Default::default());
            let repeated = self.names().filter(|&name| !seen.insert(name)).map(String::from).collect();
            (self.headings.iter().map(|heading| heading.name.clone()).collect(), repeated)
        });
        let mut found = Vec::new();
        if repeated.contains(name) {
            found.extend((0..names.len()).filter(|&index| names[index] == name));
        } else if let Some(only) = names.place(name) {
            return Ok(Some(only));
        }
        if found.is_empty() {
            let wanted = loose(name);
            found.extend((0..self.headings.len()).filter(|&index| loose(&self.headings[index].name) == wanted));
        }
        if found.len() > 1 {
            let places = list(
                found.iter().map(|index| format!("{} (column {})", quoted(&self.headings[*index].name), index + 1)),
            );
            return Err(self
                .origin
                .error(format!("more than one column is called {}: {places}; rename all but one", quoted(name))));
        }
        Ok(found.pop())
    }

    pub fn kind_of(&self, name: &str) -> Option<Kind> {
        self.find(name).ok().flatten().map(|index| self.headings[index].kind)
    }

    pub fn has(&self, name: &str) -> bool {
        matches!(self.find(name), Ok(Some(_)))
    }

    pub fn require(&self, name: &str) -> Result<usize> {
        let problem = || format!("there is no column {}; {}", quoted(name), suggestion(name, self.names()));
        self.find(name)?.ok_or_else(|| self.explained(self.origin.error(problem())))
    }

    /// The only numeric column that is not one of `others`.
    pub fn only_numeric_column(&self, others: &[&str]) -> Result<String> {
        let taken = others.iter().filter_map(|name| self.find(name).transpose()).collect::<Result<Vec<_>>>()?;
        let free =
            self.headings.iter().enumerate().filter(|(index, heading)| {
                !taken.contains(index) && !heading.name.is_empty() && !heading.is_folder_key
            });
        let free: Vec<&Heading> = free.map(|(_, heading)| heading).collect();
        let of_kind = |kind| {
            free.iter().filter(|heading| heading.kind == kind).map(|heading| heading.name.as_str()).collect::<Vec<_>>()
        };
        let problem = match (of_kind(Kind::Numbers).as_slice(), of_kind(Kind::Unknown).as_slice(), free.as_slice()) {
            ([only], ..) | ([], [only], _) => return Ok((*only).to_owned()),
            ([], _, [only]) => return Ok(only.name.clone()),
            ([], ..) if of_kind(Kind::Text).is_empty() => "there are no data rows with numbers".to_owned(),
            ([], ..) => format!("no column holds numbers; the columns are {}", list(self.names().map(quoted))),
            (several, ..) => format!(
                "several columns hold numbers: {}; choose one with ⟦column⟧",
                list(several.iter().map(|name| quoted(name)))
            ),
        };
        Err(self.explained(self.origin.error(problem)))
    }

    /// Adds how the file was read, because a wrong guess may be the real cause.
    fn explained(&self, error: Error) -> Error {
        match &self.body {
            Body::Text(text) => text.explained(error),
            _ => error,
        }
    }

    /// Whether it is worth reading block by block, and the type of each needed column is known.
    pub fn streams(&self, needs: &[Need]) -> bool {
        let known = |need: &Need| {
            let heading = self.find(&need.name).ok().flatten().map(|index| &self.headings[index]);
            heading.is_some_and(|heading| {
                !heading.needs_whole && (need.role != Role::Any || heading.kind != Kind::Unknown)
            })
        };
        matches!(&self.body, Body::Text(text) if text.may_exceed(LARGE_BYTES)) && needs.iter().all(known)
    }

    /// Whether its rows are in the caller's memory already.
    pub fn is_in_memory(&self) -> bool {
        match &self.body {
            Body::Memory(_) | Body::Lent(_) => true,
            #[cfg(feature = "polars")]
            Body::Columnar(super::columnar::Columnar::Frame(_)) => true,
            _ => false,
        }
    }

    /// A rough number; 0 where none is known.
    pub fn expected_rows(&self) -> usize {
        if let Body::Text(text) = &self.body { text.expected_rows() } else { 0 }
    }

    /// Whether a needed column has dates whose order only the whole column can show.
    pub fn has_doubtful_dates(&self, needs: &[Need]) -> bool {
        self.format.dates.is_none()
            && needs
                .iter()
                .any(|need| matches!(self.find(&need.name), Ok(Some(index)) if self.headings[index].needs_whole))
    }

    /// Each name once, with its column and the role that serves all its uses.
    fn resolve(&self, needs: &[Need]) -> Result<(Names, Vec<Wanted>)> {
        let (mut names, mut wanted): (Vec<String>, Vec<Wanted>) = (Vec::new(), Vec::new());
        let mut places = FxHashMap::<&str, usize>::with_capacity_and_hasher(needs.len(), Default::default());
        for need in needs {
            match places.get(need.name.as_str()).copied() {
                Some(known)
                    if matches!(
                        (wanted[known].1, need.role),
                        (Role::Any, _) | (_, Role::Number) | (Role::Label, Role::Verbatim)
                    ) =>
                {
                    wanted[known].1 = need.role
                }
                Some(_) => {}
                None => {
                    wanted.push((self.require(&need.name)?, need.role));
                    places.insert(&need.name, names.len());
                    names.push(need.name.clone());
                }
            }
        }
        Ok((Names::from_iter(names), wanted))
    }

    /// Maps blocks of rows in parallel, and merges the results in the order of the file.
    pub fn fold<T: Send>(
        &mut self,
        needs: &[Need],
        map: impl Fn(Table) -> Result<T> + Sync,
        mut merge: impl FnMut(T) + Send,
    ) -> Result<Remarks> {
        let resolved = self.resolve(needs)?;
        let Body::Several(several) = &mut self.body else {
            return self.fold_resolved(needs, resolved, &map, &mut merge);
        };
        let (names, wanted) = resolved;
        let compared = compared_names(needs);
        let need = |(name, &(index, role)): (&String, &Wanted)| {
            (
                Need { is_compared: compared.contains(name.as_str()), ..Need::new(name, role) },
                self.headings[index].clone(),
            )
        };
        several.fold(&names.iter().zip(&wanted).map(need).collect::<Vec<_>>(), &map, &mut merge)
    }

    /// As [`Self::fold`], for one file or frame.
    pub(super) fn fold_one<T: Send>(
        &mut self,
        needs: &[Need],
        map: &(dyn Fn(Table) -> Result<T> + Sync),
        merge: &mut (dyn FnMut(T) + Send),
    ) -> Result<Remarks> {
        self.fold_resolved(needs, self.resolve(needs)?, map, merge)
    }

    fn fold_resolved<T: Send>(
        &mut self,
        needs: &[Need],
        (names, wanted): (Names, Vec<Wanted>),
        map: &(dyn Fn(Table) -> Result<T> + Sync),
        mut merge: &mut (dyn FnMut(T) + Send),
    ) -> Result<Remarks> {
        let compared = compared_names(needs);
        let plain = names_where(needs, |need| !need.may_be_matrix);
        let mut first_row = 0;
        let mut typed = |columns: Vec<Column>| {
            let columns =
                columns.into_iter().zip(&wanted).map(|(column, wanted)| self.format.applied_to(column, wanted.1));
            let columns: Vec<(String, Column)> = names.iter().cloned().zip(columns).collect();
            check_lengths(&columns, &self.origin)?;
            let mut table = Table::of(self.origin.clone(), columns);
            table.renumber(first_row, &self.origin);
            first_row += table.rows as u64;
            let numbers = table
                .columns
                .iter()
                .filter_map(|column| if let Column::Numbers(values) = column { Some(&**values) } else { None });
            Doubles::survey_all(&numbers.collect::<Vec<_>>());
            for ((name, column), &(_, role)) in names.iter().zip(&table.columns).zip(&wanted) {
                if matches!(column, Column::Matrix(_)) && plain.contains(name.as_str()) {
                    return Err(self.origin.misused_matrix(name));
                }
                text::check_typed_column(&table, name, column, role)?;
            }
            map(table)
        };
        let columns = match &mut self.body {
            Body::Text(text) => return text.fold(&names, &wanted, &map, &mut merge),
            Body::Several(_) => Vec::new(),
            Body::Stata(stata) => {
                let request = |(name, &(index, role)): (&String, &Wanted)| {
                    let are_compared = needs.iter().all(|need| need.name != *name || need.is_compared);
                    let as_numbers = !role.is_label() && (role != Role::Any || are_compared);
                    stata::Request { index, as_numbers, is_compared: compared.contains(name.as_str()) }
                };
                let requests: Vec<_> = names.iter().zip(&wanted).map(request).collect();
                stata.read(&requests, &self.origin, &mut |columns| typed(columns).map(&mut merge))?;
                return Ok(Remarks::default());
            }
            Body::Memory(columns) => wanted.iter().map(|&(index, _)| columns[index].clone()).collect(),
            Body::Lent(frame) => {
                let column = |(name, &(index, role)): (&String, &Wanted)| {
                    let unusable = |reason| {
                        self.origin.error(format!("the column {} {reason}", quoted(&self.headings[index].name)))
                    };
                    let lent = frame.column(index, role.is_label());
                    lent.map(|column| column.into_column(compared.contains(name.as_str()))).map_err(unusable)
                };
                names.iter().zip(&wanted).map(column).collect::<Result<_>>()?
            }
            #[cfg(feature = "polars")]
            Body::Columnar(columnar) => {
                let need = |(name, &(index, role)): (&String, &Wanted)| Need {
                    is_compared: compared.contains(name.as_str()),
                    ..Need::new(&self.headings[index].name, role)
                };
                let wanted: Vec<Need> = names.iter().zip(&wanted).map(need).collect();
                return columnar.read(&wanted, &self.origin, &mut |columns| typed(columns).map(&mut merge));
            }
        };
        typed(columns).map(merge).map(|()| Remarks::default())
    }

    /// All the rows of the needed columns.
    pub fn load(&mut self, needs: &[Need]) -> Result<(Table, Remarks)> {
        let mut rows = Gathering::default();
        let remarks = self.fold(needs, Ok, |block| rows.push(block))?;
        Ok((self.settled(rows.finish(), needs)?, remarks))
    }

    /// All the rows, with text that turns out to be numbers as numbers.
    pub fn settled(&self, table: Option<Table>, needs: &[Need]) -> Result<Table> {
        let mut table = table.filter(|table| table.rows > 0).ok_or_else(|| self.no_rows())?;
        let has_text = table.columns.iter().any(|column| matches!(column, Column::Text(_)));
        let wanted =
            if has_text || matches!(self.body, Body::Several(_)) { self.resolve(needs)?.1 } else { Vec::new() };
        for (column, (_, role)) in table.columns.iter_mut().zip(&wanted) {
            if let (Column::Text(labels), false) = (&*column, role.is_label())
                && matches!(self.body, Body::Text(_) | Body::Several(_))
                && labels.typing == Typing::Unknown
                && let Ok(values) = labels.plain_numbers()
            {
                *column = Column::Numbers(Arc::new(labels.look_up(&values).into()));
            }
        }
        // Each of several files is read as labels if the first has text, so only now can the whole column be judged.
        if matches!(self.body, Body::Several(_)) {
            for ((name, column), (_, role)) in table.columns().zip(wanted) {
                text::check_typed_column(&table, name, column, role)?;
            }
        }
        Ok(table)
    }

    /// The first rows, without using up the input.
    pub fn preview(&mut self, needs: &[Need]) -> Result<Table> {
        let (names, wanted) = self.resolve(needs)?;
        match &self.body {
            Body::Text(text) => text.preview(&names, &wanted),
            _ => Ok(self.load(needs)?.0),
        }
    }

    pub fn no_rows(&self) -> Error {
        self.explained(self.origin.error("there are no data rows"))
    }
}
