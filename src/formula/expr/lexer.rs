//! From text to tokens.

use std::ops::Range;

use super::syntax::{Symbol, error_at};
use crate::message::Result;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Number(f64),
    Text(String),
    Name(String),
    Symbol(Symbol),
    Assign,
    Open,
    Close,
    OpenIndex,
    CloseIndex,
    Comma,
    End,
}

/// Longer spellings come before those that they start with.
const SYMBOLS: [(&str, Symbol); 26] = [
    ("%in%", Symbol::In),
    ("%%", Symbol::Modulo),
    ("%/%", Symbol::Quotient),
    ("%", Symbol::Remainder),
    ("//", Symbol::FloorDivide),
    ("**", Symbol::Power),
    ("==", Symbol::Equal),
    ("!=", Symbol::Unequal),
    ("<>", Symbol::Unequal),
    ("<=", Symbol::AtMost),
    (">=", Symbol::AtLeast),
    ("&&", Symbol::And),
    ("||", Symbol::Or),
    ("<", Symbol::Less),
    (">", Symbol::Greater),
    ("&", Symbol::And),
    ("|", Symbol::Or),
    ("!", Symbol::Not),
    ("+", Symbol::Plus),
    ("-", Symbol::Minus),
    ("\u{2212}", Symbol::Minus),
    ("*", Symbol::Times),
    ("/", Symbol::Divide),
    ("^", Symbol::Power),
    (":", Symbol::Colon),
    ("~", Symbol::Tilde),
];
const QUOTES: [(char, char); 5] =
    [('\'', '\''), ('"', '"'), ('`', '`'), ('\u{2018}', '\u{2019}'), ('\u{201c}', '\u{201d}')];

/// Anything beyond ASCII counts, so that the combining marks of every script stay in their names.
pub(super) fn is_name_character(c: char) -> bool {
    let is_sign = ('\u{2010}'..='\u{2027}').contains(&c) || "\u{2212}×÷·≤≥≠".contains(c);
    c.is_ascii_alphanumeric() || c == '.' || c == '_' || !(c.is_ascii() || c.is_whitespace() || is_sign)
}

/// Whether a text is surely one name as it stands, which spares a table of very many columns the parsing of each.
pub(crate) fn is_plain_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !["and", "or", "not"].contains(&text)
}

pub(super) fn tokens(source: &str) -> Result<Vec<(Token, Range<usize>)>> {
    let (mut found, mut start) = (Vec::new(), 0);
    loop {
        let rest = source[start..].trim_start();
        start = source.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            found.push((Token::End, start..start));
            return Ok(found);
        };
        let (token, length) =
            next_token(rest, first).map_err(|problem| error_at(source, start..start + first.len_utf8(), problem))?;
        found.push((token, start..start + length));
        start += length;
    }
}

fn next_token(rest: &str, first: char) -> std::result::Result<(Token, usize), &'static str> {
    if let Some((spelling, symbol)) = SYMBOLS.iter().find(|(spelling, _)| rest.starts_with(spelling)) {
        return Ok((Token::Symbol(*symbol), spelling.len()));
    }
    if let Some(&(_, closing)) = QUOTES.iter().find(|(opening, _)| *opening == first) {
        let (mut text, mut characters) = (String::new(), rest.char_indices().skip(1));
        while let Some((at, character)) = characters.next() {
            match character {
                _ if character == closing => {
                    let token = if first == '`' {
                        Token::Name(text)
                    } else {
                        Token::Text(crate::table::composed(&text).into())
                    };
                    return Ok((token, at + closing.len_utf8()));
                }
                '\\' if rest[at + 1..].starts_with([closing, '\\']) => {
                    text.extend(characters.next().map(|(_, escaped)| escaped))
                }
                _ => text.push(character),
            }
        }
        return Err("this quote is never closed");
    }
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
        let parsed = fast_float2::parse_partial::<f64, _>(rest).ok().filter(|(value, _)| value.is_finite());
        let (value, length) = parsed.ok_or("this number is too large")?;
        // R marks a whole number as 2L.
        let is_marked = rest[length..].strip_prefix('L').is_some_and(|after| !after.starts_with(is_name_character));
        return Ok((Token::Number(value), length + usize::from(is_marked)));
    }
    Ok(match first {
        '(' => (Token::Open, 1),
        ')' => (Token::Close, 1),
        '[' => (Token::OpenIndex, 1),
        ']' => (Token::CloseIndex, 1),
        ',' => (Token::Comma, 1),
        '=' => (Token::Assign, 1),
        _ if is_name_character(first) => {
            let name = &rest[..rest.find(|c| !is_name_character(c)).unwrap_or(rest.len())];
            let token = match name {
                "and" => Token::Symbol(Symbol::And),
                "or" => Token::Symbol(Symbol::Or),
                "not" => Token::Symbol(Symbol::Not),
                _ => Token::Name(name.into()),
            };
            (token, name.len())
        }
        _ => return Err("this character has no meaning here; a name that holds it goes in `backticks`"),
    })
}
