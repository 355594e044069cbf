use std::path::Path;
use std::process::Command;

use crate::support::*;

/// Its second column is called `<b>x & "y"</b>`.
const AWKWARD: &str = "y,\"<b>x & \"\"y\"\"</b>\",g\n1,1,=1+1\n3,2,=1+1\n2,3,=1+1\n5,4,a|b\n4,5,a|b\n7,6,a|b\n";

fn report(folder: &Path, name: &str, command: &str, input: &str) -> String {
    let path = folder.join(name);
    run_with(&format!(r#"{command} --report "{}""#, path.display()), input).ends(0, &[]);
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn every_kind_of_report_has_its_plots_and_fetches_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let reports: [(&str, &[&str]); 9] = [
        (
            "fit gamma data/rivers.csv",
            &[
                "fitted density",
                "distribution function",
                "Q-Q plot",
                "P-P plot",
                "95% confidence region",
                "Profile of rate",
            ],
        ),
        ("fit weibull data/trial.csv --column time --event status", &["Kaplan-Meier"]),
        ("fit lognormal data/iris.csv --interval Petal.Width,Petal.Length", &["Turnbull"]),
        ("rank data/precip.csv", &["ΔAIC", "Q-Q plot"]),
        ("fit normal data/iris.csv --column Sepal.Width --by Species", &["mean by Species"]),
        (
            "regress status~age data/trial.csv --family binomial",
            &["The band", "Coefficients", "The effect of age", "Binned residuals", "Calibration", "Cook"],
        ),
        ("regress time~age data/trial.csv", &["against fitted", "Normal Q-Q", "Scale against location"]),
        ("mle time~weibull(k,exp(a+b*age)) data/trial.csv --event status", &["median", "quantile residual"]),
        (
            "compare minimize w^4+w --start 2 --methods newton:textbook",
            &["gap to the best", "tangent", "quadratic approximation", "type=\"range\""],
        ),
    ];
    for (command, parts) in reports {
        let page = report(folder.path(), "page.html", command, "").replace("http://www.w3.org/2000/svg", "");
        parts.iter().for_each(|part| assert!(page.contains(part), "{command}: no {part}"));
        ["http", "src=", "url(", "NaN", "inf "]
            .iter()
            .for_each(|banned| assert!(!page.contains(banned), "{command}: {banned}"));
    }
}

#[test]
fn a_report_does_not_grow_with_the_rows() {
    let folder = tempfile::tempdir().unwrap();
    let rows = csv("x", (0..200_000).map(|row| (1e-3 - scattered(row, 0).ln()).to_string()));
    assert!(report(folder.path(), "large.html", "fit gamma -", &rows).len() < 400_000);
}

#[test]
fn the_users_text_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    assert!(!report(folder.path(), "page.html", "compare regress y~.-g -", AWKWARD).contains("<b>"));
    let page = report(folder.path(), "my page.md", "regress y~. -", AWKWARD);
    assert!(!page.contains("<b>") && page.contains(r"g: a\|b vs =1+1") && page.contains("(my%20page-fit.svg)"));
    assert!(
        std::fs::read_to_string(folder.path().join("my page-fit.svg"))
            .unwrap()
            .contains("&lt;b&gt;x &amp; &quot;y&quot;")
    );
    assert!(run_with("fit normal - --column y --by g --format csv", AWKWARD).stdout.contains("\n'=1+1,converged"));
}

#[test]
fn a_failed_command_leaves_an_old_report_whole() {
    let folder = tempfile::tempdir().unwrap();
    let before = report(folder.path(), "page.html", "fit gamma data/rivers.csv", "");
    run_with(&format!(r#"fit gamma - --report "{}""#, folder.path().join("page.html").display()), "x\n1\n-1\n")
        .ends(1, &[]);
    assert_eq!(std::fs::read_to_string(folder.path().join("page.html")).unwrap(), before);
    run("fit gamma data/rivers.csv --report page.pdf").ends(2, &[".html or .md"]);
    run("fit gamma data/rivers.csv --report absent/page.html").ends(1, &["folder"]);
}

/// What a script, added to the end of `page`, returns in headless Chromium.
fn in_chromium(folder: &Path, page: &str, script: &str) -> String {
    let probe = folder.join("probe.html");
    std::fs::write(
        &probe,
        page.replace("</body>", &format!("<script>document.title = (() => {{ {script} }})();</script></body>")),
    )
    .unwrap();
    let mut command = Command::new(std::env::var("CHROMIUM").unwrap_or("chromium".into()));
    command.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    // Chromium will not start its sandbox as root.
    command.args(Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n").then_some("--no-sandbox"));
    let dom = command
        .arg(format!("--user-data-dir={}", folder.join("profile").display()))
        .arg("--dump-dom")
        .arg(&probe)
        .output()
        .unwrap()
        .stdout;
    String::from_utf8(dom).unwrap().split_once("<title>").unwrap().1.split_once("</title>").unwrap().0.into()
}

#[test]
#[ignore = "needs Chromium"]
fn the_slider_steps_through_the_iterations() {
    const MOVE: &str = "const slider = document.querySelector('input'), figure = slider.closest('figure');
        slider.value = 2; slider.dispatchEvent(new Event('input'));
        const shown = kind => [...figure.querySelectorAll(`[data-${kind}]`)].filter(g => getComputedStyle(g).display != 'none').map(g => g.dataset[kind]);
        const labels = [...figure.querySelectorAll('text')].map(text => text.textContent);
        return [slider.hidden, shown('at'), shown('from'), document.querySelectorAll('b').length,
            labels.some(label => label.includes('<b>x & \"y\"</b>')), figure.querySelector('output').textContent].join(' | ');";
    let folder = tempfile::tempdir().unwrap();
    let paths = report(folder.path(), "paths.html", "compare regress y~.-g - --methods newton,gd", AWKWARD);
    let seen = in_chromium(folder.path(), &paths, MOVE);
    assert!(seen.starts_with("false | 2 | 0,1,2 | 0 | true | Iteration 2."), "{seen}");
    // Newton's step for w⁴ is to 2w/3.
    let tangents = report(folder.path(), "tangents.html", "minimize w^4 --start 9 --textbook", "");
    let seen = in_chromium(folder.path(), &tangents, MOVE);
    assert!(
        seen.contains("Iteration 2: w = 4, value 256, slope 256, curvature 192; the step goes to 2.66667"),
        "{seen}"
    );
}
