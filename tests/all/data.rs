//! Reading what other programs wrote, and going through it in batches.

use std::fs;

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::support::*;

/// The first `count` of the images that `fixtures/make.py` saves in many ways.
fn images(count: usize) -> Tensor {
    let pixels: Vec<_> = (0..count * 42).map(|index| (index * 7 % 256) as f32 / 255.0).collect();
    Tensor::new(pixels, [count, 1, 6, 7]).unwrap()
}

fn whole(data: &Dataset) -> Batch {
    data.batches(usize::MAX).unwrap().next().unwrap().unwrap()
}

#[test]
fn every_way_of_saving_the_same_data_gives_the_same() -> Result<()> {
    for name in [
        "idx",
        "plain.npz",
        "compressed.npz",
        "fortran-big-endian.npz",
        "channels-last.npz",
        "one-hot.npz",
    ] {
        let data = Data::load(fixture("files").join(name))?;
        let (train, test) = (whole(data.train()), whole(data.test()));
        assert_close(train.inputs(), &images(5), 0.0, name);
        assert_close(test.inputs(), &images(2), 0.0, name);
        assert_eq!((train.labels(), test.labels()), (&[0, 1, 0, 2, 1][..], &[0, 1][..]), "{name}");
        assert_eq!(
            data.test().classes(),
            if name == "one-hot.npz" { ["0", "1", "2"] } else { ["3", "7", "10"] }
        );
    }
    Ok(())
}

#[test]
fn every_way_of_saving_the_same_picture_gives_the_same() -> Result<()> {
    let read = |name: &str, channels| read_samples(fixture("files").join(name), &[channels, 6, 7]);
    for name in ["grey.png", "palette.png", "16-bit.png", "alpha.png"] {
        assert_close(&read(name, 1)?, &images(1), 1e-6, name);
    }
    assert_close(&read("turned.jpg", 1)?, &images(1), 0.02, "turned.jpg");
    assert_close(&read("large.png", 1)?.mean(), &images(1).mean(), 0.01, "large.png");
    assert_close(
        &read("grey.png", 3)?,
        &images(1).broadcast_to([1, 3, 6, 7])?,
        1e-6,
        "grey as colour",
    );
    assert_close(&read("images.npy", 1)?, &images(5), 0.0, "images.npy");
    for name in ["colour.png", "colour.npy"] {
        assert_close(&read(name, 3)?, &images(3).reshape([1, 3, 6, 7])?, 1e-6, name);
    }
    let luma = (images(3) * Tensor::new([0.299, 0.587, 0.114], [3, 1, 1, 1])?).sum_along(0)?;
    assert_close(&read("colour.png", 1)?, &luma, 1e-6, "colour as grey");
    assert_refused(read("images.npy", 3), &["images.npy", "[5, 6, 7]", "[3, 6, 7]"]);
    assert_refused(read("plain.npz", 1), &["one array of samples", "x_train"]);
    Ok(())
}

#[test]
fn unusable_data_is_refused_with_its_cause() -> Result<()> {
    assert_refused(Data::load("digit"), &["digit", "`digits`"]);
    assert_refused(Data::load("absent.npz"), &["absent.npz", "check the path"]);
    assert_refused(Data::load(fixture("files/objects.npz")), &["y_train", "plain numbers"]);
    assert_eq!(Data::load(fixture("files/other-names.npz"))?.train().len(), 4);
    assert_refused(Data::load(fixture("files/grey.png")), &["npz"]);
    assert_refused(Data::load(fixture("files")), &["not in a folder for each class"]);
    assert_refused(Data::load(tempfile::tempdir().unwrap().path()), &["no IDX files"]);

    let folder = tempdir().unwrap();
    let path = folder.path().join("data.npz");
    let load = |x: Tensor, y: Tensor| {
        write_npz(&path, &TensorMap::from([("x_train", x), ("y_train", y)]))?;
        Data::load(&path)
    };
    assert_refused(load(images(3), Tensor::zeros([2])), &["3 train inputs but 2 labels"]);
    assert_refused(load(images(2), Tensor::from([0.0, 0.5])), &["whole numbers", "sample 1"]);
    assert_refused(
        load(images(2), Tensor::from([[0.0, 1.0], [1.0, 1.0]])),
        &["one-hot", "sample 1"],
    );
    assert_refused(
        load(Tensor::from([[0.0], [f32::NAN]]), Tensor::zeros([2])),
        &["NaN", "sample 1"],
    );
    let without_test = load(images(5), Tensor::zeros([5]))?;
    assert_eq!((without_test.train().len(), without_test.test().len()), (4, 1));
    Ok(())
}

