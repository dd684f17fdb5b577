"""Arrays, tables and pictures as they are published, and whether what was read makes sense."""

import gzip
import json
import os
import pickle

import numpy as np
import pytest
from PIL import Image

import feedbacknets as fb

rng = np.random.default_rng(0)
KINDS = ["fern", "moss", "reed"]


def write(name, content):
    os.makedirs(os.path.dirname(name), exist_ok=True)
    if isinstance(content, np.ndarray):
        return Image.fromarray(content).save(name)
    with open(name, "wb") as file:
        file.write(content if isinstance(content, bytes) else "\n".join(content).encode())


def noise(*shape):
    return rng.integers(0, 256, shape, "u1")


def learn(source="p", layers=None, **keys):
    layers = layers or [fb.Splitter("s"), fb.flatten, fb.Dense(outputs="$classes")]
    return fb.train(layers, source, **{"epochs": 1, "progress": False} | keys)


def assert_read(run, classes, tested):
    assert (list(run.model.classes), run.test["samples"]) == (classes, tested)


def test_a_recurrent_network_learns_which_way_a_dot_moves_in_folders_of_frames():
    for film in range(160):
        start, way = rng.integers(8), film % 2
        for frame in range(4 + film % 3):
            pixels = np.zeros((8, 8), "u1")
            pixels[:, (start + frame * (2 * way - 1)) % 8] = 255
            write(f"p/{['left', 'right'][way]}/take{film}/{frame + 8}.png", pixels)
    layers = [fb.flatten, fb.GRUCell(outputs=32), fb.Dense(outputs=2)]
    layout = {"input_files": "{class}/{id}/{frame}.png", "frames": True}
    run = learn(layers=layers, epochs=30, lr=0.02, batch=16, **layout)
    assert run.test["accuracy"] > 0.9
    for frame in range(9):
        write(f"q/right/long/{frame}.png", np.roll(pixels * 0 + np.eye(8, dtype="u1")[0] * 255, frame, 1))
    assert len(run.model.evaluate("q")["accuracy_by_timestep"]) == 9


@pytest.mark.parametrize("protocol", [2, 4])
def test_pickled_cifar_is_read_and_numbers_meet_its_names(protocol):
    pixels, labels = noise(6, 3072), [0, 1, 2, 2, 1, 0]
    for name in ["data_batch_1", "test_batch"]:
        write(f"p/{name}", pickle.dumps({b"data": pixels, b"labels": labels}, protocol))
    write("p/batches.meta", pickle.dumps({"label_names": KINDS[::-1]}, protocol))
    run = learn()
    assert_read(run, KINDS[::-1], 6)
    os.mkdir("spoilt")
    np.save("spoilt/fog.npy", pixels.reshape(6, 3, 32, 32).transpose(0, 2, 3, 1))
    np.save("spoilt/snow.npy", noise(6, 32, 32, 3))
    np.save("spoilt/labels.npy", labels)
    assert run.model.evaluate("spoilt/fog.npy")["loss"] == pytest.approx(run.test["loss"], rel=1e-5)


def test_a_pickle_is_never_run():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    write("p/data_batch_1", pickle.dumps({"data": Trap(), "labels": [0]}, 2))
    with pytest.raises(ValueError, match="data_batch_1"):
        learn()
    assert not os.path.exists("sprung")


def test_one_of_several_idx_sets_is_chosen_by_its_file():
    for name, count in [("few", 2), ("many", 3)]:
        for part, samples in [("train", 12), ("test", 6)]:
            arrays = {
                "images-idx3": noise(samples, 4, 4),
                "labels-idx1": np.arange(samples, dtype="u1") % count,
            }
            for kind, array in arrays.items():
                head = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">i4").tobytes()
                write(f"p/signs-{name}-{part}-{kind}-ubyte.gz", gzip.compress(head + array.tobytes()))
    assert_read(learn("p/signs-many-train-images-idx3-ubyte.gz"), ["0", "1", "2"], 6)


def test_a_folder_of_archives_is_read_as_one_of_arrays():
    os.mkdir("p")
    for part, count in [("train", 12), ("test", 7)]:
        np.savez(f"p/k-{part}-imgs.npz", noise(count, 4, 4))
        np.savez(f"p/k-{part}-labels.npz", np.arange(count) % 2)
    assert_read(learn(), ["0", "1"], 7)


