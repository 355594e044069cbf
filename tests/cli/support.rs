//! Running the binary and judging what it prints.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_mlefit");

pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run_with(line: &str, input: impl AsRef<[u8]>) -> Ran {
    run_in(Path::new("."), line, input)
}

/// Arguments are separated by spaces, except within double quotes.
pub fn run_in(folder: &Path, line: &str, input: impl AsRef<[u8]>) -> Ran {
    let arguments = line
        .split('"')
        .enumerate()
        .flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() });
    let mut child = Command::new(BINARY)
        .args(arguments)
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    // The binary may stop reading early, which is no fault of the test.
    std::thread::spawn(move || stdin.write_all(&input).is_ok());
    let output = child.wait_with_output().unwrap();
    Ran {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn run(line: &str) -> Ran {
    run_with(line, "")
}

#[track_caller]
pub fn json_with(line: &str, input: impl AsRef<[u8]>) -> Value {
    run_with(&format!("{line} --format json"), input).ends(0, &[]).json()
}

#[track_caller]
pub fn json(line: &str) -> Value {
    json_with(line, "")
}

impl Ran {
    #[track_caller]
    pub fn ends(self, code: i32, words: &[&str]) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        words.iter().for_each(|word| assert!(self.stderr.contains(word), "no {word:?} in: {}", self.stderr));
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// The numbers at a path such as `parameters/*/estimate`, where `*` is every item of a list.
pub fn numbers(value: &Value, path: &str) -> Vec<f64> {
    let (step, rest) = path.split_once('/').unwrap_or((path, ""));
    match (step, step.parse::<usize>()) {
        ("", _) => vec![value.as_f64().unwrap_or(f64::NAN)],
        ("*", _) => value.as_array().unwrap().iter().flat_map(|item| numbers(item, rest)).collect(),
        (_, Ok(index)) => numbers(&value[index], rest),
        _ => numbers(&value[step], rest),
    }
}

/// `paths` are separated by spaces.
#[track_caller]
pub fn assert_near(value: &Value, paths: &str, want: &[f64], relative: f64) {
    let got: Vec<f64> = paths.split(' ').flat_map(|path| numbers(value, path)).collect();
    let agrees =
        got.len() == want.len() && got.iter().zip(want).all(|(got, want)| (got - want).abs() <= relative * want.abs());
    assert!(agrees, "{paths}: got {got:?}, want {want:?}");
}

pub fn csv(header: &str, rows: impl IntoIterator<Item = String>) -> String {
    [header.to_owned()].into_iter().chain(rows).map(|line| line + "\n").collect()
}

/// Numbers spread evenly between 0 and 1, in no simple order.
pub fn scattered(index: usize, stream: usize) -> f64 {
    ((index + 1) as f64 * [2.0f64, 3.0, 5.0, 7.0][stream].sqrt()).fract()
}
