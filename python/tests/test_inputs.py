"""An input means the same by every door."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import feedbacknets as fb

QUICK = {"epochs": 1, "progress": False}
LINEAR = [fb.flatten, fb.Dense(outputs="$classes")]


def photograph(seed=0):
    return Image.fromarray(np.random.default_rng(seed).integers(0, 256, (17, 23, 3), "u1"))


@pytest.fixture(params=[{}, {"resize": 10, "mean": [0.4], "std": [0.2]}], ids=["squashed", "cropped"])
def of_pictures(request):
    for at in range(8):
        Path(f"p/{at % 2}").mkdir(parents=True, exist_ok=True)
        photograph(at).save(f"p/{at % 2}/{at}.png")
    return fb.train(LINEAR, "p", input_shape=[3, 8, 8], val_fraction=0, **request.param, **QUICK).model


def test_any_picture_of_pillow_gives_the_answer_of_its_file(of_pictures):
    photo = photograph()
    see_through = photo.convert("RGBA")
    see_through.putalpha(photo.convert("L"))
    deep = Image.fromarray(np.asarray(photo.convert("L"), "u2") * 257)
    for picture in [*(photo.convert(mode) for mode in ("RGB", "L", "1", "P", "LA")), see_through, deep]:
        picture.save("x.png")
        np.testing.assert_array_equal(of_pictures(picture), of_pictures("x.png"), picture.mode)
    for mode in ("CMYK", "YCbCr", "HSV", "I"):
        picture = photo.convert(mode)
        np.testing.assert_allclose(of_pictures(picture), of_pictures(picture.convert("RGB")), atol=1e-6)
    turned = Image.Exif()
    turned[274] = 6
    photo.save("turned.png", exif=turned)
    several = of_pictures([Image.open("turned.png"), photo.resize((9, 30))])
    np.testing.assert_allclose(several[:1], of_pictures("turned.png"), atol=1e-6)


def test_bytes_and_preprocessed_floats_give_the_answer_of_the_file(of_pictures):
    photograph().save("x.png")
    array, expected = np.asarray(photograph()), of_pictures("x.png")
    for x in (array, array[None], array.transpose(2, 0, 1)[None], of_pictures.preprocess("x.png")):
        np.testing.assert_array_equal(of_pictures(x), expected)


@pytest.mark.parametrize("ending", ["png", "bmp", "tif"])
def test_the_classes_of_a_mask_are_the_positions_in_its_palette(ending):
    mask = Image.fromarray((np.arange(64).reshape(8, 8) % 4).astype("u1")).convert("P")
    mask.putpalette([0, 0, 0, 200, 0, 0, 0, 200, 0, 200, 0, 0] + [9] * 756)
    for folder in ("images", "masks"):
        Path("p", folder).mkdir(parents=True)
        for at in range(6):
            mask.save(f"p/{folder}/{at}.{ending}")
    model = fb.train([fb.Conv(kernel=1, outputs="$classes")], "p", targets_per="pixel", **QUICK).model
    assert model.classes == list("0123")
    colours = np.asarray(mask.convert("RGB")).transpose(2, 0, 1) / 255
    np.testing.assert_allclose(model.preprocess(f"p/images/0.{ending}")[0], colours, atol=1e-6)


def test_an_oblong_is_squashed_as_timm_does_it():
    fb.Model("resnet18", input_shape=(3, 48, 64), classes=3).save("m/model.safetensors")
    settings = {"input_size": [3, 48, 64], "crop_pct": 0.9, "crop_mode": "squash", "mean": [0], "std": [1]}
    names = {"label_names": {"0": "ant", "1": "bee", "2": "cat"}, "pretrained_cfg": settings}
    Path("m/config.json").write_text(json.dumps({"architecture": "resnet18", "num_classes": 3} | names))
    model, photo = fb.load("m"), photograph().resize((131, 90))
    # Each side is divided by the share that is kept, and rounded down.
    expected = np.asarray(photo.resize((71, 53), Image.BICUBIC))[2:50, 4:68].transpose(2, 0, 1) / 255
    np.testing.assert_allclose(model.preprocess(photo)[0], expected, atol=2.1 / 255)
    assert model.classes == ["ant", "bee", "cat"]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.normal(size=60),
        "smokes": rng.random(60) > 0.5,
        "visits": pd.array(rng.integers(0, 5, 60), "Int64"),
        "ward": pd.Categorical(rng.choice([10, 20, 30], 60)),
        "town": rng.choice(["Ulm", "Aš, west"], 60),
    }
    return pd.DataFrame(columns), pd.Series(np.where(columns["age"] > 0, "old", "young"), name="group")


def test_a_frame_is_read_by_its_names_and_its_types(frame):
    x, y = frame
    model = fb.train(LINEAR, (x, y), **QUICK).model
    assert model.classes == ["old", "young"]
    expected = pd.get_dummies(x).to_numpy("f4")
    np.testing.assert_array_equal(model.preprocess(x[x.columns[::-1]]), expected)
    x.assign(group=y).to_csv("d.csv", index=False)
    np.testing.assert_array_equal(model("d.csv"), model(x))
    assert model.evaluate("d.csv") == model.evaluate((x, y)) == model.evaluate(x.assign(group=y))
    with pytest.raises(ValueError, match='no column "age"'):
        model(x.drop(columns="age"))


def test_a_model_of_a_file_takes_a_frame(frame):
    x, y = frame
    x.assign(y=y).to_csv("d.csv", index=False)
    model = fb.train(LINEAR, "d.csv", **QUICK).model
    np.testing.assert_array_equal(model(x[x.columns[::-1]]), model("d.csv"))


def test_what_is_missing_in_a_frame_is_named_dropped_or_filled(frame):
    x, y = frame
    x.loc[3, "visits"] = pd.NA
    with pytest.raises(ValueError, match=r'row 4, column "visits".* missing'):
        fb.train(LINEAR, (x, y), **QUICK)
    assert np.isfinite(fb.train(LINEAR, (x, y), missing="fill", **QUICK).model(x)).all()


def test_a_frame_of_numbers_trains_as_its_array_does(data):
    x, y = data
    named = pd.DataFrame(x, columns=list("abcdef"))
    for targets, task in [(y, None), (np.eye(3)[y], None), (x[:, :2] ** 2, "regression")]:
        parts = [((own[:150], targets[:150]), (own[150:], targets[150:])) for own in (x, named)]
        with warnings.catch_warnings(action="error"):
            one, other = (fb.train(LINEAR, own, task=task, **QUICK) for own in parts)
        assert one.test == other.test