#[test]
fn a_file_that_is_cut_short_or_claims_too_much_is_refused() -> Result<()> {
    let folder = tempdir().unwrap();
    for entry in fs::read_dir(fixture("files/idx")).unwrap().flatten() {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    for name in ["train-images-idx3-ubyte.gz", "t10k-images.idx3-ubyte"] {
        let (path, whole) =
            (folder.path().join(name), fs::read(fixture("files/idx").join(name)).unwrap());
        for len in 0..whole.len() {
            fs::write(&path, &whole[..len]).unwrap();
            assert_refused(Data::load(folder.path()), &[name]);
        }
        fs::write(&path, [&[0, 0, 8, 3][..], &[0xff; 12]].concat()).unwrap();
        assert_refused(Data::load(folder.path()), &["over the limit"]);
        fs::write(&path, whole).unwrap();
    }

    let path = folder.path().join("input");
    for name in ["images.npy", "grey.png"] {
        let whole = fs::read(fixture("files").join(name)).unwrap();
        // A PNG's pixels are all there some bytes before its end.
        for len in 0..whole.len() - 24 {
            fs::write(&path, &whole[..len]).unwrap();
            assert_refused(read_samples(&path, &[1, 6, 7]), &["input"]);
        }
    }
    for shape in [
        "(9999999999, 9999999999, 9999999999)",
        "(0xffffffffffff, 0xffffffffffff)",
        "[9999999999999, 9999999999999]",
        &"(".repeat(200),
    ] {
        let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}}}\n");
        fs::write(
            &path,
            [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()]
                .concat(),
        )
        .unwrap();
        assert_refused(read_samples(&path, &[1, 6, 7]), &["input"]);
    }
    Ok(())
}

#[test]
fn a_shuffled_pass_has_every_sample_once_in_an_order_fixed_by_seed_and_epoch() -> Result<()> {
    let labels = Vec::from_iter(0..23);
    let data = Dataset::new(
        &Tensor::new(labels.iter().map(|&label| label as f32).collect::<Vec<_>>(), [23, 1])?,
        &labels,
    )?;
    let pass = |seed, epoch| {
        let batches = data.batches(5)?.shuffled(seed, epoch).collect::<Result<Vec<_>>>()?;
        assert_eq!(
            Vec::from_iter(batches.iter().map(|batch| batch.labels().len())),
            [5, 5, 5, 5, 3]
        );
        let order: Vec<_> = batches.iter().flat_map(|batch| batch.labels().to_vec()).collect();
        let inputs: Vec<_> = batches.iter().map(|batch| batch.inputs().clone()).collect();
        assert!(values(&inputs).iter().zip(&order).all(|(&input, &label)| input == label as f32));
        Ok::<_, Error>(order)
    };
    let mut order = pass(1, 0)?;
    assert_eq!(order, pass(1, 0)?);
    assert!(order != pass(1, 1)? && order != pass(2, 0)? && order != labels);
    order.sort_unstable();
    assert_eq!(order, labels);

    let (rest, held) = data.split(0.25, 1)?;
    let mut both = [whole(&rest).labels(), whole(&held).labels()].concat();
    both.sort_unstable();
    assert_eq!((held.len(), both), (6, labels));
    assert_refused(data.split(1.0, 1), &["below 1"]);
    assert_refused(data.batches(0), &["at least 1"]);
    Ok(())
}

#[test]
fn classes_are_matched_by_name() -> Result<()> {
    let data = Data::load(fixture("files/plain.npz"))?;
    assert_eq!(
        whole(&Task::new([1, 6, 7], 0..11, 1).align(data.train())?).labels(),
        [3, 7, 3, 10, 7]
    );
    assert_refused(Task::new([1, 6, 7], 0..10, 1).align(data.train()), &["\"10\""]);
    assert_refused(
        Task::new([1, 28, 28], 0..11, 1).align(data.train()),
        &["[1, 28, 28]", "[1, 6, 7]"],
    );
    Ok(())
}

#[test]
fn digits_depend_on_their_seed_alone_and_debris_changes_them() -> Result<()> {
    let pixels =
        |digits: Digits, samples| whole(&digits.dataset(samples)?.take(10)).inputs().to_vec();
    let plain = pixels(Digits::new(1), 10)?;
    assert_eq!(plain, pixels(Digits::new(1), 500)?);
    assert_ne!(plain, pixels(Digits::new(2), 10)?);
    assert_ne!(plain, pixels(Digits::new(1).fragments(0), 10)?);
    for image in plain.chunks(28 * 28) {
        assert!((30.0..300.0).contains(&image.iter().sum::<f32>()));
    }
    assert_refused(Digits::new(1).size(3).dataset(1), &["12 to 512"]);
    Ok(())
}
