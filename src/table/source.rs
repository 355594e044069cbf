//! Opens a file or a pipe, tells what kind of container it is, and unwraps compression and encodings.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Origin;
use super::compressed::Compression;
use crate::message::{Error, Result, quoted};
use crate::progress::Observer;

pub(super) type Stream = Box<dyn Read + Send>;

/// Enough to tell a format from, and for a small input to be seen whole.
const PEEK_BYTES: usize = 1 << 16;

pub(super) enum Container {
    Text,
    Zip,
    /// Excel 97 to 2003, or a workbook with a password.
    CompoundFile,
    Parquet,
    ArrowIpc,
    Stata,
}

pub(super) trait Seekable: Read + Seek + Send {}
impl<T: Read + Seek + Send> Seekable for T {}

/// Bytes that can be read from the start once, or again and again.
pub(super) struct Bytes {
    origin: Arc<Origin>,
    head: Vec<u8>,
    rest: Rest,
    observer: Observer,
}

enum Rest {
    /// The head is all there is.
    Nothing,
    /// A file that holds the head too.
    File(File),
    Pipe(Option<Stream>),
}

fn peek(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::with_capacity(PEEK_BYTES);
    stream.take(PEEK_BYTES as u64).read_to_end(&mut head)?;
    Ok(head)
}

pub(super) fn read_error(origin: &Origin, error: &io::Error) -> Error {
    origin.error(match error.kind() {
        io::ErrorKind::NotFound => "there is no such file; check the name and the folder".to_owned(),
        io::ErrorKind::IsADirectory => "this is a folder; name a file in it".to_owned(),
        io::ErrorKind::UnexpectedEof => "the gzip data is truncated; fetch or compress the file again".to_owned(),
        io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
            format!("the data is damaged ({error}); fetch or compress the file again")
        }
        _ => format!("cannot be read: {error}"),
    })
}

impl Bytes {
    /// Opens `path`, or standard input.
    pub fn open(path: Option<&Path>, origin: Arc<Origin>, observer: Observer) -> Result<Self> {
        let open = || -> io::Result<(Vec<u8>, Rest)> {
            let mut pipe: Stream = match path.map(File::open).transpose()? {
                Some(mut file) if file.metadata()?.is_file() => return Ok((peek(&mut file)?, Rest::File(file))),
                Some(special) => Box::new(special),
                None => Box::new(io::stdin()),
            };
            let head = peek(&mut pipe)?;
            let rest = if head.len() < PEEK_BYTES { Rest::Nothing } else { Rest::Pipe(Some(pipe)) };
            Ok((head, rest))
        };
        let (head, rest) = open().map_err(|error| read_error(&origin, &error))?;
        Ok(Self { origin, head, rest, observer })
    }

    pub fn of_bytes(bytes: Vec<u8>, origin: Arc<Origin>) -> Self {
        Self { origin, head: bytes, rest: Rest::Nothing, observer: Observer::default() }
    }

    /// A source like this one, of what `stream` holds.
    pub fn copy_of(&self, stream: &mut impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        io::copy(stream, &mut file)?;
        file.rewind()?;
        let head = peek(&mut file)?;
        Ok(Self { origin: self.origin.clone(), head, rest: Rest::File(file), observer: self.observer.clone() })
    }

    pub fn bytes(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.seekable()?.read_to_end(&mut bytes).map_err(|error| read_error(&self.origin, &error))?;
        Ok(bytes)
    }

