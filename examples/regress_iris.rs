//! Regresses the petal length of two species of iris on their sepal length, and predicts for two new flowers.

use mlefit::{Data, Options, Regression};

fn main() -> mlefit::Result<()> {
    let iris = Data::file("data/iris.csv").filter("Species != 'setosa'");
    let fit = Regression::new("Petal.Length ~ Sepal.Length").fit(&iris)?;
    println!("{fit}");
    print!("{}", fit.predict(&Data::new().numbers("Sepal.Length", [5.5, 7.0]), &Options::new())?);
    Ok(())
}
