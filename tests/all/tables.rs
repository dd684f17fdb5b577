//! CSV and TSV, saved in every way that people save them.

use std::fs;

use feedbacknets::prelude::*;

use crate::{layouts::assert_warned, support::*};

const CLEAN: &str =
    "größe,weight,kind\n1.5,-20,Äpfel\n2.25,1000,pear\n0.5,3,Äpfel\n4,7.5,pear\n8,1e2,plum\n";
const FEATURES: [f32; 10] = [1.5, -20.0, 2.25, 1000.0, 0.5, 3.0, 4.0, 7.5, 8.0, 100.0];

/// What is read from `bytes` as `train.csv`, beside a copy as the test part so that no row is held out.
fn load(bytes: impl AsRef<[u8]>, how: impl Fn(Source) -> Source) -> Result<Dataset> {
    let folder = tempfile::tempdir().unwrap();
    for name in ["train.csv", "test.csv"] {
        fs::write(folder.path().join(name), &bytes).unwrap();
    }
    Ok(Data::load(how(Source::new(folder.path())))?.train().clone())
}

fn whole(data: &Dataset) -> Batch {
    data.batches(data.len()).unwrap().next().unwrap().unwrap()
}

#[test]
fn every_way_of_saving_a_table_gives_the_same() -> Result<()> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let (marked, european) =
        (format!("\u{feff}{CLEAN}"), CLEAN.replace(',', ";").replace('.', ","));
    let quoted = |text: &str, between: char| {
        String::from_iter(
            text.lines().map(|line| format!("\"{}\"\n", line.replace(between, "\",\""))),
        )
    };
    let ways: Vec<(&str, Vec<u8>)> = vec![
        ("clean", CLEAN.into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16, big-endian", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16, no mark", utf16(CLEAN, u16::to_le_bytes)),
        ("Latin-1", CLEAN.chars().map(|letter| letter as u8).collect()),
        ("decomposed accents", CLEAN.replacen('Ä', "A\u{308}", 1).into()),
        ("aligned", CLEAN.replace(',', "   ").replace('\n', "\n  ").into()),
        ("single spaces", CLEAN.replace(',', " ").into()),
        ("spaces and tabs", CLEAN.replace(",-", "\t\t-").replace(',', " \t").into()),
        ("NumPy's savetxt", format!("# {}", CLEAN.replace(',', " ")).into()),
        (
            "R's write.table",
            String::from_iter(CLEAN.lines().enumerate().map(|(row, line)| {
                let name = if row == 0 { String::new() } else { format!("\"{row}\" ") };
                format!("{name}{}\n", line.replace(',', " "))
            }))
            .into(),
        ),
        ("CRLF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("tabs", CLEAN.replace(',', "\t").into()),
        ("semicolons", CLEAN.replace(',', ";").into()),
        ("decimal commas", european.clone().into()),
        ("quoted decimal commas", quoted(&european, ';').into()),
        ("Excel's hint", format!("sep=;\n{european}").into()),
        ("quotes", quoted(CLEAN, ',').into()),
        ("spaces", CLEAN.replace(',', " , ").into()),
        ("blank lines", format!("\n\n{}", CLEAN.replace('\n', "\n\n")).into()),
        ("empty rows", format!("{CLEAN},,\n,,\n").into()),
        ("trailing delimiters", CLEAN.replace('\n', ",\n").into()),
        ("no last line break", CLEAN.trim_end().into()),
        ("a title", format!("Fruit of 2024\n\n{CLEAN}").into()),
        ("a padded title", format!("Fruit;;\nweighed, by hand;;\n{european}").into()),
        ("no header", CLEAN.split_once('\n').unwrap().1.into()),
    ];
    for (way, bytes) in ways {
        let data = load(bytes, |source| source)
            .map_err(|error| Error::invalid(format!("{way}: {error}")))?;
        assert_eq!(data.classes(), ["pear", "plum", "Äpfel"], "{way}");
        assert_eq!(
            (whole(&data).inputs().to_vec()?, whole(&data).labels()),
            (FEATURES.to_vec(), &[2, 0, 2, 0, 1][..]),
            "{way}"
        );
    }
    Ok(())
}

#[test]
fn a_doubtful_or_missing_cell_is_named_by_row_and_column() {
    let refused =
        |text: String, words: &[&str]| drop(assert_refused(load(text, |source| source), words));
    refused(CLEAN.replace(",1000,", ",,"), &["row 3", "\"weight\"", "missing"]);
    refused(CLEAN.replace("0.5", "NA"), &["row 4", "\"größe\"", "missing"]);
    refused(CLEAN.replace("7.5", "7.5kg"), &["row 5", "\"weight\"", "not a finite number"]);
    refused(CLEAN.replace(",plum", ""), &["row 6", "\"kind\"", "2 cells"]);
    refused(CLEAN.replace("plum", "Pear"), &["row 6", "only in case"]);
    refused(CLEAN.replace("weight", "kind"), &["row 1", "two columns"]);
    refused("a\tkind\n1,234\tx\n5\ty\n".into(), &["row 2", "\"a\"", "decimal"]);
    assert_refused(load(CLEAN, |source| source.target(["wieght"])), &["did you mean \"weight\""]);
}

