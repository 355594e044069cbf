//! The `mlefit` command.

#[global_allocator]
static ALLOCATOR: mlefit::cli::BySize = mlefit::cli::BySize;

fn main() -> std::process::ExitCode {
    // Once it has freed a block this large, glibc stops handing each block's buffers back to the
    // system, only to fault them in again for the next.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(2 << 20)));
    mlefit::cli::run(std::env::args_os().collect()).into()
}
