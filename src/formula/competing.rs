//! A status with several causes, of which one is the event and the others compete with it.

use super::Response;
use crate::message::{Error, Result, refuse_if};
use crate::table::Incomplete;

#[derive(Clone, Debug, Default)]
pub(crate) struct Causes {
    pub cause: Option<String>,
    /// The status of a censored row, which by default is 0.
    pub censor_code: Option<String>,
}

/// A code as an expression writes it.
fn literal(code: &str) -> String {
    match code.parse::<f64>() {
        Ok(number) if number.is_finite() => format!("({number:e})"),
        _ => format!("'{}'", code.replace('\\', "\\\\").replace('\'', "\\'")),
    }
}

impl Causes {
    /// The conditions that a row fails from the cause, and that it fails from any. `None` if no cause is named.
    pub fn conditions(&self, censoring: &Incomplete) -> Result<Option<[String; 2]>> {
        let Some(cause) = &self.cause else {
            return refuse_if(self.censor_code.is_some(), "⟦censor_code⟧ needs a ⟦cause⟧").map(|()| None);
        };
        let (Some(event), false) = (&censoring.event, censoring.is_left) else {
            return Err(Error::usage("⟦cause⟧ needs right-censored times with a status, as in Surv(time, status)"));
        };
        let status = if censoring.is_status { format!("({event})") } else { super::expr::backticked(event) };
        let [cause, censored] = [cause, self.censor_code.as_deref().unwrap_or("0")].map(literal);
        refuse_if(cause == censored, "⟦cause⟧ is the code of censoring; name that with ⟦censor_code⟧")?;
        Ok(Some([format!("{status} == {cause}"), format!("{status} != {censored}")]))
    }

    /// Makes the events of a `response` those of the cause, so that the other causes are censored.
    pub fn censor_the_others(&self, response: &mut Response) -> Result<()> {
        if let Some([of_cause, _]) = self.conditions(&response.censoring)? {
            response.censoring.event = Some(of_cause);
            response.censoring.cause.clone_from(&self.cause);
        }
        Ok(())
    }

    /// The condition that a row fails from a competing cause, for a response whose events are [those of the cause](Self::censor_the_others).
    pub fn competing(&self, censoring: &Incomplete) -> Result<String> {
        let of_cause = |cause: &String| censoring.event.as_ref()?.strip_suffix(&format!(" == {}", literal(cause)));
        let (cause, status) =
            self.cause.as_ref().and_then(|cause| Some((literal(cause), of_cause(cause)?))).ok_or_else(|| {
                Error::usage("Fine and Gray's model needs the ⟦cause⟧ whose incidence it is of, as in ⟦cause=1⟧")
            })?;
        Ok(format!("{status} != {cause} & {status} != {}", literal(self.censor_code.as_deref().unwrap_or("0"))))
    }
}
