//! Saving a report and its plots, without losing any file that is already there.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::plot::{Figure, SVG_OPENING};
use super::{Report, html, markdown};
use crate::message::{Error, ErrorKind, Result, printable};

impl Report<'_> {
    /// Checks that [`save`](Self::save) can be expected to work, so that no long fit is wasted.
    ///
    /// # Errors
    /// If the name ends in neither `.html` nor `.md`, or its folder does not exist.
    pub fn check_path(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if !has_extension(path, &["html", "htm", "md", "markdown"]) {
            let cause = format!("a report's name must end in .html or .md, and {} does not", shown(path));
            return Err(Error::usage(cause));
        }
        if folder_of(path).is_dir() {
            Ok(())
        } else {
            Err(Error::data(format!("cannot write {}: its folder does not exist; create it first", shown(path))))
        }
    }

    /// Writes `NAME.html`, or `NAME.md` with its plots beside it as `NAME-*.svg`. No file is replaced
    /// until all have been written in full. A plot takes another name rather than replace a picture that is no report's.
    ///
    /// # Errors
    /// As [`check_path`](Self::check_path), or if a file cannot be written, a failed fit would replace one, or a label stands for nothing.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        Self::check_path(path)?;
        if !self.0.has_result() && path.exists() {
            let message = format!("{} was left as it is, since there is no result to report", shown(path));
            return Err(Error::new(ErrorKind::NoResult, message));
        }
        let (document, figures, labelling) = self.whole();
        labelling.or_else(|error| if self.0.has_result() { Err(error) } else { Ok(()) })?;
        if has_extension(path, &["html", "htm"]) {
            return write_all(vec![(path.into(), html::render(&document, &figures))]);
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut named: Vec<(String, &Figure)> = Vec::new();
        for figure in &figures {
            let name = |number: usize| match number {
                1 => format!("{stem}-{}.svg", figure.slug),
                _ => format!("{stem}-{}-{number}.svg", figure.slug),
            };
            let is_free =
                |name: &String| named.iter().all(|taken| taken.0 != *name) && may_replace(&path.with_file_name(name));
            named.extend((1..).map(name).find(is_free).map(|name| (name, figure)));
        }
        let pictures = named.iter().map(|(name, figure)| (path.with_file_name(name), figure.svg(false) + "\n"));
        write_all(pictures.chain([(path.into(), markdown::render(&document, &named))]).collect())
    }
}

/// Whether a plot may be written at `path`: nothing is there, or an earlier report's plot.
fn may_replace(path: &Path) -> bool {
    path.symlink_metadata().is_err()
        || std::fs::read(path).is_ok_and(|picture| picture.starts_with(SVG_OPENING.as_bytes()))
}

fn has_extension(path: &Path, choices: &[&str]) -> bool {
    path.extension().is_some_and(|extension| choices.iter().any(|choice| extension.eq_ignore_ascii_case(choice)))
}

fn shown(path: &Path) -> String {
    printable(&path.display().to_string())
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where any symbolic links lead, whether or not a file is there yet.
fn followed(path: PathBuf) -> PathBuf {
    let target = |path: &PathBuf| path.read_link().ok().map(|target| folder_of(path).join(target));
    std::iter::successors(Some(path), target).take(40).last().unwrap_or_default()
}

fn write_all(files: Vec<(PathBuf, String)>) -> Result<()> {
    let failed =
        |path: &Path, error: std::io::Error| Error::data(format!("cannot write {}: {}", shown(path), error.kind()));
    let mut builder = tempfile::Builder::new();
    // A temporary file is private by default, and a report should be like any other new file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    // A link is written through, and a file that is replaced keeps its mode.
    let files: Vec<(PathBuf, String)> = files.into_iter().map(|(path, content)| (followed(path), content)).collect();
    let draft = |(path, content): &(PathBuf, String)| {
        let write = || {
            let mut file = builder.tempfile_in(folder_of(path))?;
            if let Ok(old) = path.metadata() {
                file.as_file().set_permissions(old.permissions())?;
            }
            file.write_all(content.as_bytes()).map(|()| file)
        };
        write().map_err(|error| failed(path, error))
    };
    let drafts = files.iter().map(draft).collect::<Result<Vec<_>>>()?;
    drafts
        .into_iter()
        .zip(&files)
        .try_for_each(|(draft, (path, _))| draft.persist(path).map(drop).map_err(|error| failed(path, error.error)))
}
