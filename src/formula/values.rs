//! An expression of a table's columns, worked out in every row.

use std::sync::Arc;

use super::design::Entries;
use super::expr::{Compiler, Program, Syntax, is_constant, is_plain_name};
use super::variable::{Encoding, Variable};
use crate::message::{Result, number, quoted};
use crate::table::{Need, Reader, Role, Table, is_missing_text};

/// An expression of a table's columns, which must be finite wherever they are not missing.
pub(crate) fn evaluate_numbers(source: &str, table: &Table, extended: bool) -> Result<Entries> {
    if is_plain_name(source) && table.find(source).is_some() {
        return Ok(table.numbers(source)?.into());
    }
    let syntax = Syntax::parse(source)?;
    if let Some(name) = syntax.as_name(syntax.root()).filter(|name| table.find(name).is_some()) {
        return Ok(Entries { high: table.numbers(name)?, low: None });
    }
    let mut compiler = Compiler::new(&syntax, Some(table), &[]);
    let output = compiler.compile(syntax.root())?;
    let graph = Arc::new(compiler.graph);
    let mut high = Program::column(&graph, output, &[], table.rows());
    if let Some(row) = high.iter().position(|value| !value.is_finite()) {
        let names = syntax.names(syntax.root()).into_iter();
        let inputs = names.filter_map(|name| Some(format!("{name} is {}", number(table.numbers(name).ok()?[row]))));
        let cause = format!("{} is not finite, because {}", quoted(source), crate::message::list(inputs));
        return Err(table.error_on(row, cause).advising("change the transform, or leave out such rows with ⟦where⟧"));
    }
    let low = (extended && graph.is_rational()).then(|| {
        let mut scratch = Vec::new();
        let part = |(row, high): (usize, &mut f64)| {
            let exact = graph.extended(output, row, &mut scratch);
            *high = exact.high;
            exact.low
        };
        Arc::new(high.iter_mut().enumerate().map(part).collect())
    });
    Ok(Entries { high: Arc::new(high.into()), low })
}

/// An expression of a table's columns, with NaN where it has no value.
pub(crate) fn evaluate_any(source: &str, table: &Table) -> Result<Vec<f64>> {
    let syntax = Syntax::parse(source)?;
    let mut compiler = Compiler::new(&syntax, Some(table), &[]);
    let output = compiler.compile(syntax.root())?;
    Ok(Program::column(&Arc::new(compiler.graph), output, &[], table.rows()))
}

/// The derivative of an expression in one of its columns.
pub(super) fn evaluate_slope(source: &str, column: &str, table: &Table) -> Result<Vec<f64>> {
    let syntax = Syntax::parse(source)?;
    let mut compiler = Compiler::new(&syntax, Some(table), &[]);
    let output = compiler.slope(syntax.root(), column)?;
    Ok(Program::column(&Arc::new(compiler.graph), output, &[0.0], table.rows()))
}

/// `source` with the constants that it takes from all the rows written in.
pub(super) fn with_constants(source: &str, table: &Table, notes: &mut Vec<String>) -> Result<String> {
    let syntax = Syntax::parse(source)?;
    let (source, more) = syntax.with_constants(&[syntax.root()], table, &[])?;
    notes.extend(more);
    Ok(source)
}

/// The columns that the subtree at `root` needs, where every name must be a column or a constant.
pub(crate) fn needs_of(syntax: &Syntax, root: crate::formula::expr::Id, reader: &Reader) -> Vec<Need> {
    let compared = syntax.names_compared_with_text(root);
    let role = |name: &str| {
        let mut texts = compared.iter().filter(|pair| pair.0 == name).map(|pair| pair.1).peekable();
        match texts.peek().is_some() {
            false => Role::Any,
            true if texts.any(|text| !text.is_empty() && is_missing_text(text)) => Role::Verbatim,
            true => Role::Label,
        }
    };
    let written = syntax.names(root).into_iter();
    let names = written.filter(|name| !is_constant(name) || reader.names().any(|column| column == *name));
    let tested = syntax.names_tested_for_missing(root);
    let is_compared = syntax.compares(root);
    let tested_in = |name| tested.contains(&name).then(|| syntax.text(root).into());
    let need = |name| Need { tested_in: tested_in(name), is_compared, ..Need::new(name, role(name)) };
    names.map(need).collect()
}

/// The columns that some variables and offsets read.
pub(crate) fn needs_of_terms<'a>(
    variables: impl Iterator<Item = &'a Variable>,
    offsets: impl Iterator<Item = &'a String>,
    reader: &Reader,
) -> Result<Vec<Need>> {
    let variables: Vec<Variable> = variables.flat_map(Variable::parts).collect();
    let sources = variables.iter().map(|variable| (&variable.source, Some(&variable.encoding)));
    let mut needs = Vec::new();
    for (source, encoding) in sources.chain(offsets.map(|offset| (offset, None))) {
        let role = if let Some(Encoding::Factor { .. }) = encoding { Role::Label } else { Role::Any };
        let may_be_matrix = matches!(encoding, Some(Encoding::Number | Encoding::Matrix { .. }));
        if is_plain_name(source) {
            needs.push(Need { may_be_matrix, ..Need::new(source, role) });
            continue;
        }
        let syntax = Syntax::parse(source)?;
        match syntax.as_name(syntax.root()) {
            Some(name) => needs.push(Need { may_be_matrix, ..Need::new(name, role) }),
            None => needs.extend(needs_of(&syntax, syntax.root(), reader)),
        }
    }
    Ok(needs)
}
