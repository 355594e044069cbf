//! The opening of each kind of report is read against the numbers of its result.

use serde_json::Value;

use crate::support::*;

const RELAPSE: &str = "\"Surv(months, relapsed) ~ arm";
const TRANSPLANT: &str = "data/transplant.csv --cause relapse --censor-code alive";
const IRIS: &str = "regress Petal.Length~Sepal.Length data/iris.csv";

struct Report {
    page: String,
    opening: String,
    result: Value,
    folder: tempfile::TempDir,
}

fn report(command: &str) -> Report {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    let ran = run(&format!("{command} --format json --report \"{}\"", path.display())).ends(0, &[]);
    std::fs::write(folder.path().join("fit.json"), &ran.stdout).unwrap();
    let page = std::fs::read_to_string(path).unwrap();
    let opening = page.split("class=\"conclusion\">").nth(1).unwrap().split("</p>").next().unwrap().to_owned();
    assert!(opening.ends_with('.') && opening.matches(". ").count() < 3, "{command}: {opening}");
    let first_screen = page.split("class=\"details\"").next().unwrap();
    assert_eq!(first_screen.matches("<figure").count(), usize::from(page.contains("<figure")), "{command}");
    Report { page, opening, result: ran.json(), folder }
}

impl Report {
    /// The numbers that follow some words must be those at `paths` of a result, to the digits that are shown.
    #[track_caller]
    fn says_of(&self, result: &Value, words: &str, paths: &str) -> &Self {
        let (_, rest) = self.opening.split_once(words).unwrap_or_else(|| panic!("no {words:?} in: {}", self.opening));
        let rest = rest.replace("95% interval", "");
        let mut stated = rest.split([' ', '(', ')']).map(|word| word.trim_end_matches(['.', ','])).filter_map(|word| {
            let (word, unit) = word.strip_suffix('%').map_or((word, 1.0), |digits| (digits, 0.01));
            let (digits, exponent) = word.split_once('e').unwrap_or((word, "0"));
            let decimals = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len() as i32);
            Some((
                unit * word.parse::<f64>().ok()?,
                unit * 0.501 * 10f64.powi(exponent.parse::<i32>().ok()? - decimals),
            ))
        });
        for wanted in paths.split(' ').flat_map(|path| numbers(result, path)) {
            let (value, rounding) = stated.next().unwrap();
            assert!((value - wanted).abs() <= rounding, "{value} after {words:?} is not {wanted}: {}", self.opening);
        }
        self
    }

    #[track_caller]
    fn says(&self, words: &str, paths: &str) -> &Self {
        self.says_of(&self.result, words, paths)
    }

    /// What `effects` gives for the saved fit.
    fn effects(&self, rest: &str) -> Value {
        json(&format!("effects \"{}\" {rest}", self.folder.path().join("fit.json").display()))
    }
}

fn interval(path: &str) -> String {
    format!("{path}/estimate {path}/lower {path}/upper")
}

#[test]
fn a_distribution_opens_with_its_answers() {
    report("fit gamma data/iris.csv --column Sepal.Width --gof")
        .says("shape is", &interval("parameters/0"))
        .says("rate is", &interval("parameters/1"))
        .says("Anderson-Darling", "goodness_of_fit/ad_p_value");
    report("fit gev data/flood.csv --column peak --return-periods 100")
        .says("100-year level is", &interval("return_levels/0"));
    report("fit weibull data/trial.csv --column time --event status --quantiles 0.1 --exceed 60")
        .says("10% quantile is", &interval("quantiles/0"))
        .says("exceeding 60 is", &interval("exceedances/0"));
    report("fit gamma data/iris.csv --column Petal.Length --by Species")
        .says("shape runs from", "groups/0/parameters/0/estimate groups/2/parameters/0/estimate");
    let ranking = report("rank data/rivers.csv --families gamma,burr,gev --quantiles 0.99");
    let best = ranking.result["fits"][0]["family"].as_str().unwrap();
    ranking.says(&format!("AIC is {best}, with"), "fits/0/akaike_weight");
    ranking.says("99% quantile is", &interval("averages/0/quantiles/0"));
}

#[test]
fn data_are_consistent_with_a_family_only_if_every_test_on_the_page_says_so() {
    let mut verdicts = [0; 2];
    for column in ["Sepal.Length", "Sepal.Width", "Petal.Width"] {
        for family in ["gamma", "normal", "weibull"] {
            let report = report(&format!("fit {family} data/iris.csv --column {column} --gof --resamples 199"));
            let p_values = ["ks", "cvm", "ad"].map(|test| &report.result["goodness_of_fit"][format!("{test}_p_value")]);
            let passes = p_values.iter().all(|p| p.as_f64().unwrap() > 0.05);
            assert_eq!(report.opening.contains("consistent"), passes, "{p_values:?}: {}", report.opening);
            verdicts[usize::from(passes)] += 1;
        }
    }
    assert!(verdicts[0] > 0 && verdicts[1] > 0, "{verdicts:?}");
}

