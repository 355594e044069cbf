//! Compares Newton's method with BFGS and gradient descent, and saves the report as a page.

use mlefit::{Contender, Data, Distribution, Family, Method, Options};

fn main() -> mlefit::Result<()> {
    let problem = Distribution::new(Family::Gamma).on(Data::file("data/gamma_10.csv"));
    let methods = [Method::Newton, Method::Bfgs, Method::GradientDescent].map(Contender::new);
    let comparison = problem.compare(&methods, &Options::new().plots(true))?;
    let page = std::env::temp_dir().join("mlefit-comparison.html");
    comparison.report().save(&page)?;
    println!("{comparison}\nThe plots are in {}", page.display());
    Ok(())
}
