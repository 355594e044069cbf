//! The commands in `tests/reference/cases/`, against the values that R gives for them.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

const FOLDER: &str = "tests/reference";

/// Follows a path such as `parameters/shape/estimate`. In a list, a step is a place or a name.
fn look_up<'a>(result: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('/').try_fold(result, |node, step| match (node.as_array(), step.parse::<usize>()) {
        (None, _) => node.get(step),
        (Some(items), Ok(place)) => items.get(place),
        (Some(items), _) => items.iter().find(|item| ["name", "group", "family"].iter().any(|key| item[key] == step)),
    })
}

fn result_of(command: &str) -> Result<String, String> {
    let ran = run_in(Path::new(FOLDER), &format!("{command} --format json"), "");
    if ran.code == Some(0) { Ok(ran.stdout) } else { Err(format!("{command}: {}", ran.stderr)) }
}

fn check(case: &Value) -> Result<(), String> {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), case["command"].as_str().unwrap().to_owned());
    for (index, fit) in case["saved"].as_array().into_iter().flatten().enumerate() {
        let file = folder.path().join(format!("{index}.json"));
        std::fs::write(&file, result_of(fit.as_str().unwrap())?).unwrap();
        command = command.replace(&format!("{{{index}}}"), &format!("\"{}\"", file.display()));
    }
    let result: Value = serde_json::from_str(&result_of(&command)?).unwrap();
    let (expected, tolerance) = (case["expect"].as_object().unwrap(), case["tolerance"].as_f64().unwrap());
    for (path, want) in expected.iter().map(|(path, want)| (path, want.as_f64().unwrap())) {
        // An estimate near 0 is judged against its standard error.
        let error = path.strip_suffix("estimate").and_then(|stem| expected.get(&format!("{stem}std_error"))?.as_f64());
        let got = look_up(&result, path).and_then(Value::as_f64);
        if !got.is_some_and(|got| (got - want).abs() <= tolerance * want.abs().max(error.unwrap_or(0.0))) {
            return Err(format!("{} {}: {path} is {got:?}, not {want}", case["command"], case["saved"]));
        }
    }
    Ok(())
}

#[test]
fn every_kind_of_model_error_and_interval_agrees_with_r() {
    let files = std::fs::read_dir(Path::new(FOLDER).join("cases")).unwrap().map(|entry| entry.unwrap().path());
    let cases: Vec<Value> = (files.filter(|file| file.extension().is_some_and(|ending| ending == "json")))
        .flat_map(|file| serde_json::from_slice::<Vec<Value>>(&std::fs::read(file).unwrap()).unwrap())
        .collect();
    assert!(cases.len() > 100, "only {} cases were found", cases.len());
    let faults: Vec<String> = cases.iter().filter_map(|case| check(case).err()).collect();
    assert!(faults.is_empty(), "{} of {} cases fail:\n{}", faults.len(), cases.len(), faults.join("\n"));
}
