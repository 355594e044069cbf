//! Flags that shape a result or its groups. Expected numbers are from closed forms.

use crate::support::*;

#[test]
fn by_takes_each_combination_of_several_columns() {
    let rows = "y,a,b\n1,p,u\n3,p,u\n10,p,v\n14,p,v\n5,q,u\n9,q,u\n";
    assert_near(
        &json_with("fit normal - --column y --by a,b", rows),
        "groups/*/parameters/0/estimate",
        &[2.0, 12.0, 7.0],
        1e-12,
    );
}

#[test]
fn contrasts_that_sum_to_zero_are_about_the_mean_of_the_levels() {
    let rows = "y,g\n1,a\n3,a\n4,b\n6,b\n10,c\n11,c\n12,c\n";
    assert_near(&json_with("regress \"y ~ C(g, Sum)\" -", rows), "parameters/*/estimate", &[6.0, -4.0, -1.0], 1e-12);
}

#[test]
fn survival_given_survival_so_far_is_a_ratio_of_chances() {
    let predict =
        |flags: &str| json_with(&format!("predict tests/saved/schema-1-survival.json - {flags}"), "age\n60\n");
    let chances = numbers(&predict("--exceed 12,36"), "predictions/*/estimate");
    assert_near(&predict("--exceed 36 --given 12"), "predictions/0/estimate", &[chances[1] / chances[0]], 1e-12);
    let bare = predict("--exceed 12,36 --no-intervals");
    assert_near(&bare, "predictions/*/estimate", &chances, 1e-12);
    assert!(bare["predictions"][0]["lower"].is_null());
}

#[test]
fn a_known_groups_prediction_has_an_interval_from_a_fit_with_level_errors() {
    let rows = "day,chick\n10,1\n";
    let known =
        numbers(&json_with("predict tests/saved/schema-3-level-errors.json -", rows), "predictions/0/std_error");
    let average = json_with("predict tests/saved/schema-3-level-errors.json - --population", rows);
    // Twelve weighings with a residual sd of 28.3 tell a chick's mean to a little better than 28.3/√12.
    assert!((7.5..8.2).contains(&known[0]) && numbers(&average, "predictions/0/std_error")[0] < known[0], "{known:?}");
}
