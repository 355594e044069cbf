//! The floor for the benchmark: it parses every number of a plain CSV file on all cores, and checks
//! nothing. Run it with the file's path.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use rayon::prelude::*;

const BLOCK_BYTES: usize = 192 << 10;
const LONGEST_LINE: usize = 4096;

/// The sum of the numbers in the lines that begin after the first line break of a block, up to the
/// first of the next.
fn sum_block(file: &mut File, bytes: &mut Vec<u8>, block: usize) -> std::io::Result<f64> {
    bytes.clear();
    file.seek(SeekFrom::Start((block * BLOCK_BYTES) as u64))?;
    file.take((BLOCK_BYTES + LONGEST_LINE) as u64).read_to_end(bytes)?;
    let after_break = |from: usize| {
        bytes.get(from..).and_then(|rest| memchr::memchr(b'\n', rest)).map_or(bytes.len(), |at| from + at + 1)
    };
    let (mut rest, mut sum) = (&bytes[after_break(0)..after_break(BLOCK_BYTES)], 0.0);
    while let Ok((value, length)) = fast_float2::parse_partial::<f64, _>(rest) {
        sum += value;
        rest = rest.get(length + 1..).unwrap_or_default();
    }
    Ok(sum)
}

fn main() -> std::io::Result<()> {
    let Some(path) = std::env::args().skip(1).find(|argument| !argument.starts_with('-')) else { return Ok(()) };
    let blocks = (std::fs::metadata(&path)?.len() as usize).div_ceil(BLOCK_BYTES);
    let sums =
        (0..blocks).into_par_iter().map_init(Vec::new, |bytes, block| sum_block(&mut File::open(&path)?, bytes, block));
    println!("{}", sums.sum::<std::io::Result<f64>>()?);
    Ok(())
}
