//! Where the last whole record of some bytes ends.

use memchr::{memchr, memrchr2};
use wide::u8x16;

use super::record::{Delimiter, Syntax, line_end};
use crate::numeric::kernels::vectorised;

#[derive(Debug, PartialEq)]
pub(super) struct Boundary {
    /// Just after the last line ending outside quotes; 0 if there is none.
    pub end: usize,
    pub in_quotes: bool,
}

pub(super) fn last_boundary(bytes: &[u8], syntax: Syntax) -> Boundary {
    // A final CR may be half of a CRLF.
    let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
    match (memchr(b'"', bytes), syntax.delimiter) {
        (None, _) => Some(Boundary { end: memrchr2(b'\n', b'\r', bytes).map_or(0, |last| last + 1), in_quotes: false }),
        (Some(_), Delimiter::Byte(delimiter)) if syntax.quotes => boundary_by_parity(bytes, delimiter),
        _ => None,
    }
    .unwrap_or_else(|| boundary_by_quotes(bytes, syntax))
}

vectorised! {
    /// From masks of 64 bytes at a time. `None` if a quote opens anywhere but at the very start of a cell, or a line
    /// may be a comment.
    fn boundary_by_parity(bytes: &[u8], delimiter: u8) -> Option<Boundary> {
        let (chunks, rest) = bytes.as_chunks::<64>();
        let mut last = [0; 64];
        last[..rest.len()].copy_from_slice(rest);
        // Of the byte before a chunk: all ones if it is within quotes, and a bit if a quote or a line may open after it.
        let (mut end, mut inside, mut may_open, mut ends_line, mut faults) = (0, 0u64, 1, 1, 0);
        for index in 0..=chunks.len() {
            let chunk = chunks.get(index).unwrap_or(&last);
            let [mut quotes, mut breaks, mut delimiters, mut hashes] = [0u64; 4];
            for (quarter, bytes) in chunk.as_chunks::<16>().0.iter().enumerate() {
                let places = |byte: u8| {
                    u64::from(u8x16::from_array(*bytes).simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * quarter)
                };
                (quotes, breaks) = (quotes | places(b'"'), breaks | places(b'\n') | places(b'\r'));
                (delimiters, hashes) = (delimiters | places(delimiter), hashes | places(b'#'));
            }
            let within =
                [1, 2, 4, 8, 16, 32].into_iter().fold(quotes, |parity, shift| parity ^ parity << shift) ^ inside;
            let (openers, outer_breaks) = (quotes | breaks | delimiters, breaks & !within);
            faults |= quotes & within & !(openers << 1 | may_open) | hashes & (breaks << 1 | ends_line);
            if outer_breaks != 0 {
                end = 64 * index + 64 - outer_breaks.leading_zeros() as usize;
            }
            (inside, may_open, ends_line) = ((within as i64 >> 63) as u64, openers >> 63, breaks >> 63);
        }
        (faults == 0).then_some(Boundary { end, in_quotes: inside != 0 })
    }
}

fn boundary_by_quotes(bytes: &[u8], syntax: Syntax) -> Boundary {
    let (mut end, mut outside) = (0, 0);
    loop {
        let quote = memchr(b'"', &bytes[outside..]).map(|offset| outside + offset).filter(|_| syntax.quotes);
        if let Some(offset) = memrchr2(b'\n', b'\r', &bytes[outside..quote.unwrap_or(bytes.len())]) {
            end = outside + offset + 1;
        }
        let Some(quote) = quote else { return Boundary { end, in_quotes: false } };
        outside = quote + 1;
        if syntax.comments && bytes[end] == b'#' {
            outside = line_end(bytes, quote).0;
        } else if syntax.delimiter.begins_cell(bytes, quote) {
            loop {
                let Some(offset) = memchr(b'"', &bytes[outside..]) else { return Boundary { end, in_quotes: true } };
                outside += offset + 1;
                if bytes.get(outside) != Some(&b'"') {
                    break;
                }
                outside += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SYNTAX: Syntax = Syntax { delimiter: Delimiter::Byte(b','), comments: true, quotes: true };

    proptest! {
        #![proptest_config(crate::seeded_cases(1000))]

        #[test]
        fn parity_serves_well_quoted_text_wherever_it_is_cut(text in r#"((a{0,9}|"([a,\n ]|""){0,30}")(,|\n|\r\n)){0,30}"#, cut in 0..400usize) {
            let bytes = &text.as_bytes()[..cut.min(text.len())];
            prop_assert_eq!(boundary_by_parity(bytes, b','), Some(boundary_by_quotes(bytes, SYNTAX)));
        }

        #[test]
        fn parity_is_right_or_declines(text in r#"a{0,70}([a ,"\n\r#]|,"|",|\n"){0,12}a{0,70}"#) {
            let found = boundary_by_parity(text.as_bytes(), b',');
            prop_assert!(found.is_none_or(|found| found == boundary_by_quotes(text.as_bytes(), SYNTAX)));
        }
    }
}
