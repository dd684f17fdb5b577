//! Layouts of pictures, masks and films that are stated, known or guessed, and what is left over.

use std::path::Path;

use feedbacknets::prelude::*;

use crate::{
    layouts::{assert_warned, folder},
    support::*,
};

fn sizes(data: &Data) -> [usize; 3] {
    [data.train().len(), data.validation().map_or(0, Dataset::len), data.test().len()]
}

fn whole(data: &Dataset) -> Batch {
    data.batches(100).unwrap().next().unwrap().unwrap()
}

/// The brightness of each picture, which is its number.
fn numbers(data: &Dataset) -> Vec<f32> {
    whole(data).inputs().to_vec().unwrap().chunks(4).map(|own| (own[0] * 255.0).round()).collect()
}

/// The source with these lines of TOML.
fn stated(path: &Path, keys: &str) -> Source {
    toml::from_str(&format!("source = {path:?}\n{keys}")).unwrap()
}

#[test]
fn a_pattern_takes_the_part_and_the_class_from_any_place_in_a_path() -> Result<()> {
    let all = ["x/Train/red_fox.*3", "x/Train/elk.*2", "y/z/test/red_fox.*1", "y/z/test/elk.*1"];
    let own = folder(&all);
    let data = Data::load(Source::new(own.path()).input_files(["**/{part}/{class}.{id}.PNG"]))?;
    assert_eq!(sizes(&data), [5, 0, 2]);
    assert_eq!(data.train().classes(), ["elk", "red_fox"]);
    assert_eq!(numbers(data.train()), [0.0, 0.0, 1.0, 1.0, 2.0]);
    assert_eq!(whole(data.train()).labels(), [0, 1, 0, 1, 1]);
    assert!(data.remarks().is_empty(), "{:?}", data.remarks());
    Ok(())
}

#[test]
fn the_frames_of_a_film_are_in_the_order_of_their_numbers() -> Result<()> {
    let own = folder(&["train/a/one/f*11", "train/b/two/f*3", "test/a/one/f*2", "test/b/x/f*2"]);
    let films = |keys: &str| Data::load(stated(own.path(), &format!("frames = true\n{keys}")));
    let padded = (0..11).chain(0..3).chain([0; 8]).map(|own| own as f32);
    let padded = Vec::from_iter(padded);
    for keys in ["", "input_files = '{part}/{class}/{id}/f{frame}.png'"] {
        let data = films(keys)?;
        assert_eq!(data.train().sample_shape(), [11, 1, 2, 2]);
        assert_eq!(numbers(data.train()), padded);
        assert_eq!(whole(data.train()).get("lengths").unwrap().to_vec().unwrap(), [11.0, 3.0]);
    }
    assert_eq!(numbers(films("input_shape = [2, 1, 2, 2]")?.train()), [2.0, 8.0, 0.0, 2.0]);
    assert_refused(films("input_files = '{part}/{class}/*/*'"), &["{frame}"]);
    Ok(())
}

/// The files of a data set, the keys that it needs, its sizes, and how many classes it has.
type Case = (&'static [&'static str], &'static str, [usize; 3], usize);

const MASKS: &str = "targets_per = 'pixel'";