#[test]
fn a_regression_is_scaled_for_training_and_answers_in_its_own_units() -> Result<()> {
    let data = load("x,town,price\n1,a,10.5\n3,b,30.5\n", |source| {
        source.target(["price"]).standardise()
    })?;
    assert_eq!(data.kind(), TargetKind::Regression);
    assert_eq!(whole(&data).inputs().to_vec()?, [-1.0, 1.0, -1.0, 1.0, -1.0, 1.0]);
    assert_eq!(whole(&data).targets(1)?.to_vec()?, [-1.0, 1.0]);
    let zero = Dense::new(3, 1, identity).weight_init(Init::Constant(0.0));
    let result = Evaluator::new().evaluate(&zero, &data)?;
    assert_eq!((result.loss, result.rmse, result.accuracy), (1.0, Some(10.0), None));

    let (task, folder) = (Task::of(&data, 1), tempfile::tempdir().unwrap());
    assert_eq!(task.values(&[0.5]), [25.5]);
    let read = |text: &str| {
        fs::write(folder.path().join("new.csv"), text).unwrap();
        task.read_samples(folder.path().join("new.csv"))
    };
    assert_eq!(read("note;town;x\nhello;b;5\n")?.to_vec()?, [3.0, -1.0, 1.0]);
    assert_refused(read("town,x\nc,5\n"), &["row 2", "\"town\"", "did not occur"]);
    assert_refused(read("town,z\nb,5\n"), &["no column \"x\""]);
    Ok(())
}

#[test]
fn a_table_without_a_test_part_is_split_by_seed_and_the_split_is_found_again() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("all.csv");
    let text = String::from_iter((0..50).map(|row| format!("{row},{}\n", [7, -2, 40][row % 3])));
    fs::write(&path, &text).unwrap();
    let rows = |data: &Dataset| whole(data).inputs().to_vec().unwrap();
    let data = Data::load(Source::new(&path).split_seed(3))?;
    assert_eq!(data.train().classes(), ["-2", "7", "40"]);
    assert_eq!((data.train().len(), data.test().len()), (40, 10));
    assert!(rows(data.test()).iter().all(|row| !rows(data.train()).contains(row)));
    assert_ne!(rows(data.test()), rows(Data::load(&path)?.test()));

    let task = Task::of(data.train(), 1);
    assert_eq!(rows(&task.test_data(None)?), rows(data.test()));
    fs::write(&path, text + "50,7\n").unwrap();
    assert_refused(task.test_data(None), &["has changed"]);
    Ok(())
}

#[test]
fn a_header_of_numbers_is_not_taken_for_a_sample() -> Result<()> {
    let table = format!("400,410,class\n{}", "1,2,oak\n3,4,ash\n".repeat(6));
    assert_refused(load(&table, |source| source), &["row 1, column 3", "`header`"]);
    assert_eq!(load(&table, |source| source.header(true))?.classes(), ["ash", "oak"]);
    Ok(())
}

#[test]
fn columns_in_another_order_cannot_be_aligned() -> Result<()> {
    let task = Task::of(&load(CLEAN, |source| source)?, 1);
    task.align(&load(CLEAN, |source| source)?)?;
    let swapped = load(CLEAN.replace("größe,weight", "weight,größe"), |source| source)?;
    assert_refused(task.align(&swapped), &["another order"]);
    Ok(())
}

#[test]
fn a_guess_at_the_decimal_mark_never_goes_against_training() -> Result<()> {
    let task = Task::of(&load("size;y\n1,5;a\n1.050;b\n", |source| source)?, 1);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new.csv");
    fs::write(&path, "size\n1.200\n").unwrap();
    assert_refused(task.read_samples(&path), &["1.200", "`decimal`"]);
    assert_eq!(task.read_samples(Source::new(&path).decimal(','))?.to_vec()?, [1200.0]);
    Ok(())
}

#[test]
fn what_looks_like_numbers_can_be_read_as_categories() -> Result<()> {
    let table = "age,zone,size,kind\n18-25,30,1.5,a\n26-40,4,2.5,b\n18-25,4,3.5,a\n";
    assert_refused(load(table, |source| source), &["\"18-25\"", "`data.categorical`"]);
    let data = load(table, |source| source.categorical(["age", "2"]))?;
    assert_eq!(
        whole(&data).inputs().to_vec()?,
        [[1.0, 0.0, 0.0, 1.0, 1.5], [0.0, 1.0, 1.0, 0.0, 2.5], [1.0, 0.0, 1.0, 0.0, 3.5]].concat()
    );
    Ok(())
}

