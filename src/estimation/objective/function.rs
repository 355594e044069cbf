//! An expression in the parameters alone: a function to minimise, or a derived quantity.

use std::sync::Arc;

use super::reparameterisation::Scaling;
use super::{Diagnosis, Model, ObjectiveKind, Parameter, Properties, StartRequest};
use crate::family::Domain;
use crate::formula::expr::{Compiler, Derivatives, Graph, MAX_PARAMETERS, Program, Syntax};
use crate::message::{Result, number, quoted};
use crate::numeric::{Evaluation, Order};

pub(crate) struct Function {
    syntax: Syntax,
    parameters: Vec<Parameter>,
    graph: Arc<Graph>,
    properties: Properties,
    derivatives: Derivatives,
    /// By the order of the derivatives that they give.
    programs: [Program; 3],
}

impl Function {
    pub fn new(syntax: Syntax, names: &[String]) -> Result<Self> {
        if names.len() > MAX_PARAMETERS {
            return Err(
                syntax.error(syntax.root(), format!("an expression may have at most {MAX_PARAMETERS} parameters"))
            );
        }
        let mut compiler = Compiler::new(&syntax, None, names);
        let value = compiler.compile(syntax.root())?;
        let derivatives = compiler.graph.differentiate(value, names.len());
        let graph = Arc::new(compiler.graph);
        let programs = [0, 1, 2].map(|order| Program::new(&graph, derivatives.outputs(order)));
        let parameters = names.iter().map(|name| Parameter::new(name, Domain::Real)).collect();
        let properties =
            Properties { kind: ObjectiveKind::Function, has_corners: graph.has_corners(), ..Properties::default() };
        Ok(Self { parameters, properties, syntax, graph, derivatives, programs })
    }
}

impl Model for Function {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let machine = self.programs[usize::from(order.has_gradient()) + usize::from(order.has_hessian())].start(at, 1);
        let mut evaluation = Evaluation::zeros(at.len(), order).with_value(machine.get(self.derivatives.value)[0]);
        for &(i, slope) in self.derivatives.first.iter().filter(|_| order.has_gradient()) {
            evaluation.gradient[i] = machine.get(slope)[0];
        }
        for &(i, j, second) in self.derivatives.second.iter().filter(|_| order.has_hessian()) {
            (evaluation.hessian[(i, j)], evaluation.hessian[(j, i)]) = (machine.get(second)[0], machine.get(second)[0]);
        }
        evaluation
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        Vec::new()
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        Scaling::of_extremes(start)
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }
}

impl Diagnosis for Function {
    fn fault(&self, at: &[f64]) -> Option<String> {
        let (part, value) = self.graph.first_not_finite(self.derivatives.value, at, 0)?;
        Some(describe_part(&self.syntax, part, value))
    }
}

pub(super) fn describe_part(syntax: &Syntax, part: crate::formula::expr::Id, value: f64) -> String {
    format!("{} is {}", quoted(syntax.text(part)), if value.is_nan() { "undefined".into() } else { number(value) })
}