    pub fn container(&self) -> Result<Container> {
        let refuse = |what: &str, advice: &str| Err(self.origin.error(format!("this is {what}; {advice}")));
        match self.head.as_slice() {
            [b'P', b'K', 3, 4, ..] => Ok(Container::Zip),
            [b'P', b'A', b'R', b'1', 0x15, ..] => Ok(Container::Parquet),
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Ok(Container::ArrowIpc),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Ok(Container::CompoundFile),
            head if head.starts_with(b"<stata_dta>") => Ok(Container::Stata),
            // Before Stata 13, a file opened with its version, its byte order and its type.
            [102..=115, 1 | 2, 1, 0, ..] => Ok(Container::Stata),
            [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => {
                refuse("compressed with xz or bzip2", "unpack it into a pipe, and give - as the file")
            }
            _ => Ok(Container::Text),
        }
    }

    pub fn is_compressed(&self) -> bool {
        Compression::of(&self.head).is_some()
    }

    /// The size in bytes, if it is known.
    pub fn size(&self) -> Option<u64> {
        match &self.rest {
            Rest::Nothing => Some(self.head.len() as u64),
            Rest::File(file) => file.metadata().ok().map(|metadata| metadata.len()),
            Rest::Pipe(_) => None,
        }
    }

    /// Copies a pipe to a temporary file, so that it can be read more than once.
    pub fn make_rereadable(&mut self) -> Result<()> {
        if let Rest::Pipe(Some(pipe)) = &mut self.rest {
            let mut spool = || -> io::Result<File> {
                let mut file = tempfile::tempfile()?;
                io::copy(&mut self.head.as_slice().chain(&mut *pipe), &mut file)?;
                Ok(file)
            };
            let file =
                spool().map_err(|error| self.origin.error(format!("cannot be copied to a temporary file: {error}")))?;
            self.rest = Rest::File(file);
        }
        Ok(())
    }

    pub fn seekable(&mut self) -> Result<Box<dyn Seekable>> {
        Ok(match self.file()? {
            Some(file) => Box::new(file),
            None => Box::new(Cursor::new(self.head.clone())),
        })
    }

    /// The file, rewound, unless the bytes are in memory.
    pub fn file(&mut self) -> Result<Option<File>> {
        self.make_rereadable()?;
        let Rest::File(file) = &self.rest else { return Ok(None) };
        let rewound = file.try_clone().and_then(|mut file| file.rewind().map(|()| file));
        rewound.map(Some).map_err(|error| read_error(&self.origin, &error))
    }

    /// The text from its start. Unless a byte-order mark or `encoding` says otherwise, its bytes pass unchecked as UTF-8.
    pub fn text(&mut self, encoding: Option<&str>) -> Result<Stream> {
        let asked = encoding.map(encoding_named).transpose()?;
        let (total, observer) = (self.size(), self.observer.clone());
        let raw: Stream = match &mut self.rest {
            Rest::Pipe(pipe) => {
                let pipe = pipe.take().ok_or_else(|| self.origin.error("a pipe can be read only once"))?;
                Box::new(Cursor::new(self.head.clone()).chain(pipe))
            }
            _ => self.seekable()?,
        };
        let mut stream: Stream = Box::new(Counted { inner: raw, done: 0, total, observer });
        if let Some(compression) = Compression::of(&self.head) {
            stream = compression.unpacked(stream);
        }
        let mut decoder = DecodeReaderBytesBuilder::new();
        Ok(Box::new(decoder.encoding(asked).bom_override(true).strip_bom(true).utf8_passthru(true).build(stream)))
    }
}

/// Refuses the file of another statistical program by its first bytes, once any compression is undone.
pub(super) fn check_not_foreign(head: &[u8], origin: &Origin) -> Result<()> {
    const SAS: &str = "in SAS, export it with PROC EXPORT DBMS=CSV";
    const FORMATS: [(&[u8], &str, &str); 7] = [
        (b"$FL2@", "an SPSS file", "in SPSS, choose File > Export > CSV Data, or save it as a Stata file"),
        (b"$FL3@", "an SPSS file", "in SPSS, choose File > Export > CSV Data, or save it as a Stata file"),
        (b"\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81", "a SAS data set", SAS),
        (b"HEADER RECORD*******LIB", "a SAS transport file", SAS),
        (
            b"X\n\0\0\0",
            "an R object (rds)",
            "in R, export it with write.csv(readRDS(FILE), 'table.csv', row.names = FALSE)",
        ),
        (b"RDX2\n", "an R workspace (RData)", "in R, load() it and export its table with write.csv()"),
        (b"RDX3\n", "an R workspace (RData)", "in R, load() it and export its table with write.csv()"),
    ];
    match FORMATS.iter().find(|format| head.starts_with(format.0)) {
        Some((_, name, export)) => Err(origin.error(format!("this is {name}")).advising(export)),
        None => Ok(()),
    }
}

pub(super) fn encoding_named(label: &str) -> Result<&'static Encoding> {
    let spellings = [label.to_owned(), label.replace(['-', '_'], ""), label.replace('_', "-")];
    spellings.iter().find_map(|spelling| Encoding::for_label_no_replacement(spelling.as_bytes())).ok_or_else(|| {
        Error::usage(format!("unknown encoding {}; try utf-8, utf-16le, windows-1252 or shift_jis", quoted(label)))
    })
}

struct Counted {
    inner: Stream,
    done: u64,
    total: Option<u64>,
    observer: Observer,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.done += read as u64;
        self.observer.tell("reading", self.done, self.total);
        Ok(read)
    }
}
