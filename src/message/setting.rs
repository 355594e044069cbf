//! The settings that a message speaks of, which each front end names in its own way.
//!
//! Inside the library a message marks one as `⟦keyword⟧` or `⟦keyword=value⟧`. It is worded as it leaves.

use std::fmt;
use std::sync::Arc;

macro_rules! names {
    ($($heading:literal for $group:ident { $(
        #[doc = $help:literal]
        $name:ident $(| $alias:ident)?: $kind:ty $([$placeholder:literal])?
            => $($owner:ident::$method:ident $(on $builder:ident)? $(as $call:expr)?),+;
    )+ })+) => {
        /// Each setting's keyword, and the methods that it stands for in Rust. Only a command line has a format.
        const SETTINGS: &[(&str, &[&str])] = &[
            $($((stringify!($name), &[$(concat!(stringify!($owner), "::", stringify!($method))),+]),)+)+
            ("format", &["Report::write_json"]),
        ];
    };
}

crate::keywords::with_keywords!(names);

/// A setting that a message speaks of. It prints as its name in Rust.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting<'a> {
    keyword: &'static str,
    in_rust: &'static str,
    value: Option<&'a str>,
}

impl Setting<'_> {
    /// Its name apart from any front end, such as `max_iter`.
    pub fn keyword(&self) -> &'static str {
        self.keyword
    }

    /// The value that the message suggests for it.
    pub fn value(&self) -> Option<&str> {
        self.value
    }
}

impl fmt::Display for Setting<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value {
            Some(value) if self.keyword != "format" => write!(formatter, "`{}` ({value})", self.in_rust),
            _ if self.keyword.starts_with("no_") => write!(formatter, "`{}(false)`", self.in_rust),
            _ => write!(formatter, "`{}`", self.in_rust),
        }
    }
}

/// A message as stretches of text, each followed by a setting unless it is the last.
pub(crate) fn parts(message: &str) -> Vec<(&str, Option<Setting<'_>>)> {
    let mut parts = Vec::new();
    let mut start = 0;
    for (open, mark) in message.match_indices('⟦') {
        let (Some((inside, rest)), true) = (message[open + mark.len()..].split_once('⟧'), open >= start) else {
            continue;
        };
        let (keyword, value) = inside.split_once('=').map_or((inside, None), |(keyword, value)| (keyword, Some(value)));
        if let Some(&(keyword, in_rust)) = SETTINGS.iter().find(|setting| setting.0 == keyword) {
            parts.push((&message[start..open], Some(Setting { keyword, in_rust: in_rust[0], value })));
            start = message.len() - rest.len();
        }
    }
    parts.push((&message[start..], None));
    parts
}

pub(crate) fn worded(message: &str, name: &dyn Fn(Setting) -> String) -> String {
    parts(message).into_iter().map(|(text, setting)| text.to_owned() + &setting.map_or(String::new(), name)).collect()
}

/// How the notes, warnings and messages of results name a setting.
#[derive(Clone, Default)]
pub(crate) struct Wording(Option<Arc<Namer>>);

type Namer = dyn Fn(Setting) -> String + Send + Sync;

impl fmt::Debug for Wording {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Wording").finish_non_exhaustive()
    }
}

impl Wording {
    pub fn new(name: impl Fn(Setting) -> String + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(name)))
    }

    pub fn apply<'a>(&self, messages: impl IntoIterator<Item = &'a mut String>) {
        for message in messages.into_iter().filter(|message| message.contains('⟦')) {
            *message =
                worded(message, &|setting| self.0.as_ref().map_or_else(|| setting.to_string(), |name| name(setting)));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn an_error_names_its_settings_as_its_front_end_does() {
        let error = crate::fit(crate::Family::Binomial, &[1.0]).unwrap_err();
        assert!(error.to_string().ends_with("as in `Distribution::trials` (20)"));
        assert!(
            error
                .worded(|setting| format!("{}={}", setting.keyword(), setting.value().unwrap()))
                .ends_with("as in trials=20")
        );
        assert_eq!(worded("the column ⟦x⟧", &|_| unreachable!()), "the column ⟦x⟧");
    }

    #[test]
    fn the_library_marks_only_known_settings_and_spells_no_flag() {
        fn check(path: &Path) {
            if path.ends_with("cli") || path.ends_with("setting.rs") || path.ends_with("keywords.rs") {
                return;
            }
            let Ok(source) = std::fs::read_to_string(path) else {
                return path.read_dir().unwrap().for_each(|entry| check(&entry.unwrap().path()));
            };
            let rest = worded(&source.replace("⟦{}⟧", ""), &|_| String::new());
            let spells_flag =
                SETTINGS.iter().any(|setting| rest.contains(&format!("--{}", setting.0.replace('_', "-"))));
            assert!(!rest.contains('⟦') && !spells_flag, "{}", path.display());
        }
        check(Path::new("src"));
    }
}
