//! Streams of gzip members and of Zstandard frames.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use super::source::Stream;

type Packed = BufReader<Stream>;

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Zstandard,
}

enum Member {
    Gzip(Box<GzDecoder<Packed>>),
    Zstandard(Box<StreamingDecoder<Packed, FrameDecoder>>),
    Between(Packed),
}

struct Members {
    compression: Compression,
    current: Option<Member>,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstandard),
            _ => None,
        }
    }

    pub fn unpacked(self, packed: Stream) -> Stream {
        let packed = BufReader::with_capacity(1 << 16, packed);
        Box::new(Members { compression: self, current: Some(Member::Between(packed)) })
    }

    /// The next member, after any of the zeros with which tape blocks are filled.
    fn member(self, mut packed: Packed) -> io::Result<Option<Member>> {
        loop {
            let bytes = packed.fill_buf()?;
            match bytes.iter().take_while(|&&byte| byte == 0).count() {
                0 if bytes.is_empty() => return Ok(None),
                0 => break,
                zeros => packed.consume(zeros),
            }
        }
        if let Self::Gzip = self {
            return Ok(Some(Member::Gzip(Box::new(GzDecoder::new(packed)))));
        }
        if let [0x50..=0x5f, ..] = packed.fill_buf()?
            && let Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) =
                FrameDecoder::new().init(&mut packed)
        {
            io::copy(&mut packed.by_ref().take(length.into()), &mut io::sink())?;
            return Ok(Some(Member::Between(packed)));
        }
        Ok(Some(Member::Zstandard(Box::new(StreamingDecoder::new(packed).map_err(damaged)?))))
    }
}

fn damaged(error: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, error.to_string())
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = match &mut self.current {
                Some(Member::Gzip(decoder)) => decoder.read(buffer)?,
                Some(Member::Zstandard(decoder)) => decoder.read(buffer).map_err(damaged)?,
                _ => 0,
            };
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let packed = match self.current.take() {
                None => return Ok(0),
                Some(Member::Between(packed)) => packed,
                Some(Member::Gzip(decoder)) => decoder.into_inner(),
                Some(Member::Zstandard(decoder)) => {
                    let (packed, frame) = decoder.into_parts();
                    if frame.get_checksum_from_data().is_some_and(|sum| Some(sum) != frame.get_calculated_checksum()) {
                        return Err(damaged("its checksum does not match"));
                    }
                    packed
                }
            };
            self.current = self.compression.member(packed)?;
        }
    }
}
