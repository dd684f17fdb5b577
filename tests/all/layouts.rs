//! Folders and archives as their authors lay them out: each is read as meant, or refused with the cause.

use std::{fs, path::Path};

use feedbacknets::prelude::*;
use image::{GrayImage, Luma};
use tempfile::{TempDir, tempdir};

use crate::support::*;

/// `name*3` stands for three pictures, and `name=text` for a file. A picture's brightness is its number.
pub fn folder(entries: &[&str]) -> TempDir {
    let folder = tempdir().unwrap();
    for entry in entries {
        let (name, text) = entry.split_once('=').unzip();
        let (start, count) = entry.split_once('*').unwrap_or((entry, "0"));
        let path = folder.path().join(name.unwrap_or(start));
        fs::create_dir_all(
            folder.path().join(format!("{}x", name.unwrap_or(start))).parent().unwrap(),
        )
        .unwrap();
        text.into_iter().for_each(|text| fs::write(&path, text).unwrap());
        for number in 0..count.parse().unwrap() {
            picture(&folder.path().join(format!("{start}{number}.png")), number);
        }
    }
    folder
}

fn picture(path: &Path, brightness: u8) {
    GrayImage::from_pixel(2, 2, Luma([brightness])).save(path).unwrap();
}

fn load(entries: &[&str]) -> Result<Data> {
    Data::load(folder(entries).path())
}

#[track_caller]
fn assert_read(entries: &[&str], sizes: [usize; 3], classes: &[&str]) -> Data {
    let data = load(entries).unwrap();
    let got = [data.train().len(), data.validation().map_or(0, Dataset::len), data.test().len()];
    assert_eq!(got, sizes, "{entries:?}");
    assert_eq!(data.train().classes(), classes, "{entries:?}");
    data
}

#[track_caller]
pub fn assert_warned(remarks: &[String], words: &str) {
    let is_meant = |remark: &String| remark.starts_with("warning: ") && remark.contains(words);
    assert!(remarks.iter().any(is_meant), "no {words:?} in {remarks:?}");
}

#[test]
fn parts_are_known_by_many_names_and_inside_wrappers() {
    let ab = ["a", "b"];
    for (train, test) in [
        ("seg_train/seg_train", "seg_test/seg_test"),
        ("Training", "Testing"),
        ("set/training_set", "set/test_set"),
        ("TrainImages", "valid"),
        ("train2017", "val2017"),
    ] {
        let entries = [(train, "a/*3"), (train, "b/*2"), (test, "a/*1"), (test, "b/*1")];
        let entries = entries.map(|(part, class)| format!("{part}/{class}"));
        assert_read(&entries.each_ref().map(String::as_str), [5, 0, 2], &ab);
    }
    let all =
        ["train/a/*3", "train/b/*3", "dev/a/*2", "dev/b/*1", "test/a/*1", "test/b/*1", "pred/*4"];
    let data = assert_read(&all, [6, 3, 2], &ab);
    let summary = "parts: 6 for training from train; 3 for validation from dev; 2 for test from test\n\
        inputs: [1, 2, 2]; target: classification, 2 classes (a, b)";
    assert_eq!(data.to_string(), summary);
    assert!(data.remarks()[0].contains("pred"));
    assert_read(&["images/a/*5", "images/b/*5", "README.txt=Hello"], [8, 0, 2], &ab);
    assert_read(&["a/images/*5", "a/masks/*5", "b/images/*5", "b/masks/*5"], [8, 0, 2], &ab);
    assert_read(&["bus/*4", "test tube/*3", "train/*3"], [8, 0, 2], &["bus", "test tube", "train"]);
    assert_read(
        &["a_test/*5", "b_test/*5", "test_results.csv=x,y\n1,2"],
        [8, 0, 2],
        &["a_test", "b_test"],
    );
    let named = Data::load(
        Source::new(folder(&["jpeg/*5", "raw/*5"]).path()).task(TargetKind::Classification),
    );
    assert_eq!(named.unwrap().train().classes(), ["jpeg", "raw"]);
    assert_read(&["car/*5", "train/*5"], [8, 0, 2], &["car", "train"]);
    // A test part without answers gives way to the validation part, or to a split.
    assert_read(&["train/a/*5", "train/b/*5", "test/*3"], [8, 0, 2], &ab);
    assert_read(&["train/a/*5", "train/b/*5", "test/unknown/*3"], [8, 0, 2], &ab);
    assert_read(&["train/a/*5", "train/b/*5", "val/a/*3", "val/b/*1", "test/*3"], [10, 0, 4], &ab);
}

