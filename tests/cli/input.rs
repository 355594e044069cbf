use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::*;

#[test]
fn every_spelling_of_a_table_gives_the_same_mean() {
    let utf16: Vec<u8> =
        "\u{feff}x\tnote\r\n1.5\ta\r\n2.5\tb\r\n1001\tc\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(b"x\n1.5\n2.5\n1001\n").unwrap();
    let gzip = gzip.finish().unwrap();
    let tables: [&[u8]; 9] = [
        b"x;note\n1,5;a\n2,5;b\n1.001,0;c\n",
        b"sep=|\nx|note\n1.5|a\n2.5|b\n1001|c\n",
        b"Survey of 2020\n\n# in metres\nx,note\n1.5,\"a\nb\"\n\n2.5,b\nNA,b\n\"1,001.0\",c\n",
        b"\"\",\"x\"\r\"1\",1.5\r\"2\",2.5\r\"3\",1.001e3\r",
        b"1.5\n2.5\n1001\n",
        b"x     note\n1.5   a\n2.5   b\n1001  c\n",
        "Höhe,note\n€1.50,a\n€2.50,b\n€1001,c\n".as_bytes(),
        &utf16,
        &gzip,
    ];
    for table in tables {
        assert_near(&json_with("fit normal -", table), "parameters/0/estimate n", &[335.0, 3.0], 1e-14);
    }
    run_with("fit normal -", &gzip[..gzip.len() - 6]).ends(1, &["gzip"]);
}

#[test]
fn doubt_is_an_error_that_names_the_flag() {
    let doubtful = "x;y\n1,234;a\n2,345;b\n";
    run_with("fit normal -", doubtful).ends(1, &["--decimal"]);
    assert_near(&json_with("fit normal - --decimal ,", doubtful), "parameters/0/estimate", &[1.7895], 1e-14);
    run_with("fit gamma -", "x\n1\n<0.5\n2\n3\n").ends(1, &["line 3", "--interval"]);
    run_with("fit gamma - --column x", "x,y\n1,\"a\n2,b\n").ends(1, &["quote"]);
    run_with("fit gamma -", [0u8, 1, 2, 3, 0, 0, 0, 200, 7].repeat(50)).ends(1, &["binary"]);
    for spoilt in ["Length\nabout 7\n1\n2\n3\n", "x\nabc\n1\n2\n3\n", "Length\ninf\n1\n2\n3\n"] {
        run_with("fit gamma -", spoilt).ends(1, &["line 2"]);
    }
    let stray = csv(
        "y,x",
        (0..20_000).map(|row| format!("{},{}", row % 7, if row == 19_000 { "oops".into() } else { row.to_string() })),
    );
    run_with("regress y~x -", stray).ends(1, &["line 19002", "'oops'"]);
}

#[test]
fn what_is_guessed_or_dropped_is_said() {
    run_with("fit normal -", "name;x\na;1,5\nb;\nc;2,5\nTotal;4\n")
        .ends(0, &["semicolon", "decimal comma", "1 row for a missing value", "left out 1 row"]);
    assert_near(
        &json_with("fit normal - --skip 1 --no-header --na -999 --column v2", "junk\n1,2\n1,-999\n1,4\n"),
        "parameters/0/estimate dropped",
        &[3.0, 1.0],
        1e-14,
    );
    run_with("regress y~g -", "y,g\n1,north\n2,North\n3,south\n5,south\n").ends(0, &["'North' and 'north'"]);
    assert_eq!(run("fit gamma data/rivers.csv").ends(0, &[]).stderr, "");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let arguments = ["minimize", "100*(y-x^2)^2+(1-x)^2", "--start", "-1.2,1", "--method", "gd", "--trace"];
    let mut child = Command::new(BINARY).args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[cfg(feature = "polars")]
#[test]
fn parquet_arrow_and_data_frames_give_the_same_fit() {
    use polars::prelude::{IpcWriter, ParquetWriter, SerWriter, df};
    let mut frame = df!("y" => [Some(1), Some(3), None, Some(8)], "g" => ["a", "a", "b", "b"]).unwrap();
    let (mut parquet, mut arrow) = (Vec::new(), Vec::new());
    ParquetWriter::new(&mut parquet).finish(&mut frame).unwrap();
    IpcWriter::new(&mut arrow).finish(&mut frame).unwrap();
    let direct =
        serde_json::to_value(mlefit::Regression::new("y ~ g").fit(&mlefit::Data::from_dataframe(&frame)).unwrap())
            .unwrap();
    for fit in [json_with("regress y~g -", &parquet), json_with("regress y~g -", arrow), direct] {
        assert_near(&fit, "parameters/*/estimate dropped", &[2.0, 6.0, 1.0], 1e-14);
    }
    run_with("regress y~g -", &parquet[..parquet.len() - 9]).ends(1, &["cannot be read"]);
}

#[cfg(not(feature = "polars"))]
#[test]
fn parquet_without_the_feature_says_how_to_get_it() {
    run_with("fit gamma -", b"PAR1\x15\x00\x15\x00\x00\x00PAR1").ends(1, &["--features polars"]);
}
