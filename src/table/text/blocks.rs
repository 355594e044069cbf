//! Cuts a stream into blocks of whole records, and runs them through threads in order.
//!
//! The cuts depend only on the bytes, so results do not depend on threads or on how a pipe delivers.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use memchr::{memchr, memchr_iter};

use super::boundary::last_boundary;
use super::record::Syntax;
use super::{MAX_RECORD_BYTES, too_long};
use crate::message::{Error, Result};
use crate::numeric::parallel::locked;
use crate::table::Origin;
use crate::table::source::{Stream, read_error};

/// Spare bytes after a block, so that it can be read in whole words and vectors.
pub(super) const PADDING: usize = 80;

#[derive(Default)]
pub(super) struct Block {
    buffer: Vec<u8>,
    length: usize,
    pub first_line: u64,
    pub lines: u64,
    pub has_quotes: bool,
    /// Whether any quotes are part of their cells, which the fast path does not allow for.
    pub has_plain_quotes: bool,
    pub has_returns: bool,
}

impl Block {
    /// The whole records at the start of `bytes`.
    pub fn of_whole_records(bytes: &[u8], first_line: u64, syntax: Syntax) -> Self {
        let mut block = Self { buffer: [bytes, &[0; PADDING]].concat(), ..Self::default() };
        block.seal(last_boundary(bytes, syntax).end, first_line, syntax);
        block
    }

    fn seal(&mut self, length: usize, first_line: u64, syntax: Syntax) {
        let bytes = &self.buffer[..length];
        let special = memchr::memchr2(b'"', b'\r', bytes).map_or(&[][..], |first| &bytes[first..]);
        (self.has_quotes, self.has_returns) = (memchr(b'"', special).is_some(), memchr(b'\r', special).is_some());
        self.has_plain_quotes = self.has_quotes && !syntax.quotes;
        self.lines = if self.has_returns { count_lines(bytes) } else { memchr_iter(b'\n', bytes).count() as u64 };
        (self.length, self.first_line) = (length, first_line);
        self.buffer[length..length + PADDING].fill(0);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn padded(&self) -> &[u8] {
        &self.buffer[..self.length + PADDING]
    }
}

/// The line endings in `bytes`, where CRLF counts once.
pub(super) fn count_lines(bytes: &[u8]) -> u64 {
    let Some((&last, _)) = bytes.split_last() else { return 0 };
    let ends = |(&byte, &next): (&u8, &u8)| u8::from((byte == b'\n') | ((byte == b'\r') & (next != b'\n')));
    let chunks = bytes.chunks(128).zip(bytes[1..].chunks(128));
    let counts = chunks.map(|(bytes, next)| u64::from(bytes.iter().zip(next).map(ends).sum::<u8>()));
    counts.sum::<u64>() + u64::from(last == b'\n' || last == b'\r')
}

pub(super) fn unclosed_quote(origin: &Origin, line: u64) -> Error {
    let cause = "a quote opens here and is never closed; close it, write a quote inside a quoted cell as \"\", or give ⟦no_quotes⟧";
    origin.error_on(line, cause)
}

pub(super) struct Splitter {
    stream: Stream,
    /// Bytes that have been read and belong to later blocks.
    pending: Vec<u8>,
    line: u64,
    block_bytes: usize,
    syntax: Syntax,
    origin: Arc<Origin>,
    handed_out: usize,
    finished: bool,
}

impl Splitter {
    pub fn new(
        stream: Stream,
        pending: Vec<u8>,
        line: u64,
        block_bytes: usize,
        syntax: Syntax,
        origin: Arc<Origin>,
    ) -> Self {
        Self { stream, pending, line, block_bytes, syntax, origin, handed_out: 0, finished: false }
    }

    /// Fills `buffer[filled..wanted]` as far as the input goes, and returns how far that is.
    fn fill(&mut self, buffer: &mut Vec<u8>, mut filled: usize, wanted: usize) -> Result<usize> {
        buffer.resize(buffer.len().max(wanted + 1 + PADDING), 0);
        let reused = self.pending.len().min(wanted - filled);
        buffer[filled..filled + reused].copy_from_slice(&self.pending[..reused]);
        self.pending.drain(..reused);
        filled += reused;
        while filled < wanted {
            match self.stream.read(&mut buffer[filled..wanted]) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(read_error(&self.origin, &error)),
            }
        }
        Ok(filled)
    }

