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
    let constraints = Constraints::new(&function, options)?;
    let unstarted: Vec<&String> =
        names.iter().zip(&constraints.given).filter(|(_, given)| given.is_none()).map(|(name, _)| name).collect();
    if let Some(first) = unstarted.first() {
        return Err(Error::usage(format!("minimize needs a start for {}, as in ⟦start={first}=1⟧", list(&unstarted))));
    }
    Ok(Arc::new(Minimisation { function, source: expression.into() }))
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
