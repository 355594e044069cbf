//! Feeds mutated input to each parser that the project wrote, and fails on a panic, a crawl or a NaN in a result.
//!
//! `cargo test` tries a few hundred inputs. `FUZZ_SECONDS=600` runs each target for that long.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use mlefit::{Data, Distribution, Family, Fit, Mle, Options, Problem, Regression};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const QUICK_INPUTS: u64 = 300;
const CRAWL: Duration = Duration::from_secs(60);

fn mutated(seeds: &[&[u8]], words: &[&str], generator: &mut impl Rng) -> Vec<u8> {
    let mut bytes = seeds.choose(generator).unwrap().to_vec();
    for _ in 0..1 << generator.random_range(0..4) {
        let start = generator.random_range(0..=bytes.len());
        let end = bytes.len().min(start + generator.random_range(0..6));
        let other = seeds.choose(generator).unwrap();
        let new = match generator.random_range(0..8) {
            0 => Vec::new(),
            1 => vec![generator.random()],
            2 => bytes[start..end].repeat(generator.random_range(2..40)),
            3 => other[generator.random_range(0..other.len())..].iter().take(20).copied().collect(),
            _ => words.choose(generator).unwrap().as_bytes().to_vec(),
        };
        bytes.splice(start..end, new);
    }
    bytes
}

/// `target` says whether the input was accepted. Some must be, or the mutations reach nothing.
fn fuzz(seeds: &[&[u8]], words: &str, target: impl Fn(&[u8]) -> bool) {
    let length = std::env::var("FUZZ_SECONDS").ok().map(|seconds| Duration::from_secs(seconds.parse().unwrap()));
    let (words, started) = (words.split('¦').collect::<Vec<_>>(), Instant::now());
    let (mut tried, mut accepted, mut finds) = (0, 0, Vec::new());
    while finds.len() < 10 && length.map_or(tried < QUICK_INPUTS, |length| started.elapsed() < length) {
        let (input, before) = (mutated(seeds, &words, &mut Xoshiro256PlusPlus::seed_from_u64(tried)), Instant::now());
        match catch_unwind(AssertUnwindSafe(|| target(&input))) {
            Ok(is_accepted) if length.is_none() || before.elapsed() < CRAWL => accepted += u64::from(is_accepted),
            _ => finds.push(input.escape_ascii().to_string()),
        }
        tried += 1;
    }
    println!("{tried} inputs, {accepted} accepted");
    assert!(finds.is_empty() && accepted > 0, "{}", finds.join("\n"));
}

fn is_sound(outcome: mlefit::Result<Fit>) -> bool {
    let Ok(fit) = outcome else { return false };
    assert!(fit.parameters().iter().filter_map(|parameter| parameter.estimate()).all(f64::is_finite));
    !fit.to_string().is_empty()
}

fn with_file(bytes: &[u8], work: impl FnOnce(Data) -> bool) -> bool {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    work(Data::file(file.path()))
}

fn normal(column: &str, data: &Data) -> bool {
    is_sound(Distribution::new(Family::Normal).column(column).fit(data))
}

#[test]
fn text_tables() {
    let seeds: [&[u8]; 6] = [
        b"Title\n\nx,y,note\n(m),(s),\n1,2.5,\"a\nb\"\n2,3.5\n3,1,c\nTotal,7,\n1) late\nSource: us, 2020\n",
        b"sep=;\nx;y\r\n1;2,5\r\n2;1.003,5\r\n3;NA\r\n4;7\r\n",
        b"\"x\" \"y\"\n\"1\" 1 2\n\"2\" 2 5\n\"3\" 4 4\n",
        b"#x  y\n#m  s\n1   2\n2   5\n4   4\n",
        b"# c\nx\ty\n5s\t8n\na\t2\nb\t5\na\t4\nb\t1\n",
        b"y\n1,5\n2\n3,25\n",
    ];
    fuzz(&seeds, ",¦;¦\t¦ ¦  ¦\"¦\"\"¦\n¦\r¦#¦x¦y¦1¦.¦é¦\u{feff}¦NA¦TOA5,¦-9999¦Note:", |bytes| {
        with_file(bytes, |data| {
            normal("y", &data.clone().fill(true).quotes(bytes.len() % 2 == 0).missing_list("-9,9"))
                | is_sound(Regression::new("y ~ .").fit(&data))
        })
    });
}

fn in_a_cell(cell: &[u8], others: &str, work: impl FnOnce(Data) -> bool) -> bool {
    with_file(&[b"x\ty\n", others.as_bytes(), cell, b"\t4\n"].concat(), |data| work(data.delimiter('\t')))
}