@pytest.mark.parametrize("header", [[], ["kind"]])
def test_inputs_and_labels_may_be_in_two_tables(header):
    for part, count in [("train", 12), ("test", 7)]:
        write(f"p/X_{part}.csv", ["a,b", *(f"{n / 7},{n % 5}" for n in range(count))])
        write(f"p/y_{part}.csv", header + [KINDS[n % 3] for n in range(count)])
    assert_read(learn(), KINDS, 7)


def test_a_column_gives_the_parts_of_a_table_and_is_no_feature():
    write(
        "p/d.csv",
        ["a,split,label", *(f"{n / 7},{['train', 'test'][n > 12]},{KINDS[n % 2]}" for n in range(20))],
    )
    run = learn("p/d.csv")
    assert_read(run, KINDS[:2], 7)
    assert tuple(run.model.input_shape) == (1,)


@pytest.mark.parametrize(
    "above, row", [(["20,2"], "{0},{1},{2}"), (["wide,tall"], "{2},{0},{1}"), (["a,b,label"], "{0},{3},{2}")]
)
def test_odd_tables_are_read(above, row):
    bands = ["< 5 kg", "5 - 20 kg", "> 20 kg", "unknown"]
    write("p/d.csv", above + [row.format(n / 7, n % 5 / 3, KINDS[n % 3], bands[n % 4]) for n in range(20)])
    assert_read(learn("p/d.csv", **({"target": 1} if row.startswith("{2}") else {})), KINDS, 4)


def test_labels_come_from_json_lines():
    for n in range(15):
        write(f"p/train/{n}.png", noise(4, 4))
    write(
        "p/train/metadata.jsonl",
        [json.dumps({"file_name": f"{n}.png", "label": KINDS[n % 3]}) for n in range(15)],
    )
    assert_read(learn(), KINDS, 3)


def test_pictures_of_16_bits_keep_their_levels_when_they_are_resized():
    for n in range(10):
        write(f"p/{KINDS[n % 2]}/{n}.png", np.full((8, 8), 100 + n, "u2"))
    seen = learn(resize=4, input_shape=(1, 4, 4)).model.preprocess(["p/fern/0.png", "p/moss/1.png"])
    np.testing.assert_allclose(seen[:, 0, 0, 0] * 65535, [100, 101], atol=0.01)


def clear_drawings():
    for n in range(10):
        write(f"p/{KINDS[n % 2]}/{n}.png", noise(4, 4, 4) * np.array([0, 0, 0, 1], "u1"))


def bits():
    np.savez("d.npz", x=noise(20, 4, 4) % 2, y=np.arange(20) % 2)
    return {"source": "d.npz"}


def first_column():
    rows = rng.normal(size=(30, 24)).round(3)
    write("p/train.tsv", ["\t".join(map(str, [1 + n % 2, *row])) for n, row in enumerate(rows)])
    return {"layers": [fb.Dense(outputs=1)]}


def smooth_masks():
    for n in range(10):
        mask = np.zeros((40, 40), "u1")
        mask[3 + n : 25, 7 : 20 + n] = 255
        mask = np.asarray(
            Image.fromarray(mask).rotate(7 * n, Image.BILINEAR).resize((16, 16), Image.BILINEAR)
        )
        write(f"p/images/{n}.png", mask), write(f"p/masks/{n}.png", mask)
    return {"targets_per": "pixel", "layers": [fb.Conv(kernel=1, outputs="$classes")]}


def time_first():
    np.save("x.npy", noise(5, 200, 4, 4))
    return {"source": "x.npy", "frames": True, "task": "next-frame", "layers": [fb.Conv(kernel=1, outputs=1)]}


@pytest.mark.parametrize(
    "make, words",
    [
        (clear_drawings, "transparent"),
        (bits, "divided by 255"),
        (first_column, "first column"),
        (smooth_masks, "edges"),
        (time_first, "swap the first two axes"),
    ],
)
def test_data_that_makes_no_sense_gets_its_likely_cause(make, words):
    keys = make() or {}
    with pytest.warns(Warning) as told:
        learn(**keys)
    assert any(words in str(own.message) for own in told)


def test_a_rollout_goes_on_past_the_frames_that_it_is_given(command):
    films = noise(10, 6, 1, 4, 4)
    np.save("all.npy", films), np.save("start.npy", films[:, :3])
    learn("all.npy", [fb.ConvGRUCell(kernel=3, outputs=1)], frames=True, task="next-frame", out="r")
    command("predict r all.npy --rollout-after 3 --out a.npz")
    command("predict r start.npy --rollout-after 3 --timesteps 6 --out b.npz")
    np.testing.assert_allclose(np.load("a.npz")["outputs"], np.load("b.npz")["outputs"], atol=1e-6)