#[rustfmt::skip]
const PUBLISHED: [Case; 13] = [
    (&["train_images/*4", "train_masks/*4", "test_images/*2", "test_masks/*2"], MASKS, [4, 0, 2], 4),
    (&["train/*4", "trainannot/*4", "val/*2", "valannot/*2"], MASKS, [4, 0, 2], 4),
    (&["images/p*5", "annotations/regions/p*5"], MASKS, [4, 0, 1], 5),
    (&["img/train/town/a*3", "gt/train/town/seg_a*3", "img/val/city/b*2", "gt/val/city/seg_b*2"], MASKS, [3, 0, 2], 3),
    (&["images/*5", "masks/*5", "sets/train.txt=0\n1\n4", "sets/test.txt=2\n3"], MASKS, [3, 0, 2], 5),
    (&["wrap/train/a/*3", "wrap/train/b/*2", "wrap/val/a/*1", "wrap/val/b/*1"], "", [5, 0, 2], 2),
    (&["images/a/a*2", "images/b/b*2", "images.txt=1 a/a0.png\n2 a/a1.png\n3 b/b0.png\n4 b/b1.png", "train_test_split.txt=1 1\n2 0\n3 1\n4 0"], "", [2, 0, 2], 2),
    (&["imgs/0/s*3", "imgs/1/s*2", "metadata/0.npy=imgs/0 s0.png 0 1 9\nimgs/0 s1.png 1 0 9\nimgs/0 s2.png 2 1 9", "metadata/1.npy=imgs/1 s0.png 0 0 9\nimgs/1 s1.png 1 0 9"], "", [4, 0, 1], 2),
    (&["train/00/*2", "train/01/*2", "test/t*2", "test.txt=t0.png 1\nt1.png 0"], "", [4, 0, 2], 2),
    (&["train/a/*2", "train/b/*2", "test/t*2", "train.txt=a/0.png 7\na/1.png 7\nb/0.png 8\nb/1.png 8", "test.txt=t0.png 8\nt1.png 7"], "", [4, 0, 2], 2),
    (&["i/p*5", "train.txt=p0 a\np1 b", "val.txt=p2 a", "trainval.txt=p0 a\np1 b\np2 a", "test.txt=p3 a\np4 b"], "", [2, 1, 2], 2),
    (&["crops/p*4", "list_attr.txt=4\nWet Tall\np0.png 1 -1\np1.png 1 1\np2.png -1 1\np3.png -1 -1", "list_eval_partition.txt=p0.png 0\np1.png 0\np2.png 1\np3.png 2"], "target = 'Tall'", [2, 1, 1], 2),
    (&["a/x/*3", "a/y/*3", "a/z/*3", "b/x/*3", "b/y/*3"], "frames = true", [4, 0, 1], 2),
];

#[test]
fn a_guess_is_printed_as_keys_that_read_the_same() -> Result<()> {
    for (files, keys, wanted, classes) in PUBLISHED {
        let own = folder(files);
        let guessed = Data::load(stated(own.path(), keys)).expect(files[0]);
        assert_eq!(
            (sizes(&guessed), guessed.train().classes().len()),
            (wanted, classes),
            "{files:?}"
        );
        assert!(
            guessed.remarks().iter().all(|own| !own.contains("left out")),
            "{:?}",
            guessed.remarks()
        );
        let (layout, keys) = (guessed.layout().unwrap(), keys.replace("target = 'Tall'", ""));
        let copied = Data::load(stated(own.path(), &format!("{keys}\n{layout}"))).expect(&layout);
        for part in [Data::train, Data::test] {
            let [one, other] = [&guessed, &copied].map(|data| whole(part(data)));
            assert_eq!(
                one.inputs().to_vec().unwrap(),
                other.inputs().to_vec().unwrap(),
                "{layout}"
            );
            assert_eq!(
                one.targets(classes)?.to_vec().unwrap(),
                other.targets(classes)?.to_vec().unwrap(),
                "{layout}"
            );
        }
    }
    Ok(())
}

#[test]
fn each_picture_meets_its_own_mask() -> Result<()> {
    let own = folder(&["train/in/a*3", "train/out/gt-a*3", "val/in/a*2", "val/out/gt-a*2"]);
    let source = Source::new(own.path()).input_files(["{part}/in/{id}.png"]);
    let data = Data::load(source.clone().target_files(["{part}/out/gt-{id}.png"]))?;
    let masks = whole(data.train()).get("targets")?.to_vec()?;
    assert_eq!(Vec::from_iter(masks.into_iter().step_by(4)), numbers(data.train()));
    std::fs::remove_file(own.path().join("train/out/gt-a1.png")).unwrap();
    assert_refused(
        Data::load(source.target_files(["{part}/out/gt-{id}.png"])),
        &["a1.png", "no mask"],
    );
    Ok(())
}