#[test]
fn labels_and_parts_come_from_lists_beside_the_pictures() -> Result<()> {
    let ab = ["a", "b"];
    let tiny = [
        "train/a/images/a*3",
        "train/b/images/b*3",
        "train/a/a_boxes.txt=a0.png\t0\t0\t1\t1",
        "val/images/v*2",
        "val/val_annotations.txt=v0.png\tb\t0\t0\nv1.png\ta\t0\t0",
        "test/images/t*4",
    ];
    assert_read(&tiny, [6, 0, 2], &ab);
    let contest = [
        "train/*5",
        "test/*5",
        "train.csv=id,label\n0,a\n1,b\n2,a\n3,b\n4,b",
        "sample_submission.csv=id,label\n0,a\n1,a\n2,a\n3,a\n4,a",
        "test.csv=id\n0\n1\n2\n3\n4",
    ];
    assert_read(&contest, [4, 0, 1], &ab);
    let hot =
        ["*5", "_classes.csv=filename,a,b\n0.png,1,0\n1.png,0,1\n2.png,1,0\n3.png,0,1\n4.png,0,1"];
    assert_read(&hot, [4, 0, 1], &ab);
    let boxes = ["*5", "l.csv=0.png,3,4,a\n1.png,5,6,b\n2.png,7,8,a\n3.png,1,2,b\n4.png,1,1,b"];
    assert!(assert_read(&boxes, [4, 0, 1], &ab).remarks()[0].contains("column 4"));
    assert_refused(
        load(&["*3", "l.csv=file,label\n0.png,a\n1.png,NA\n2.png,b"]),
        &["row 3", "missing"],
    );
    let split = ["images/a/*2", "images/b/*2", "meta/train.txt=a/0\nb/0\nb/1", "meta/test.txt=a/1"];
    assert_read(&split, [3, 0, 1], &ab);

    let list =
        "all.csv=age,file,kind,split\n1.5,p2.png,b,train\n2.5,p0.png,a,test\n3.5,q1.png,a,train";
    let both = folder(&["part_1/p*3", "part_2/q*3", list]);
    assert_refused(Data::load(both.path()), &["all.csv", "`data.target`"]);
    let batch = |source| Data::load(source)?.train().batches(9)?.next().unwrap();
    let kinds = batch(Source::new(both.path()).target(["kind"]))?;
    assert_eq!(kinds.labels(), [0, 1]);
    assert_eq!(kinds.inputs().to_vec()?, [[1.0 / 255.0; 4], [2.0 / 255.0; 4]].concat());
    let ages = batch(Source::new(both.path()).target(["age"]).task(TargetKind::Regression))?;
    assert_eq!(ages.targets(1)?.to_vec()?, [1.5, 3.5]);
    Ok(())
}

#[test]
fn a_layout_that_would_be_misread_is_refused_with_its_cause() {
    assert_refused(load(&["images/*3", "masks/*3"]), &["`data.targets_per = \"pixel\"`"]);
    assert_refused(load(&["fold1/a/*3", "fold2/a/*3"]), &["fold1, fold2", "not named as classes"]);
    assert_refused(load(&["train/cat.*3", "train/dog.*3"]), &["not in a folder for each class"]);
    assert_refused(
        load(&["a/train/*3", "a/test/*1", "b/train/*3", "b/test/*1"]),
        &["parts of its own"],
    );
    assert_refused(load(&["train_1/a/*3", "train_2/a/*3"]), &["train_1", "train_2"]);
    assert_refused(load(&["test/a/*3", "test/b/*3"]), &["no `train`"]);
    assert_refused(
        load(&["*2", "l.csv=file,label\n0.png,a\n0.png,b\n1.png,a"]),
        &["0.png", "both"],
    );
    assert_refused(load(&["a.csv=x,y\n1,2", "b.csv=x,y\n1,2"]), &["a.csv", "b.csv"]);
    assert_refused(load(&["train.parquet=PAR1"]), &["Parquet", "to_csv"]);
    assert_refused(load(&["a/0.gif=GIF89a", "b/0.gif=GIF89a"]), &["GIF", "PNG"]);
    let files = folder(&["d.xlsx=PK", "d.csv=PK\0\0xl/workbook.xml", "d.h5=?", "d.csv.gz=?"]);
    for (name, format) in
        [("d.xlsx", "Excel"), ("d.csv", "Excel"), ("d.h5", "HDF5"), ("d.csv.gz", "unpack")]
    {
        assert_refused(Data::load(files.path().join(name)), &[format]);
    }
    assert_refused(read_weights(files.path().join("d.h5")), &["Keras", "safetensors"]);
}

