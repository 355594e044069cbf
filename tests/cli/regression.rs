use crate::support::*;

const WEIGHTED: &str = "regress Petal.Length~Sepal.Length*Species data/iris.csv --weights Sepal.Width";

#[test]
fn iris_matches_lm() {
    let fit = json(r#"regress Petal.Length~Sepal.Length data/iris.csv --where "Species != 'setosa'""#);
    let slope =
        "parameters/1/estimate parameters/1/std_error parameters/1/statistic parameters/1/p_value parameters/1/lower";
    assert_near(
        &fit,
        slope,
        &[1.03189288112, 0.0704602658394, 14.6450324708, 2.03689979177e-26, 0.892066776725],
        1e-10,
    );
    assert_near(
        &fit,
        "sigma r_squared f_statistic log_likelihood aic bic n",
        &[
            0.464693866699,
            0.686376893324,
            214.476976070662,
            -64.246073815883,
            134.492147631767,
            142.307658189731,
            100.0,
        ],
        1e-11,
    );
}

#[test]
fn interactions_sandwiches_and_dropped_terms_match_r() {
    let fit = json(&format!("{WEIGHTED} --drop1"));
    assert_near(
        &fit,
        "parameters/*/estimate",
        &[0.878251807641, 0.11661699657, -0.524217360908, -0.264214616606, 0.542973507148, 0.632976766771],
        1e-10,
    );
    assert_eq!(fit["parameters"][5]["name"], "Sepal.Length:Speciesvirginica");
    assert_near(&fit, "term_tests/*/statistic term_tests/*/p_value", &[15.7658660706, 6.43418378874e-7], 1e-9);
    for (kind, error) in
        [("hc0", 0.080699346085), ("hc1", 0.0823634252019), ("hc2", 0.0848207201688), ("hc3", 0.0892352055069)]
    {
        assert_near(&json(&format!("{WEIGHTED} --se {kind}")), "parameters/1/std_error", &[error], 1e-9);
    }
    assert_near(
        &json("regress time~status data/trial.csv --cluster age --se hc1"),
        "parameters/*/std_error",
        &[2.73232397969, 2.73774904467],
        1e-10,
    );
}

#[test]
fn families_and_links_match_glm() {
    let cases = [
        (
            "status~age --family binomial",
            [0.088980065185, 0.0190853833141, 185.299651409, 213.265536295, 189.299651409],
        ),
        (
            "status~age --family binomial --link probit",
            [0.0515873748258, 0.0104149843114, 184.775309793, 213.265536295, 188.775309793],
        ),
        (
            "status~age --family binomial --link cloglog",
            [0.0462526292521, 0.00906511022376, 184.167970226, 213.265536295, 188.167970226],
        ),
        (
            "cbind(status+1,age%%3)~age --family binomial",
            [0.00824631262261, 0.00762247915285, 152.334310773, 153.508305995, 384.084764468],
        ),
        (
            "status~age+offset(log(time)) --family poisson",
            [0.0397801786375, 0.00680405028575, 156.841143864, 190.50813147, 470.841143864],
        ),
        (
            "time~age --family gamma --link log",
            [-0.0237517739631, 0.00377764091636, 90.2474949284, 105.376460177, 1666.38724781],
        ),
        (
            "time~age --family inverse_gaussian --link log",
            [-0.0232768086838, 0.0038101572843, 6.08190881037, 6.62790525837, 1731.25304066],
        ),
        (
            "round(time)~age --family negative_binomial",
            [-0.0237952451745, 0.00387459173636, 212.468322785, 250.167145753, 1665.75684504],
        ),
    ];
    for (model, want) in cases {
        assert_near(
            &json(&format!("regress {model} data/trial.csv")),
            "parameters/1/estimate parameters/1/std_error deviance null_deviance aic",
            &want,
            1e-6,
        );
    }
}

#[test]
fn an_exact_polynomial_comes_back_to_thirteen_digits() {
    // These are the rows of NIST's Wampler 1.
    let rows = csv("x,y", (0..=20u64).map(|x| format!("{x},{}", (0..=5).map(|power| x.pow(power)).sum::<u64>())));
    assert_near(&json_with("regress y~poly(x,5,raw=TRUE) -", rows), "parameters/*/estimate", &[1.0; 6], 1e-13);
}

#[test]
fn aliasing_is_named_and_bad_scaling_is_not_aliasing() {
    let aliased =
        run("regress Petal.Length~Sepal.Length+Sepal.Width+I(Sepal.Length-Sepal.Width) data/iris.csv --format json");
    assert!(aliased.ends(0, &["I(Sepal.Length - Sepal.Width) is aliased with Sepal.Length and Sepal.Width"]).json()["parameters"][3]["estimate"].is_null());
    let shifted = json(r#"regress Petal.Length~I(10*Sepal.Length+1e10) data/iris.csv --where "Species != 'setosa'""#);
    assert_near(&shifted, "parameters/1/estimate", &[0.103189288112], 1e-10);
}

#[test]
fn separation_is_named_and_firth_gives_the_half_counts() {
    let table = "s,f,g,noise\n0,10,a,1\n4,6,b,2\n3,7,b,5\n";
    let message = run_with("regress cbind(s,f)~g+noise - --family binomial", table)
        .ends(3, &["quasi-complete separation by g:", "--firth"])
        .stderr;
    assert!(!message.contains("noise"), "{message}");
    run_with("regress s~g - --family poisson", table).ends(3, &["separation by g", "zero counts"]);
    run("regress I(Species=='setosa')~Petal.Length data/iris.csv --family binomial --link probit")
        .ends(3, &["complete separation by Petal.Length"]);
    // In a saturated table, Firth's estimates add a half to each cell.
    let (first, second) = ((0.5f64 / 10.5).ln(), (7.5f64 / 13.5).ln());
    assert_near(
        &json_with("regress cbind(s,f)~g - --family binomial --firth", table),
        "parameters/*/estimate",
        &[first, second - first],
        1e-9,
    );
    let strong = json_with("regress cbind(s,f)~g - --family binomial --exp", "s,f,g\n1,1000000,a\n1000000,1,b\n");
    assert_near(&strong, "exponentiated/*/estimate", &[1e-6, 1e12], 1e-8);
}

#[test]
fn a_probability_of_one_under_the_log_link_is_a_boundary() {
    let fit = json_with("regress cbind(s,f)~g - --family binomial --link log", "s,f,g\n5,5,a\n8,0,b\n");
    assert_near(&fit, "parameters/*/estimate", &[0.5f64.ln(), 2f64.ln()], 1e-7);
    assert_eq!(fit["status"], "boundary");
}

#[test]
fn large_tables_take_their_own_paths_to_the_group_means() {
    // Each level has the responses level, level + 1 and level + 2 equally often.
    let rows = csv("y,g", (0..210_000).map(|row| format!("{},level{}", row % 7 + row % 3, row % 7)));
    assert_near(
        &json_with("regress y~0+g -", &rows),
        "parameters/*/estimate deviance",
        &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 140_000.0],
        1e-12,
    );
    assert_near(
        &json_with("regress y~0+g - --family poisson --exp", &rows),
        "exponentiated/*/estimate",
        &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0],
        1e-9,
    );
}

#[test]
fn what_cannot_be_fitted_is_refused_by_name() {
    run_with("regress y~id -", csv("y,id", (0..3000).map(|row| format!("{row},n{row}"))))
        .ends(1, &["the term id", "2000"]);
    run_with("regress y~x -", "x,y\n1,1e200\n2,3e200\n3,2e200\n").ends(1, &["rescale"]);
    run_with("regress y~log(x) -", "y,x\n1,1\n2,0\n3,2\n").ends(1, &["line 3", "log(x)"]);
    run_with("regress y~x -", "y,x\n1,1\n2,0\n").ends(1, &["too few rows"]);
    run("regress time~age data/trial.csv --family binomial").ends(1, &["line 2", "0 or 1"]);
    run("regress time~lg(age) data/trial.csv").ends(2, &["no function 'lg'"]);
    run("regress time~age^2 data/trial.csv").ends(2, &["I(age^2)"]);
}