#[test]
fn a_pattern_that_cannot_be_meant_is_refused_with_its_cause() {
    let own = folder(&["a/*3", "b/*3", "l.csv=x,y\nq,1"]);
    for (keys, words) in [
        ("input_files = '{label}/*'", &["{class}", "braces"][..]),
        ("input_files = '../{class}/*'", &["under the source"]),
        ("input_files = '{class}/*.jpg'", &["fits no picture", "\"a/0.png\"", "{class}/{id}.png"]),
        ("input_files = '*/*'", &["no labels", "{class}"]),
        ("input_files = '*/*'\ntarget_files = 'l.csv'", &["l.csv", "names the pictures"]),
        ("input_files = 'a/*'\ntarget_files = 'b/*'", &["{id}"]),
        ("input_files = '{class}/*'\npart_files = 'none.txt'", &["`part_files` fits no file"]),
        ("input_files = '*a*b*c*d*e*f'", &["limit"]),
        ("target_files = 'l.csv'", &["need `input_files`"]),
    ] {
        assert_refused(Data::load(stated(own.path(), keys)), words);
    }
    let named = folder(&["fern.*3", "moss.*3"]);
    assert_refused(Data::load(named.path()), &["fern, moss", "{class}.{id}.*"]);
    let twice = folder(&["images/*3", "masks_a/*3", "masks_b/*3"]);
    assert_refused(
        Data::load(stated(twice.path(), MASKS)),
        &["masks_a/{id}.png", "masks_b/{id}.png"],
    );
}

#[test]
fn whatever_looks_like_data_and_was_not_used_is_named() -> Result<()> {
    for (extra, words) in [
        ("more/c/*12", "more/c/0.png"),
        ("labels.csv=file,label\n0.png,a\n1.png,a\n2.png", "row 4"),
        ("extra.npy=x", "extra.npy"),
        ("splits.json={}", "splits.json"),
        ("scans.h5=x", "scans.h5"),
        ("test_list.txt=q", "test_list.txt"),
    ] {
        let own = folder(&["set/a/*3", "set/b/*3", "README.txt=Hello", extra]);
        let data = Data::load(Source::new(own.path()).input_files(["set/{class}/*"]))?;
        assert_warned(data.remarks(), words);
        assert!(data.remarks().iter().all(|own| !own.contains("README")));
    }
    Ok(())
}

#[test]
fn masks_that_would_pass_for_samples_or_for_answers_get_a_warning() -> Result<()> {
    let own = folder(&["a/*3", "b/*3"]);
    std::fs::copy(own.path().join("a/1.png"), own.path().join("a/1_mask.png")).unwrap();
    assert_warned(Data::load(own.path())?.remarks(), "a/1_mask.png");
    let blank = folder(&["train/images/*3", "train/masks/*3", "test/images/*1", "test/masks/*1"]);
    assert_warned(Data::load(stated(blank.path(), MASKS))?.remarks(), "withheld");
    Ok(())
}

#[test]
fn a_test_part_without_a_class_of_training_is_refused() {
    let own = folder(&["train/a/*2", "train/b/*2", "test/c/*1", "test/d/*1"]);
    assert_refused(Data::load(own.path()), &["no class of training", "\"c\", \"d\""]);
}

#[test]
fn a_folder_that_cannot_be_gone_through_says_that_data_may_be_left_out() -> Result<()> {
    let own = folder(&[&format!("{}more.csv=a,b", "deep/".repeat(12))]);
    for (name, part) in [("images", "x"), ("answers", "y")] {
        let to = own.path().join(format!("{part}_train.npy"));
        std::fs::copy(fixture(&format!("files/{name}.npy")), to).unwrap();
    }
    assert_warned(Data::load(own.path())?.remarks(), "may have been left out");
    Ok(())
}
