use std::io::Write;

use proptest::prelude::*;

use crate::table::{Column, Data, Need, Reader, Role, Table};

fn load(bytes: &[u8], needs: &[Need], configure: impl Fn(Data) -> Data) -> crate::Result<Table> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let names: Vec<&str> = needs.iter().map(|need| need.name.as_str()).collect();
    Ok(Reader::open(&configure(Data::file(file.path())), &names, false)?.load(needs)?.0)
}

fn in_blocks_of(bytes: usize) -> impl Fn(Data) -> Data {
    move |mut data| {
        data.format.block_bytes = Some(bytes);
        data
    }
}

fn texts(table: &Table, name: &str) -> Vec<String> {
    let Column::Text(labels) = table.column(name).unwrap() else { panic!("{name} is not text") };
    labels.codes.iter().map(|&code| labels.levels.get(code as usize).cloned().unwrap_or_default()).collect()
}

fn label() -> impl Strategy<Value = String> {
    prop_oneof![4 => "[b-k]{1,9}", 2 => "\"[b-k]{1,4}\"", 1 => "\"[b-k](,|\"\"|\n|\r\n| |é|#){1,3}[b-k]\"", 1 => "[b-k]\"[b-k]", 1 => Just(String::new())]
}

fn number() -> impl Strategy<Value = String> {
    prop_oneof![6 => "-?[0-9]{1,9}\\.[0-9]{1,9}", 2 => "-?[0-9]{1,12}", 1 => "[1-9]\\.[0-9]{1,17}e-?[0-9]{1,2}", 1 => "\"[0-9]\\.[0-9]\""]
}

proptest! {
    #![proptest_config(crate::seeded_cases(40))]

    #[test]
    fn every_block_size_reads_as_the_csv_crate_does(
        rows in prop::collection::vec((label(), number(), label()), 1..8),
        ending in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        ends_with_break: bool,
    ) {
        let lines: Vec<String> = rows.iter().map(|(a, x, z)| format!("{a},{x},{z}")).collect();
        let text = format!("a,x,z{ending}{}{}", lines.join(ending), if ends_with_break { ending } else { "" });
        let want: Vec<csv::StringRecord> = csv::Reader::from_reader(text.as_bytes()).records().map(Result::unwrap).collect();
        let column = |index: usize| want.iter().map(|record| record[index].to_owned()).collect::<Vec<_>>();
        let needs = [Need::new("a", Role::Label), Need::new("x", Role::Number), Need::new("z", Role::Label)];
        for size in 1..=text.len() + 1 {
            let table = load(text.as_bytes(), &needs, in_blocks_of(size)).unwrap();
            prop_assert_eq!(texts(&table, "a"), column(0));
            prop_assert_eq!(texts(&table, "z"), column(2));
            prop_assert_eq!(table.numbers("x").unwrap().to_vec(), column(1).iter().map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>());
            let breaks_before_last: usize = lines[..lines.len() - 1].iter().map(|line| 1 + line.matches('\n').count()).sum();
            prop_assert_eq!(table.line(table.rows() - 1), 2 + breaks_before_last as u64);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded_cases(2000))]

    #[test]
    fn no_bytes_cause_a_panic(text in "(x|y|1|25|\\.|,|;|\t| |  |\"|#|-|%|é|\n|\n|\r|sep=){0,40}", size in 1usize..50) {
        if let Ok(table) = load(text.as_bytes(), &[Need::new("x", Role::Any)], in_blocks_of(size)) {
            prop_assert_eq!(table.column("x").unwrap().len(), table.rows());
        }
    }
}

#[test]
fn what_is_not_data_is_set_aside_at_every_block_size() {
    let text =
        b"Survey\n\nsite,x\na,1.5\n# it's, \"open\nb,2.5\n,\nSecond day\nsite,x\n\nc,3.5\nd,4.5\ne,5.5\nf,6.5\ng,7.5\n";
    for size in 1..=text.len() {
        let table = load(text, &[Need::new("x", Role::Number)], in_blocks_of(size)).unwrap();
        assert_eq!(table.numbers("x").unwrap()[..], [1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5], "blocks of {size}");
        assert_eq!([0, 1, 2].map(|row| table.line(row)), [4, 6, 11]);
    }
}

#[test]
fn the_first_fault_in_the_file_is_reported_whatever_the_blocks() {
    let text = format!("x\n{}oops\n{}worse\n", "1.5\n".repeat(50), "2.5\n".repeat(50));
    for size in [3, 17, 64, 1000] {
        assert_eq!(
            load(text.as_bytes(), &[Need::new("x", Role::Number)], in_blocks_of(size)).unwrap_err().line(),
            Some(52)
        );
    }
}
