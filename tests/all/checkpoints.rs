//! Saving and loading.

use std::fs;

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::support::*;

on_every_device!(a_checkpoint_from_one_device_loads_on_all);

fn a_checkpoint_from_one_device_loads_on_all(device: &Device) -> Result<()> {
    let (folder, x) = (tempdir().unwrap(), pattern("x", &[2, 3]));
    let path = folder.path().join("new/folder/model.ckpt");
    let net = small_net().to(device);
    Checkpoint::new(&net).with_task(Task::new([3], ["cat", "dog"], 3)).save(&path)?;

    let checkpoint = Checkpoint::load(&path)?;
    assert_eq!(checkpoint.task(), Some(&Task::new([3], ["cat", "dog"], 3)));
    for info in Device::available() {
        let loaded = checkpoint.model::<FeedbackChain>()?.to(&info.name.parse()?);
        assert_all_close(&loaded.weights(), &net.weights(), 0.0, &info.name);
        assert_close(&loaded.unroll(&x, 3)?[2], &net.unroll(&x, 3)?[2], 1e-5, &info.name);
    }
    Ok(())
}

#[test]
fn a_model_with_a_closure_loads_into_one_built_in_code() -> Result<()> {
    let folder = tempdir().unwrap();
    let path = folder.path().join("model.ckpt");
    let build = || chain![Dense::new(3, 2, relu), |x: &Tensor| x * 2.0];
    Checkpoint::new(&patterned(build())).save(&path)?;

    let (checkpoint, mut model) = (Checkpoint::load(&path)?, build());
    assert_refused(
        checkpoint.model::<Chain>(),
        &["layer 1", "closure", "load the weights into it"],
    );
    assert_refused(checkpoint.model::<FeedbackTree>(), &["Chain", "FeedbackTree"]);
    checkpoint.load_into(&mut model)?;
    assert_all_close(&model.weights(), &patterned(build()).weights(), 0.0, "weights");
    Ok(())
}

#[test]
fn a_recurs_state_is_saved() -> Result<()> {
    let (folder, x) = (tempdir().unwrap(), pattern("x", &[2, 3]));
    let path = folder.path().join("model.ckpt");
    let mut recur = Recur::new(small_net());
    recur.call(&x)?;
    Checkpoint::new(recur.cell()).with_state(recur.state()).save(&path)?;

    let checkpoint = Checkpoint::load(&path)?;
    let mut loaded = Recur::new(checkpoint.model::<Model>()?);
    loaded.set_state(checkpoint.state().clone());
    assert_close(&loaded.call(&x)?, &recur.call(&x)?, 0.0, "second step");
    Ok(())
}

#[test]
fn no_truncated_or_altered_file_loads() -> Result<()> {
    let folder = tempdir().unwrap();
    let path = folder.path().join("model.ckpt");
    Checkpoint::new(&small_net()).save(&path)?;
    let whole = fs::read(&path).unwrap();
    let load = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        Checkpoint::load(&path)
    };
    for position in 0..whole.len() {
        assert_refused(load(&whole[..position]), &["model.ckpt"]);
        for flip in [0x01, 0x80] {
            let mut altered = whole.clone();
            altered[position] ^= flip;
            assert_refused(load(&altered), &["model.ckpt"]);
        }
    }
    assert_refused(load(&[&whole[..], &[0]].concat()), &["damaged"]);
    assert_refused(load(&[&whole[..8], &[2], &whole[9..]].concat()), &["damaged", "version 2"]);
    assert_refused(load(&as_version(2, &whole)), &["version 2", "update"]);
    assert_refused(
        load(&[&whole[..12], &[0xff; 16], &whole[28..]].concat()),
        &["damaged", "should have"],
    );
    assert_refused(
        Checkpoint::load(fixture("zoo.safetensors")),
        &["not a feedbacknets checkpoint", "import"],
    );
    assert_refused(
        Checkpoint::load(folder.path().join("absent.ckpt")),
        &["absent.ckpt", "check the path"],
    );
    load(&whole).map(drop)
}

#[test]
fn a_failed_save_leaves_the_old_file_and_nothing_else() -> Result<()> {
    let folder = tempdir().unwrap();
    let path = folder.path().join("model.ckpt");
    Checkpoint::new(&small_net()).save(&path)?;
    let too_deep = (0..100).fold(chain![relu], |inner, _| chain![inner]);
    assert_refused(Checkpoint::new(&too_deep).save(&path), &["cannot be saved"]);
    fs::create_dir(folder.path().join("taken")).unwrap();
    assert_refused(
        Checkpoint::new(&relu).save(folder.path().join("taken")),
        &["cannot write", "taken"],
    );
    assert_refused(write_safetensors(&path, &small_net().weights()), &["this is a checkpoint"]);

    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    assert_all_close(Checkpoint::load(&path)?.weights(), &small_net().weights(), 0.0, "weights");
    Ok(())
}