#[test]
fn numbers() {
    let seeds: [&[u8]; 6] =
        [b"-$1,234.50", b"(12,5 EUR)", b"1.0D+03", b"12 345.5", b"=\"0.25\"", b"123456789012.345678e-3"];
    let words = "0¦9¦.¦,¦e¦E-¦−¦+¦%¦€¦'¦\u{a0}¦(¦)¦<¦∞¦99999999999";
    fuzz(&seeds, words, |cell| in_a_cell(cell, "1\t1\n2\t2\n3\t3\n", |data| normal("x", &data)));
    // What Rust reads as a number is read as the same number.
    fuzz(&[b"0.1234", b"123456789012.345678e-3", b"-7"], "0¦1¦9¦00000¦e1¦-", |cell| {
        let Some(want) = str::from_utf8(cell).ok().and_then(|text| text.parse::<f64>().ok()) else { return false };
        (1e-100..1e100).contains(&want.abs())
            && in_a_cell(cell, "0.5\t1\n", |data| {
                let equal = data.filter(format!("x == {want:e} | y == 1"));
                assert_eq!(Distribution::new(Family::Normal).column("y").fit(&equal).unwrap().n(), Some(2.0));
                true
            })
    });
}

#[test]
fn dates() {
    let seeds: [&[u8]; 5] =
        [b"2020-02-03T12:00:00.5+01:00", b"13/02/2020 6:00 PM", b"3-Feb-20", b"March 3, 2020", b"36:15:10"];
    fuzz(&seeds, "0¦9¦-¦/¦.¦:¦ ¦T¦Z¦+¦am¦é¦Sept¦9999¦4294967296", |cell| {
        let literal = format!("x <= '{}'", String::from_utf8_lossy(cell));
        in_a_cell(cell, "2020-01-01\t1\n2021-05-06\t2\n", |data| {
            normal("yday(x) + (x - as.Date('2020-01-01'))", &data) | normal("y", &data.filter(literal))
        }) | in_a_cell(cell, "1:00\t1\n", |data| normal("x", &data))
    });
}

fn small_table() -> Data {
    let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 5.0, 6.0, 9.0]).numbers("y", [2.0, 1.0, 4.0, 4.0, 8.0, 7.0]);
    data.text("g", ["a", "b"].repeat(3)).text("d", ["2020-01-01", "2020-02-03", "2021-02-03"].repeat(2))
}

#[test]
fn expressions() {
    let seeds: [&[u8]; 7] = [
        b"y ~ poly(x, 2) + factor(g, levels = c('b')) - 1",
        b"log(y) ~ (x + g)^2 + offset(x/2)",
        b"y ~ ns(x, df = 2) + absorb(g)",
        b"y ~ a[g]*exp(-k*x)",
        b"y ~ normal(mean = a + b*month(d), sd = s)",
        b"cut(x, 2) == 'a' | !is.na(`x`) & g %in% c('a') & d - 3 > '2020-01-05'",
        b"(a - 1)^2 + ifelse(b > 0, b, -2L*b)",
    ];
    let words = "(¦)¦[¦]¦,¦+¦-¦*¦:¦^¦~¦;¦'¦`¦=¦x¦g¦d¦.¦0¦1e308¦c(¦Surv(¦mean(x)¦scale(¦year(¦dgamma(x, 2)¦é";
    let (data, options) = (small_table(), Options::new().max_iterations(3));
    fuzz(&seeds, words, |bytes| {
        let text = String::from_utf8_lossy(bytes);
        is_sound(Regression::new(&*text).on(data.clone()).fit(&options))
            | is_sound(Mle::new(&*text).on(data.clone()).fit(&options))
            | is_sound(Problem::minimize(&*text).fit(&options.clone().start_values([0.5, 0.5])))
            | normal("y", &data.clone().filter(text))
    });
}

#[test]
fn saved_fits() {
    let data = small_table();
    let fits = [
        Regression::new("y ~ poly(x, 2) + g").fit(&data),
        Regression::new("y ~ bs(x, degree = 2) + absorb(g)").fit(&data),
        Regression::new("y ~ x; shape ~ 1").distribution(Family::Weibull).fit(&data),
        Regression::new("factor(g, levels = c('a', 'b')) ~ x").family(mlefit::RegressionFamily::Ordinal).fit(&data),
        Mle::new("y ~ a[g]*x^k").fit(&data),
        Distribution::new(Family::Gamma).column("y").fit(&data),
    ];
    let saved = fits.map(|fit| serde_json::to_vec(&fit.unwrap()).unwrap());
    let words = "0¦1¦9¦-¦e300¦null¦[]¦,0¦true¦\"x\"¦18446744073709551615";
    fuzz(&saved.each_ref().map(Vec::as_slice), words, |bytes| {
        let Ok(fit) = Fit::from_json(&String::from_utf8_lossy(bytes)) else { return false };
        let _ = (fit.to_string(), mlefit::Anova::of(&[fit.clone(), fit.clone()]));
        [Options::new(), Options::new().quantiles([0.9])]
            .iter()
            .filter(|options| fit.predict(&data, options).is_ok())
            .count()
            > 0
    });
}

#[test]
fn a_parameter_in_a_date_is_refused() {
    let error = Mle::new("y ~ a + month(d - k*x)").fit(&small_table()).unwrap_err();
    assert!(error.to_string().contains("month takes a date"), "{error}");
}