#[test]
fn a_regression_opens_with_its_average_effects() {
    report(IRIS).says("the mean of Petal.Length changes on average by", &interval("parameters/1"));
    let cases = [
        ("low~smoker+age data/births.csv --family logit", "smoker is yes instead of no, the chance of low", 0),
        ("grams~day+(day|chick) data/chicks.csv", "each unit of day, the mean of grams", 0),
        ("eruptions~s(waiting) data/faithful.csv", "each unit of waiting, the mean of eruptions", 0),
        ("yield~block+fertiliser*variety data/barley.csv", "fertiliser is low instead of high, the mean of yield", 4),
        ("Species~Sepal.Length data/iris.csv --family multinomial", "the chance of the class setosa", 0),
        (
            "\"factor(Species, levels = c('setosa', 'versicolor', 'virginica')) ~ Sepal.Width\" data/iris.csv --family ordinal",
            "the chance of the class virginica",
            2,
        ),
    ];
    for (command, words, place) in cases {
        let report = report(&format!("regress {command}"));
        let effects = report.effects(command.split(' ').find(|word| word.ends_with(".csv")).unwrap());
        report.says_of(&effects, words, &interval(&format!("effects/{place}")));
    }
    report("regress low~age+weight+smoker data/births.csv --family logit --penalty lasso")
        .says("at lambda", "penalty/lambda");
    report("regress log(wage)~schooling data/wages.csv --instruments schooling~distance+tuition")
        .says("each unit of schooling", &interval("parameters/1"))
        .says("first-stage F of", "first_stage/0/statistic overidentification/p_value");
    report("regress peak~year data/flood.csv --family gev --return-periods 100 --at year=2020")
        .says("at year = 2020 is", &interval("return_levels/0"));
    report("mle response~SSmicmen(dose,top,half) data/dose.csv").says("top is", &interval("parameters/0"));
    report("minimize (x-3)^2+7 --start 0").says("a minimum of", "objective parameters/0/estimate");
}

#[test]
fn a_censored_normals_slope_is_that_of_the_latent_mean() {
    report("regress \"Surv(max(time, 20), time > 20, type = 'left') ~ age\" data/trial.csv --family normal")
        .says("the latent mean of max(time, 20) changes on average by", "parameters/1/estimate");
}

#[test]
fn survival_opens_with_its_medians_and_ratios() {
    report(&format!("survival {RELAPSE}\" data/relapse.csv"))
        .says("in control is", &interval("curves/0/median"))
        .says("alike gives", "log_rank/p_value");
    report(&format!("survival \"Surv(months, outcome) ~ arm\" {TRANSPLANT}")).says("alike gives", "gray/p_value");
    report(&format!("regress {RELAPSE} + stage\" data/relapse.csv --family cox"))
        .says("The hazard ratio is", &interval("hazard_ratios/0"))
        .says("all its terms", "proportional_hazards/2/p_value");
    report(&format!("regress \"Surv(months, outcome) ~ arm\" {TRANSPLANT} --family fine_gray"))
        .says("The subdistribution hazard ratio is", &interval("hazard_ratios/0"));
}

#[test]
fn a_hazard_ratio_within_an_interaction_says_where_it_holds() {
    let report = report(&format!("regress {RELAPSE} * stage\" data/relapse.csv --family cox"));
    assert!(!report.opening.contains("hazard ratio"), "{}", report.opening);
    report.says_of(&report.effects("data/relapse.csv --exceed 11"), "surviving past 11", &interval("effects/0"));
    let ratios =
        Vec::from_iter(report.page.split("The hazard ratio is").skip(1).map(|rest| rest.split('<').next().unwrap()));
    assert!(ratios.iter().any(|ratio| ratio.contains("treated") && ratio.contains("stage is II")), "{ratios:?}");
}

#[test]
fn a_check_has_one_p_value_on_its_page() {
    let report = report("regress eruptions~s(waiting) data/faithful.csv");
    let table =
        report.page.split("Checks of the residuals, allowing").nth(1).unwrap().split("</table>").next().unwrap();
    let verdict = report.opening.split_once("this model:").unwrap().1;
    let stated = Vec::from_iter(verdict.split("(p = ").skip(1).map(|rest| rest.split(')').next().unwrap()));
    assert!(!stated.is_empty() && stated.iter().all(|p| table.contains(&format!(">{p}<"))), "{stated:?} in {table}");
}

#[test]
fn a_comparison_opens_with_its_iterations_and_textbook_descent_arrives() {
    report(&format!("compare {IRIS} --methods newton,gd")).says("newton took", "runs/0/iterations runs/1/iterations");
    for problem in [IRIS, "fit gamma data/iris.csv --column Sepal.Width", "minimize 3*x^2+40*y^2 --start 1,1"] {
        let report = report(&format!("compare {problem} --textbook --methods newton,gd"));
        assert!(report.opening.starts_with("2 of 2 methods"), "{}", report.opening);
    }
    // The Hessian is diag(6, 80), so the largest stable step is 2/80.
    let lesson = report("compare minimize 3*x^2+40*y^2 --start 1,1 --methods gd:0.02,gd:0.03 --tol 1e-12");
    assert!(
        lesson.opening.contains("gd:textbook:0.03 became unstable") && lesson.opening.contains("descent is 0.025,")
    );
}

#[test]
fn a_report_takes_a_title_and_labels_and_names_terms_in_words() {
    let command = "regress \"low ~ factor(race, ref = 'white') + weight\" data/births.csv --family logit";
    let report = report(&format!("{command} --title \"Births <1986>\" --labels \"weight=Weight (lb)\""));
    assert!(report.page.contains("<h1>Births &lt;1986&gt;</h1>") && report.page.contains("race: black vs white"));
    assert!(report.page.contains("The effect of Weight (lb)") && !report.page.contains("<td>factor("));
    run(&format!("{command} --title Births")).ends(2, &["--report"]);
    let path = report.folder.path().join("other.html");
    run(&format!("{command} --labels height=Height --report \"{}\"", path.display())).ends(2, &["height"]);
}
