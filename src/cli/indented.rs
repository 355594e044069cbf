//! Lays out JSON for a terminal as it is written, however long it is.

use std::io::{self, Write};

pub struct Indented<W> {
    inner: W,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    has_just_opened: bool,
}

impl<W: Write> Indented<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, depth: 0, in_string: false, is_escaped: false, has_just_opened: false }
    }

    fn new_line(&mut self) -> io::Result<()> {
        write!(self.inner, "\n{:1$}", "", 2 * self.depth)
    }
}

impl<W: Write> Write for Indented<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for &byte in bytes {
            let closes = !self.in_string && matches!(byte, b'}' | b']');
            self.depth -= usize::from(closes);
            if std::mem::take(&mut self.has_just_opened) != closes {
                self.new_line()?;
            }
            self.inner.write_all(&[byte])?;
            match byte {
                _ if std::mem::take(&mut self.is_escaped) => {}
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => self.is_escaped = byte == b'\\',
                b'{' | b'[' => (self.depth, self.has_just_opened) = (self.depth + 1, true),
                b',' => self.new_line()?,
                b':' => self.inner.write_all(b" ")?,
                _ => {}
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lays_out_as_serde_does() {
        let (value, mut out) = (serde_json::json!({"a": [1, {"b": "x\",]"}, []], "c": {}}), Vec::new());
        serde_json::to_writer(Indented::new(&mut out), &value).unwrap();
        assert_eq!(out, serde_json::to_vec_pretty(&value).unwrap());
    }
}