#[test]
fn doubtful_classes_are_warned_of() -> Result<()> {
    assert_warned(load(&["images/*5"])?.remarks(), "only one class");
    let data = load(&["train/cat/*2", "train/dog/*2", "test/cat/*1", "test/dogs/*1"])?;
    assert_warned(data.remarks(), "training part has no sample of \"dogs\"");
    assert_warned(data.remarks(), "test part has no sample of \"dog\"");
    assert_eq!(load(&["a/*9", "b/*9"])?.remarks(), [""; 0]);
    Ok(())
}

#[test]
fn every_format_of_pictures_gives_the_same() -> Result<()> {
    let folder = folder(&["a/*1", "b/*1"]);
    for ending in ["bmp", "tif", "webp", "pgm"] {
        let path = folder.path().join(format!("a/other.{ending}"));
        picture(&path, 51);
        assert_close(
            &read_samples(&path, &[1, 2, 2])?,
            &Tensor::full([1, 1, 2, 2], 0.2),
            1e-6,
            ending,
        );
    }
    let data = Data::load(folder.path())?;
    assert_eq!(data.train().len() + data.test().len(), 6);
    Ok(())
}

#[test]
fn tables_and_arrays_have_parts_too() -> Result<()> {
    let rows = "x,y\n0.5,a\n1.5,b\n2.5,a\n3.5,b\n4.5,a";
    let [train, valid] = ["my_train", "Valid"].map(|name| format!("{name}.csv={rows}"));
    assert_read(&[&train, &valid, "test.csv=x,y\n1,a"], [5, 5, 1], &["a", "b"]);
    assert_read(&[&format!("uci.data={rows}"), "uci.test=x,y\n1,a"], [5, 0, 1], &["a", "b"]);
    assert_read(
        &[&format!("train/all.csv={rows}"), "test/all.csv=x,y\n1,a"],
        [5, 0, 1],
        &["a", "b"],
    );
    let first = "train.csv=kind,x\na,0.5\nb,1.5\na,2.5\nb,3.5\na,4.5";
    assert_read(&[first, "test.csv=x\n1\n2"], [4, 0, 1], &["a", "b"]);
    for unanswered in ["test.csv=x\n1\n2", "test.csv=x,y\n1,\n2,?"] {
        let folder = folder(&[&train, unanswered]);
        let data = Data::load(folder.path())?;
        assert_eq!((data.train().len(), data.test().len()), (4, 1));
        assert_eq!(Task::of(data.train(), 1).test_data(None)?.len(), 1);
    }

    let (folder, mut arrays) = (tempdir().unwrap(), TensorMap::new());
    for (part, len) in [("train", 4), ("val", 3), ("test", 2)] {
        arrays.insert(format!("{part}_images"), Tensor::zeros([len, 2]));
        arrays.insert(format!("{part}_labels"), Tensor::zeros([len, 1]));
    }
    let mut sizes = |without: &str| {
        arrays.remove(without);
        write_npz(folder.path().join("d.npz"), &arrays)?;
        let data = Data::load(folder.path().join("d.npz"))?;
        Ok::<_, Error>((data.validation().map(Dataset::len), data.test().len()))
    };
    assert_eq!([sizes("")?, sizes("test_labels")?], [(Some(3), 2), (None, 3)]);
    assert_refused(sizes("train_labels"), &["y_train", "train_images"]);
    Ok(())
}

#[test]
fn validation_data_may_come_from_another_source_with_other_numbers() -> Result<()> {
    let [one, other] = ["0.5", "0.7"]
        .map(|x| load(&[&format!("d.csv=x,y\n{}", format!("{x},a\n0.1,b\n").repeat(5))]));
    Trainer::new(Adam::default())
        .validation(other?.test())
        .check(&Dense::new(1, 2, identity), one?.train())
}