#[test]
fn weights_of_every_float_type_are_read_from_safetensors_and_pytorch() -> Result<()> {
    let expected = TensorMap::from(
        ["f16", "bf16", "f32", "f64"].map(|name| (name, Tensor::from([[1.5, -2.0], [0.25, 8.0]]))),
    );
    for file in ["types.safetensors", "types.pt", "nested.pt"] {
        assert_all_close(&read_weights(fixture("files").join(file))?, &expected, 0.0, file);
    }
    assert_refused(read_weights(fixture("files/plain.npz")), &["plain.npz", "safetensors"]);
    Ok(())
}

#[test]
fn buffers_of_indices_and_masks_are_read_and_quantised_weights_are_not() -> Result<()> {
    let (whole, mask) = ([-3.0, 0.0, 70_000.0], [1.0, 0.0, 1.0]);
    let expected = [("i64", whole), ("i32", whole), ("mask", mask)];
    for file in ["buffers.safetensors", "buffers.pt"] {
        let weights = read_weights(fixture("files").join(file))?;
        for (name, values) in expected {
            assert_eq!(weights[name].to_vec()?, values, "{file} {name}");
        }
    }
    assert_refused(read_weights(fixture("files/quantised.safetensors")), &["\"weight\" holds I8"]);
    Ok(())
}

/// A whole file that claims another format version.
pub fn as_version(version: u8, file: &[u8]) -> Vec<u8> {
    let body = [&file[..8], &[version], &file[9..file.len() - 4]].concat();
    [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat()
}

#[test]
fn a_partial_load_lists_what_it_left_out() -> Result<()> {
    let old = patterned(chain![
        body = Dense::new(2, 3, relu),
        head = Dense::new(3, 4, relu).no_bias(),
        extra = Scale::new([4]).no_bias()
    ]);
    let mut new = chain![Dense::new(2, 3, relu), head = Dense::new(3, 5, relu)];
    let loaded = new.load_matching(&old.weights().renamed("body", "0")?);
    assert_eq!(
        loaded.to_string(),
        "missing: head.bias; unused: extra.weight; of another shape: head.weight"
    );
    assert_close(&new.weights()["0.weight"], &old.weights()["body.weight"], 0.0, "weight");
    Ok(())
}

#[test]
fn metadata_and_frozen_parameters_are_saved() -> Result<()> {
    let (folder, mut net) = (tempdir().unwrap(), small_net());
    let path = folder.path().join("model.ckpt");
    net.freeze("0.bias")?;
    Checkpoint::new(&net).with_metadata("folds", [1, 2])?.save(&path)?;
    let loaded = Checkpoint::load(&path)?;
    assert_eq!((loaded.metadata("folds")?, loaded.metadata::<u8>("other")?), (Some([1, 2]), None));
    assert_refused(loaded.metadata::<String>("folds"), &["\"folds\""]);
    let frozen =
        loaded.model::<Model>()?.parameters().into_iter().filter(|(_, param)| param.is_frozen());
    assert_eq!(Vec::from_iter(frozen.map(|(name, _)| name)), ["0.bias"]);
    Ok(())
}

#[test]
fn shared_weights_are_saved_once_and_shared_again() -> Result<()> {
    let (folder, layer) = (tempfile::tempdir().unwrap(), Dense::new(2, 2, tanh));
    let (path, x) = (folder.path().join("shared.ckpt"), Tensor::ones([1, 2]));
    let model = chain![layer.clone(), Dense::new(2, 2, tanh), layer].init(3);
    Checkpoint::new(&model).save(&path)?;
    let loaded: Model = Checkpoint::load(&path)?.model()?;
    let loaded: &Chain = loaded.as_layer().unwrap().downcast_ref().unwrap();
    assert_eq!(
        (loaded.weights().len(), loaded.call(&x)?.to_vec()?),
        (4, model.call(&x)?.to_vec()?)
    );
    Ok(())
}

#[test]
fn checkpoints_go_through_a_stream_one_after_the_other() -> Result<()> {
    let models = [small_net().init(1), small_net().init(2)];
    let mut stream = Vec::new();
    models.iter().try_for_each(|model| Checkpoint::new(model).write_to(&mut stream))?;
    let mut reader = &stream[..];
    for model in &models {
        let read: FeedbackChain = Checkpoint::read_from(&mut reader)?.model()?;
        assert_all_close(&read.weights(), &model.weights(), 0.0, "weights");
    }
    assert!(reader.is_empty());

    let one = Checkpoint::new(&models[0]).to_bytes()?;
    assert_eq!(Checkpoint::from_bytes(&one)?.to_bytes()?, one);
    assert_refused(Checkpoint::from_bytes(&stream), &["damaged"]);
    for cut in (0..one.len()).step_by(7) {
        assert_refused(Checkpoint::read_from(&one[..cut]), &["the stream", "checkpoint"]);
        let mut flipped = one.clone();
        flipped[cut] ^= 0x40;
        assert_refused(Checkpoint::read_from(&flipped[..]), &["the stream"]);
    }
    assert_refused(Checkpoint::new(&models[0]).write_to(&mut [0; 9][..]), &["cannot write"]);
    Ok(())
}
