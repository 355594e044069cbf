//! The shape of the source.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The text of a module's files, without comments or tests.
fn code_of(path: &Path) -> String {
    if path.is_dir() {
        return std::fs::read_dir(path).unwrap().map(|entry| code_of(&entry.unwrap().path())).collect();
    }
    let text = if path.ends_with("tests.rs") { String::new() } else { std::fs::read_to_string(path).unwrap() };
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    code.lines().map(|line| line.split("//").next().unwrap().to_owned() + "\n").collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The first name after each `crate::`, or every name within its braces.
fn imported(code: &str) -> impl Iterator<Item = &str> {
    code.split("crate::").skip(1).flat_map(|rest| match rest.starts_with('{') {
        true => words(rest.split(';').next().unwrap()).collect::<Vec<_>>(),
        false => words(rest).take(1).collect(),
    })
}

/// The modules that are left once those which import nothing that is left have been taken away, again and again.
fn in_or_above_a_circle(mut imports: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    loop {
        let left: BTreeSet<String> = imports.keys().cloned().collect();
        imports.retain(|module, used| used.iter().any(|other| other != module && left.contains(other)));
        if imports.len() == left.len() {
            return imports.into_keys().collect();
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    // A name that the root exports again counts for the module that it comes from.
    let root = code_of(Path::new("src/lib.rs"));
    let exports = root.split("pub use ").skip(1).map(|rest| words(rest.split(';').next().unwrap()).collect::<Vec<_>>());
    let owners: BTreeMap<&str, &str> =
        exports.flat_map(|names| names.clone().into_iter().map(move |name| (name, names[0]))).collect();
    let mut imports = BTreeMap::new();
    for path in std::fs::read_dir("src").unwrap().map(|entry| entry.unwrap().path()) {
        let code = code_of(&path);
        let used = imported(&code).map(|name| owners.get(name).unwrap_or(&name).to_string()).collect();
        imports.insert(path.file_stem().unwrap().to_string_lossy().into_owned(), used);
    }
    assert!(in_or_above_a_circle(imports.clone()).is_empty(), "{:?}", in_or_above_a_circle(imports));

    // The check must be able to fail.
    imports.get_mut("numeric").unwrap().insert("api".into());
    assert!(in_or_above_a_circle(imports).contains(&"model".to_owned()));
}
