use crate::support::*;

/// Files of every released format version. They are never rewritten.
const LINEAR: &str = "tests/saved/schema-1-linear.json";
const SURVIVAL: &str = "tests/saved/schema-1-survival.json";
const GAMMA: &str = "tests/saved/schema-1-gamma.json";
const ROW: &str = "predictions/0/estimate predictions/0/lower predictions/0/upper";

#[test]
fn saved_fits_of_every_version_open_whole() {
    for file in std::fs::read_dir("tests/saved").unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let again = serde_json::to_value(mlefit::Fit::from_json(&text).unwrap()).unwrap();
        let saved: serde_json::Map<_, _> = serde_json::from_str(&text).unwrap();
        // What a migrated model holds is shown by its predictions, in tests/reference/cases/saved.R.
        let is_migrated = |key: &str| {
            key == "schema"
                || (key == "model" && ["distributional", "cox"].iter().any(|&kind| saved["model"]["kind"] == kind))
        };
        saved
            .iter()
            .filter(|pair| !is_migrated(pair.0))
            .for_each(|(key, value)| assert_eq!(&again[key], value, "{key}"));
        assert_eq!(serde_json::to_value(mlefit::Fit::from_json(&again.to_string()).unwrap()).unwrap(), again);
    }
}

#[test]
fn saved_fits_predict_as_r_does() {
    assert_near(
        &json_with(&format!("predict {LINEAR} -"), "Species,Sepal.Length\nvirginica,6\n"),
        ROW,
        &[5.11159977108, 5.00927230726, 5.2139272349],
        1e-9,
    );
    assert_near(
        &json_with(&format!("predict {SURVIVAL} - --quantile 0.5"), "age\n60\n"),
        "predictions/0/estimate predictions/0/std_error",
        &[27.1278981677, 1.4752425596],
        1e-7,
    );
    assert_near(
        &json_with(&format!("predict {GAMMA} - --quantile 0.99"), "id\n1\n2\n"),
        "predictions/*/estimate",
        &[1761.00102996; 2],
        1e-9,
    );
}

#[test]
fn a_fresh_fit_gives_prediction_intervals_and_a_row_for_each_row() {
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("fit.json");
    std::fs::write(
        &saved,
        json(r#"regress Petal.Length~poly(Sepal.Length,1) data/iris.csv --where "Species != 'setosa'""#).to_string(),
    )
    .unwrap();
    let result = json_with(&format!(r#"predict "{}" -"#, saved.display()), "Sepal.Length\n6\nNA\n\n7\n");
    assert_near(
        &result,
        &format!("{ROW} predictions/0/prediction_lower"),
        &[4.63564406515, 4.53641677779, 4.73487135251, 3.70815104867],
        1e-10,
    );
    assert_eq!(
        numbers(&result, "predictions/*/estimate").iter().map(|value| value.is_nan()).collect::<Vec<_>>(),
        [false, true, true, false]
    );
}

#[test]
fn an_unseen_level_and_a_bad_file_are_refused() {
    run_with(&format!("predict {LINEAR} -"), "Species,Sepal.Length\nsetosa,5\nvirginia,6\n")
        .ends(1, &["line 3", "'virginia'"]);
    let saved = std::fs::read_to_string(LINEAR).unwrap();
    run_with("predict - data/iris.csv", saved.replace("\"schema\":1", "\"schema\":99")).ends(1, &["newer"]);
    run_with("predict - data/iris.csv", &saved[..saved.len() / 2]).ends(1, &["damaged"]);
    run_with("predict - data/iris.csv", saved.replace("\"variable\":1", "\"variable\":7")).ends(1, &["damaged"]);
}