    fn cut(&mut self, block: &mut Block) -> Result<()> {
        let (mut filled, mut wanted) = (0, self.block_bytes);
        let length = loop {
            filled = self.fill(&mut block.buffer, filled, wanted)?;
            if filled < wanted {
                self.finished = true;
                let unterminated = filled > 0 && !matches!(block.buffer[filled - 1], b'\n' | b'\r');
                block.buffer[filled] = b'\n';
                break filled + usize::from(unterminated);
            }
            let boundary = last_boundary(&block.buffer[..filled], self.syntax);
            if boundary.end > 0 {
                self.pending.splice(0..0, block.buffer[boundary.end..filled].iter().copied());
                break boundary.end;
            }
            if filled > MAX_RECORD_BYTES {
                let fault = if boundary.in_quotes { unclosed_quote } else { too_long };
                return Err(fault(&self.origin, self.line));
            }
            wanted = (2 * wanted).min(MAX_RECORD_BYTES + 1);
        };
        block.seal(length, self.line, self.syntax);
        self.line += block.lines;
        Ok(())
    }

    /// Puts the next block in `block`, and gives its number.
    fn next(&mut self, block: &mut Block) -> Option<(usize, Result<()>)> {
        if self.finished {
            return None;
        }
        let outcome = self.cut(block);
        self.finished |= outcome.is_err();
        self.handed_out += 1;
        Some((self.handed_out - 1, outcome))
    }
}

/// Finished blocks that wait for their turn to be merged.
struct Queue<T> {
    waiting: BTreeMap<usize, Result<T>>,
    next: usize,
    /// Whether some thread is merging now, and will see to whatever arrives meanwhile.
    busy: bool,
    failure: Option<Error>,
    stopped: bool,
}

/// Lets the other workers go if this one unwinds, so that a panic cannot become a hang.
struct StopOnPanic<'a, T>(&'a Mutex<Queue<T>>, &'a Condvar);

impl<T> Drop for StopOnPanic<'_, T> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            locked(self.0).stopped = true;
            self.1.notify_all();
        }
    }
}

/// Runs `work` on every block and `merge` on the results in order. The error that comes first in
/// the file is the one returned.
pub(super) fn process<S: Default, T: Send>(
    splitter: Splitter,
    in_parallel: bool,
    work: &(impl Fn(&Block, &mut S) -> Result<T> + Sync),
    merge: &mut (impl FnMut(T) + Send),
) -> Result<()> {
    let threads = if in_parallel { crate::numeric::parallel::threads() } else { 1 };
    let queue = Mutex::new(Queue { waiting: BTreeMap::new(), next: 0, busy: false, failure: None, stopped: false });
    let (splitter, merge, room) = (Mutex::new(splitter), Mutex::new(merge), Condvar::new());
    let worker = || {
        let _guard = StopOnPanic(&queue, &room);
        let (mut block, mut scratch) = (Block::default(), S::default());
        loop {
            let Some((number, cut)) = locked(&splitter).next(&mut block) else { return };
            let result = cut.and_then(|()| work(&block, &mut scratch));
            let mut state = locked(&queue);
            state.waiting.insert(number, result);
            while !state.busy && !state.stopped {
                let next = state.next;
                match state.waiting.remove(&next) {
                    None => break,
                    Some(Err(error)) => (state.failure, state.stopped) = (Some(error), true),
                    Some(Ok(result)) => {
                        state.busy = true;
                        drop(state);
                        locked(&merge)(result);
                        state = locked(&queue);
                        (state.busy, state.next) = (false, next + 1);
                    }
                }
                room.notify_all();
            }
            // Waiting here keeps memory bounded when one thread falls behind.
            let state = room.wait_while(state, |state| !state.stopped && state.waiting.len() > 2 * threads);
            if state.unwrap_or_else(PoisonError::into_inner).stopped {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // If no more threads can be had, those that exist do all the work.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || {
                crate::supervision::work_alone();
                worker()
            });
        }
        worker();
    });
    locked(&queue).failure.take().map_or(Ok(()), Err)
}
