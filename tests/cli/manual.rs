//! The commands that the manual and the help print must run.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use crate::support::*;

/// Runs each command in a shell, in order, in a folder that has a copy of `data/`.
fn assert_all_run(commands: &[String]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("reports")).unwrap();
    assert!(Command::new("cp").args(["-R", "data"]).arg(folder.path()).status().unwrap().success());
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    for command in commands {
        let output =
            Command::new("sh").args(["-c", command]).env("PATH", &path).current_dir(folder.path()).output().unwrap();
        let wanted = command.split_once("# exit ").map_or(0, |(_, code)| code[..1].parse().unwrap());
        assert_eq!(output.status.code(), Some(wanted), "{command}\n{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn every_command_in_the_manual_runs() {
    let pages = std::fs::read_dir("docs").unwrap().map(|page| page.unwrap().path()).chain(["README.md".into()]);
    let mut total = 0;
    for text in pages.map(|page| {
        std::fs::read_to_string(page).unwrap().replace("\\\n", " ").replace("cargo run --release --", "mlefit")
    }) {
        let lines = text.split("```sh\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines());
        let commands: Vec<String> =
            lines.filter(|line| line.starts_with("mlefit ") || line.contains("| mlefit ")).map(String::from).collect();
        assert_all_run(&commands);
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
        ["", "fit", "rank", "regress", "mle", "minimize", "compare", "predict", "completions", "man"].map(example);
    assert_all_run(
        &[&["mlefit fit gamma data/rivers.csv --format json > fit.json".into()], examples.as_slice()].concat(),
    );
    assert!(run("completions zsh").stdout.contains("--quantiles") && run("man").stdout.contains(".TH mlefit"));
}