#[test]
fn pandas_numbered_header_and_index_are_no_data() -> Result<()> {
    let data = load(",0,1,2\n7,0.5,3,0\n3,1.5,4,1\n9,2.5,5,0\n", |source| source)?;
    assert_eq!(whole(&data).inputs().to_vec()?, [0.5, 3.0, 1.5, 4.0, 2.5, 5.0]);
    assert_eq!(whole(&data).labels(), [0, 1, 0]);
    let rows =
        |index: bool| {
            String::from_iter((0..6).map(|n| {
                format!("{}0.5 {n}.5\n", if index { format!("{n} ") } else { String::new() })
            }))
        };
    for text in [
        format!("0 1\n{}", rows(false)),
        format!("  0 1\n{}", rows(true)),
        format!("# by hand in 2020\n{}", rows(false)),
    ] {
        assert_eq!(whole(&load(&text, |source| source)?).inputs().to_vec()?, [0.5; 6], "{text}");
    }
    Ok(())
}

#[test]
fn a_column_that_counts_the_rows_is_warned_of() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let rows =
        String::from_iter((0..12).map(|n| format!("{},{},{}\n", 100 + n * 5 % 12, n % 4, n % 2)));
    fs::write(folder.path().join("d.csv"), format!("id,x,y\n{rows}")).unwrap();
    assert_warned(
        Data::load(folder.path().join("d.csv"))?.remarks(),
        "\"id\" looks like the row number",
    );
    Ok(())
}

#[test]
fn missing_values_are_refused_dropped_or_filled() -> Result<()> {
    for gap in
        ["", "?", "NA", "<NA>", "#DIV/0!", "#NAME?", "#WERT!", "Err:502", ".", ".a", "None", "--"]
    {
        let text = format!("x,kind,y\n1,a,p\n{gap},b,q\n2,a,q\n6,?,p\n9,b,NA\n3,a,p\n");
        assert_refused(
            load(&text, |source| source),
            &["missing value", "`data.missing = \"drop\"`"],
        );
        let inputs =
            |missing| whole(&load(&text, |source| source.missing(missing))?).inputs().to_vec();
        assert_eq!(inputs(Missing::Drop)?, [1.0, 1.0, 2.0, 1.0, 3.0, 1.0], "{gap}");
        let filled =
            [[1.0, 1.0, 0.0], [3.0, 0.0, 1.0], [2.0, 1.0, 0.0], [6.0, 0.75, 0.25], [3.0, 1.0, 0.0]];
        assert_eq!(inputs(Missing::Fill)?, filled.concat(), "{gap}");
    }
    Ok(())
}

#[test]
fn the_fill_is_learnt_from_the_training_part_alone_and_stored() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    fs::write(at("train.csv"), "x,z,y\n1,0,a\n3,0,b\n,0,a").unwrap();
    fs::write(at("test.csv"), "x,z,y\n100,0,a\n,0,b").unwrap();
    let stored = |missing| {
        let data = Data::load(Source::new(folder.path()).missing(missing))?;
        Checkpoint::new(&Dense::new(2, 2, identity))
            .with_task(Task::of(data.train(), 1))
            .save(at("m.ckpt"))?;
        Ok::<_, Error>(Checkpoint::load(at("m.ckpt"))?.task().unwrap().clone())
    };
    let (filling, dropping) = (stored(Missing::Fill)?, stored(Missing::Drop)?);
    assert_eq!(whole(&filling.test_data(None)?).inputs().to_vec()?, [100.0, 0.0, 2.0, 0.0]);
    assert_eq!(filling.read_samples(at("test.csv"))?.to_vec()?, [100.0, 0.0, 2.0, 0.0]);
    for (text, rows) in
        [(",5,a\n,6,b", [2.0, 5.0, 2.0, 6.0]), ("x,z\n,\nNone,6", [2.0, 0.0, 2.0, 6.0])]
    {
        fs::write(at("new.csv"), text).unwrap();
        assert_eq!(filling.read_samples(at("new.csv"))?.to_vec()?, rows, "{text}");
    }
    assert_eq!(dropping.test_data(None)?.len(), 1);
    assert_refused(dropping.read_samples(at("test.csv")), &["row 3", "missing"]);
    assert_refused(
        dropping.read_samples(Source::new(at("test.csv")).missing(Missing::Fill)),
        &["learnt no values"],
    );
    Ok(())
}
