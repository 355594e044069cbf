//! Minimising a function that is written out.

use std::sync::Arc;

use crate::estimation::objective::{Function, Model};
use crate::estimation::partition::Reading;
use crate::estimation::search::Constraints;
use crate::formula::expr::{Syntax, is_constant};
use crate::inference::diagnostics::{self, Path};
use crate::inference::job::{Finished, Job};
use crate::message::{Error, Result, list, printable};
use crate::model::written::order_parameters;
use crate::options::Options;
use crate::report::result::Fit;

struct Minimisation {
    function: Function,
    source: String,
}

impl Job for Minimisation {
    fn model(&self) -> &dyn Model {
        &self.function
    }

    fn title(&self) -> String {
        format!("Minimum of {}", printable(&self.source))
    }
}

pub(super) fn job(expression: &str, options: &Options) -> Result<Arc<dyn Job>> {
    let syntax = Syntax::parse(expression)?;
    let mut names: Vec<String> =
        syntax.names(syntax.root()).into_iter().filter(|name| !is_constant(name)).map(String::from).collect();
    if names.is_empty() {
        return Err(syntax.error(syntax.root(), "this has no variable to minimise over"));
    }
    order_parameters(&mut names, options, true);
    let function = Function::new(syntax, &names)?;
    check_starts(&function, options)?;
    Ok(Arc::new(Minimisation { function, source: expression.into() }))
}

/// A function has no rows from which to find a start.
pub(super) fn check_starts(function: &dyn Model, options: &Options) -> Result<()> {
    let starts = function.parameters().iter().zip(Constraints::new(function, options)?.given);
    let unstarted = Vec::from_iter(starts.filter(|(_, given)| given.is_none()).map(|(variable, _)| &variable.name));
    match unstarted.first() {
        Some(first) => {
            Err(Error::usage(format!("minimize needs a start for {}, as in ⟦start={first}=1⟧", list(&unstarted))))
        }
        None => Ok(()),
    }
}

/// The fit, with the path as its plot.
pub(super) fn fit(job: &dyn Job, options: &Options) -> Result<Fit> {
    let model = job.model();
    let constraints = Constraints::new(model, options)?;
    let solution = job.solve(&constraints, &options.clone().trace(options.settings.trace || options.plots));
    let mut fit = job.summarise(Finished::new(&Reading::default(), &solution, &constraints, options))?;
    if options.plots {
        let path = Path::new(options.settings.method.name(), &solution);
        fit.figures =
            diagnostics::paths(model, &constraints, &[path], solution.status().is_optimum().then_some(&solution.at));
    }
    Ok(fit)
}
