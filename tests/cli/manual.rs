//! The commands that the manual and the help print must run.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use crate::support::*;

/// Runs each command in a shell, in order, in a folder that has a copy of `data/`, and returns what each printed.
fn assert_all_run(commands: &[String]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("reports")).unwrap();
    assert!(Command::new("cp").args(["-R", "data"]).arg(folder.path()).status().unwrap().success());
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let run = |command: &String| {
        let output =
            Command::new("sh").args(["-c", command]).env("PATH", &path).current_dir(folder.path()).output().unwrap();
        let wanted = command.split_once("# exit ").map_or(0, |(_, code)| code[..1].parse().unwrap());
        assert_eq!(output.status.code(), Some(wanted), "{command}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    commands.iter().map(run).collect()
}

fn page(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap().replace("\\\n", " ").replace("cargo run -- ", "mlefit ")
}

fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    text.split(&format!("```{language}\n")).skip(1).map(|block| block.split("```").next().unwrap()).collect()
}

fn commands_in(text: &str) -> Vec<String> {
    let lines = blocks(text, "sh").into_iter().flat_map(str::lines);
    lines.filter(|line| line.starts_with("mlefit ") || line.contains("| mlefit ")).map(String::from).collect()
}

/// Each number in some text, with the half of a unit in its last digit to which it may have been rounded.
fn numbers_in(text: &str) -> Vec<(f64, f64)> {
    let words = text.split(|c: char| c.is_whitespace() || "()[]=:;`".contains(c));
    let number = |word: &str| {
        let word = word.trim_end_matches(['.', ',']).replace(',', "");
        let (digits, unit) = word.strip_suffix('%').map_or((word.as_str(), 1.0), |digits| (digits, 0.01));
        let decimals = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let value: f64 = digits.parse().ok().filter(|value: &f64| value.is_finite())?;
        Some((unit * value, unit * 0.5 / 10f64.powi(decimals as i32)))
    };
    words.filter_map(number).collect()
}

#[test]
fn every_command_in_the_manual_runs() {
    let pages = std::fs::read_dir("docs").unwrap().map(|page| page.unwrap().path()).chain(["README.md".into()]);
    let mut total = 0;
    for text in pages.map(page) {
        let commands = commands_in(&text);
        let printed = assert_all_run(&commands).concat();
        // Output that a page shows is what one of its commands prints, where ... stands for lines left out.
        for line in blocks(&text, "text").into_iter().flat_map(str::lines).filter(|line| *line != "...") {
            assert!(printed.lines().any(|printed| printed.trim_end() == line), "no command prints {line:?}");
        }
        total += commands.len();
    }
    assert!(total > 30, "only {total} commands were found");
}

#[test]
fn each_commands_help_starts_with_an_example_that_runs() {
    let example = |command| {
        run(&format!("{command} --help")).stdout.lines().next().unwrap().strip_prefix("Example: ").unwrap().to_owned()
    };
    let examples =
        ["", "fit", "rank", "regress", "mle", "minimize", "compare", "predict", "survival", "completions", "man"]
            .map(example);
    assert_all_run(
        &[&["mlefit fit gamma data/rivers.csv --format json > fit.json".into()], examples.as_slice()].concat(),
    );
    let saved = [("low ~ age + weight + race", "fit"), ("low ~ age", "small"), ("low ~ age + weight", "large")];
    let saved = saved.map(|(formula, name)| {
        format!("mlefit regress '{formula}' data/births.csv --family logit --format json > {name}.json")
    });
    assert_all_run(&[&saved[..], &["effects", "means", "test", "score", "table", "anova"].map(example)].concat());
    assert!(run("completions zsh").stdout.contains("--quantiles") && run("man").stdout.contains(".TH mlefit"));
}

#[test]
fn every_number_in_a_guides_conclusion_is_printed_by_its_commands() {
    let mut total = 0;
    for guide in page("docs/guides.md").split("\n## ").skip(1) {
        let commands = commands_in(guide);
        let (question, conclusion) = guide.rsplit_once("```").unwrap();
        let known = numbers_in(&(assert_all_run(&commands).concat() + question));
        for (stated, rounding) in numbers_in(conclusion) {
            let is_printed = known.iter().any(|(value, _)| (value - stated).abs() <= rounding * (1.0 + 1e-9));
            assert!(is_printed, "{stated} is in the text, and not in the output of {commands:?}");
            total += 1;
        }
    }
    assert!(total > 15, "only {total} numbers were found");
}
