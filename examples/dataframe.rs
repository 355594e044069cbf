//! Fits a logistic regression straight from a polars `DataFrame`. It needs `--features polars`.

use mlefit::{Data, Regression, RegressionFamily};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let frame =
        polars::df!("dose" => [1.0, 2.0, 4.0, 8.0, 16.0], "dead" => [1, 4, 9, 13, 18], "alive" => [19, 16, 11, 7, 2])?;
    let model = Regression::new("cbind(dead, alive) ~ log2(dose)").family(RegressionFamily::Binomial);
    print!("{}", model.fit(&Data::from_dataframe(&frame))?);
    Ok(())
}
