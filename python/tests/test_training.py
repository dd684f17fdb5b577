import json
import os
import threading
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import feedbacknets as fb


def layers():
    merger = fb.Merger("out", fb.Dense(outputs=8), "gain")
    return [
        fb.Dense(outputs=8, activation="tanh"),
        merger,
        fb.Dropout(0.1),
        fb.Dense(outputs="$classes"),
        fb.Splitter("out"),
    ]


def assert_same(model, other):
    own, others = model.state_dict(), other.state_dict()
    assert list(own) == list(others)
    for name in own:
        assert_array_equal(own[name], others[name])


def test_arrays_train_as_their_file_does_on_the_command_line(command):
    x = np.random.default_rng(0).random((40, 12, 12, 3), dtype=np.float32)
    y = np.arange(40) % 4 + 1
    np.savez("data.npz", x=x, y=y)
    flags = (
        "--model bl --epochs 2 --batch 8 --lr 0.01 --optimiser nesterov --timesteps 2 --loss-at last --seed 3"
    )
    *epochs, last = command(
        f"train --data data.npz {flags} --val-fraction 0.25 --set augment.flip=true --out shell"
    )
    settings = {
        "epochs": 2,
        "batch": 8,
        "lr": 0.01,
        "optimiser": "nesterov",
        "timesteps": 2,
        "loss_at": "last",
    }
    run = fb.train(
        "bl", data=(x, y), out=Path("own"), seed=3, val_fraction=0.25, augment={"flip": True}, **settings
    )

    assert_same(run.model, fb.load("shell"))
    assert_same(run.model, fb.load("own"))
    assert [epoch["loss"] for epoch in run.history] == [epoch["loss"] for epoch in epochs]
    assert run.history == [json.loads(line) for line in Path("own/metrics.jsonl").read_text().splitlines()]
    assert run.test == last["test"] == run.model.evaluate((x, y)) == fb.load("shell").evaluate()
    assert sorted(os.listdir("own")) == sorted(os.listdir("shell"))
    assert run.model.classes == ["1", "2", "3", "4"]
    with pytest.raises(ValueError, match="give them again"):
        run.model.evaluate()


def test_listed_layers_learn_and_resume_to_the_same_bits(data):
    whole = fb.train(fb.FeedbackChain(layers()), data, epochs=20, lr=0.03, out="whole")
    assert whole.test["accuracy"] > 0.8
    fb.train(layers(), data, epochs=7, lr=0.03, out="parts")
    with pytest.raises(ValueError, match="earlier run"):
        fb.train(layers(), data, out="parts")
    with pytest.raises(ValueError, match="cannot resume"):
        fb.train("parts", (data[0] + 1, data[1]), resume=True)
    assert_same(fb.train("parts", data, epochs=20, resume=True).model, whole.model)


def test_a_model_trains_from_its_own_weights_and_stays_as_it_is(data, command):
    np.savez("data.npz", x=data[0], y=data[1])
    model = fb.Model(layers(), input_shape=[6], classes=3, seed=5, timesteps=2)
    before = model.state_dict()
    run = fb.train(model, "data.npz", epochs=2, freeze=["0"], out="run")
    after = run.model.state_dict()
    assert_array_equal(after["0.weight"], before["0.weight"])
    assert 0 < np.abs(after["3.weight"] - before["3.weight"]).max() < 0.01
    assert_array_equal(model.state_dict()["3.weight"], before["3.weight"])
    assert run.model.timesteps == 2

    Path("run").rename("moved")
    command("train moved --epochs 3 --out again")
    longer = fb.train(run.model, "data.npz", epochs=3, out="moved", resume=True)
    assert_same(fb.load("moved/last.ckpt"), fb.load("again/last.ckpt"))
    assert len(longer.history) == 3
    assert_same(fb.load("moved/base.ckpt"), model)


@pytest.mark.parametrize(
    ("last", "targets", "settings"),
    [
        (fb.Dense(outputs=2), lambda x: x[:, :2] * 2, {"task": "regression"}),
        (fb.Dense(outputs=2), lambda x: x[:, :2] > 0, {"task": "multi-label"}),
        (fb.Dense(outputs=6), None, {"task": "reconstruction"}),
    ],
)
def test_an_untrained_model_keeps_its_last_layer_for_any_task(data, last, targets, settings):
    x, model = data[0], fb.Model([last, fb.Scale(bias=False)], input_shape=[6], seed=9)
    run = fb.train(model, (x, targets(x)) if targets else x, epochs=1, lr=1e-6, **settings)
    assert_allclose(run.model(x), model(x), atol=1e-3)


def test_a_model_with_initialisers_and_weight_norm_stays_whole(data):
    normed = fb.Dense(outputs=4, weight_norm=0.5, weight_init="orthogonal")
    model = fb.Model([normed, fb.tanh, fb.Dense(outputs=3)], input_shape=[6]).link(2, 0)
    run = fb.train(model, data, epochs=1, out="run")
    assert "weight_norm=0.5" in repr(fb.load(run)) and "0.weight_g" in run.model.state_dict()


@pytest.mark.filterwarnings("ignore:.*no sample")
def test_a_models_last_layer_stays_where_it_can_and_else_it_warns(data):
    (x, y), model = data, fb.Model("mlp", input_shape=[6], classes=3, seed=4)
    for labelled in [(x, y + 1), (x[y > 0], y[y > 0])]:
        assert_allclose(fb.train(model, labelled, epochs=1, lr=1e-12).model(x), model(x), atol=1e-6)
    with pytest.warns(UserWarning, match="replaced by a new layer"):
        assert fb.train(model, (x, np.arange(200) % 4), epochs=1).model(x).shape == (200, 1, 4)
    regression = fb.train("mlp", (x, x[:, 0]), task="regression", epochs=1).model
    assert "rmse" in fb.train(regression, (x, x[:, 0]), epochs=1).test


@pytest.mark.parametrize("change", [{"seed": 1}, {"timesteps": 2}])
def test_a_run_does_not_resume_for_another_model(data, change):
    first, other = (fb.Model(layers(), input_shape=[6], classes=3, **own) for own in ({}, change))
    fb.train(first, data, epochs=1, out="run")
    with pytest.raises(ValueError, match="started from another model"):
        fb.train(other, data, epochs=2, out="run", resume=True)
    assert len(fb.train(first, data, epochs=2, out="run", resume=True).history) == 2
    fb.sweep(first, {"lr": [0.1]}, data=data, epochs=1, out="all")
    with pytest.warns(UserWarning, match="started from another model"):
        fb.sweep(other, {"lr": [0.1]}, data=data, epochs=1, out="all")


def test_a_model_keeps_its_way_with_time(data):
    loop = fb.FeedbackChain([fb.Dense(outputs=3), fb.Merger("z", fb.sigmoid), fb.Splitter("z")])
    settled = fb.Model(fb.Equilibrium(loop, solver="anderson"), input_shape=[6])
    assert "steps" in fb.train(settled, data, epochs=1).test["metrics"]

    films = data[0].reshape(200, 2, 3), data[1]
    first = fb.train(layers(), films, frames=True, epochs=1)
    assert fb.train(first.model, films, epochs=1).model(films[0]).shape == (200, 2, 3)


def test_the_parts_of_the_data_can_be_given(data):
    x, y = data
    parts = [(x[:100], y[:100]), (x[100:130], y[100:130]), (x[130:], y[130:])]
    run = fb.train("mlp", tuple(parts), epochs=1)
    assert (run.history[0]["validation"]["samples"], run.test["samples"]) == (30, 70)
    named = {"x_train": x[:150], "y_train": y[:150].tolist(), "x_test": x[150:], "y_test": y[150:]}
    assert fb.train("mlp", named, epochs=1).test["samples"] == 50
    built_in = {"digits": {"size": 12, "train_samples": 30, "test_samples": 12}}
    assert fb.train("mlp", built_in, set={"train.epochs": 1}).test["samples"] == 12


def test_a_callback_sees_each_epoch_and_can_stop_the_run(data):
    seen = []

    def watch(epoch):
        seen.append((epoch["epoch"], epoch.model(data[0][:1]).shape))
        assert_same(epoch.model, fb.load("run/last.ckpt"))
        return epoch["epoch"] == 2

    # With one thread, the callback's own work must not wait for the one that trains.
    run = fb.train("mlp", data, epochs=5, callback=watch, out="run", threads=1)
    assert seen == [(1, (1, 1, 3)), (2, (1, 1, 3))] and len(run.history) == 2


def test_an_exception_in_the_callback_comes_through_and_loses_nothing(data):
    with pytest.raises(ZeroDivisionError):
        fb.train("mlp", data, epochs=3, callback=lambda epoch: 1 / (2 - epoch["epoch"]), out="run")
    resumed = fb.train("mlp", data, epochs=3, out="run", resume=True)
    assert_same(resumed.model, fb.train("mlp", data, epochs=3).model)


def test_ctrl_c_saves_within_the_epoch(python):
    printed = python(
        """
import glob, os, signal, threading, time, feedbacknets as fb
# A job in the background starts with this signal ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
def press():
    # TensorBoard's file is longer than its header once steps have been taken.
    while sum(map(os.path.getsize, glob.glob("run/tensorboard/*"))) < 200:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=press).start()
try:
    fb.train("mlp", {"digits": {"train_samples": 1000000}}, out="run", plugins={"tensorboard": {"steps": 1}})
except KeyboardInterrupt:
    print(fb.load("run/last.ckpt").state_dict()["3.bias"].any(), open("run/metrics.jsonl").read())
"""
    )
    # A bias has moved, and no epoch has ended. The other thread could press it only while the lock was free.
    assert printed.split() == ["True"]


@pytest.mark.parametrize(
    ("settings", "kind", "words"),
    [
        ({"epocs": 1}, ValueError, 'did you mean "epochs"'),
        ({"epochs": 0}, ValueError, "train.epochs"),
        ({"lr": float("nan")}, ValueError, "lr must be finite"),
        ({"epochs": 2**70}, ValueError, "train.epochs"),
        ({"optimiser": "descent", "lr": 1e30}, FloatingPointError, "lower learning rate"),
        ({"data": "gone.npz"}, FileNotFoundError, "gone.npz"),
        ({"data": (np.zeros((4, 2)), [0, 1])}, ValueError, "4 train inputs but 2 labels"),
        ({"data": (np.zeros((2, 2)), ["cat", "dog"])}, TypeError, "np.unique"),
        ({"callback": 3}, TypeError, "callback"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_a_bad_setting_is_refused(data, settings, kind, words):
    with pytest.raises(kind, match=words):
        fb.train("mlp", **({"data": data} | settings))


@pytest.mark.filterwarnings("error")
def test_a_warning_that_is_raised_comes_before_any_file(data):
    with pytest.raises(UserWarning, match="no effect"):
        fb.train("mlp", data, timesteps=3, out="run")
    assert not Path("run").exists()


def test_progress_goes_to_standard_error_unless_it_is_off(data, capfd):
    fb.train("mlp", data, epochs=1)
    printed = capfd.readouterr()
    assert printed.out == "" and "epoch 1: " in printed.err
    fb.train("mlp", data, epochs=1, progress=False)
    assert capfd.readouterr() == ("", "")


def test_a_notebook_gets_a_bar_and_a_diagram():
    code = """
import time, feedbacknets as fb
data = {"digits": {"size": 12, "train_samples": 20, "test_samples": 5}}
fb.train("bl", data, epochs=3, callback=lambda _: time.sleep(0.25)).model
"""
    shown, book = [], nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *others):
            shown.append(str(message["content"].get("data", message["content"].get("text"))))
            return super().process_message(message, *others)

    Client(book).execute()
    for words in ["<progress value=", "samples/s", "epoch 3: ", "<svg"]:
        assert words in "".join(shown)


def test_messages_name_arguments_and_belong_to_their_call(capfd):
    data = np.random.default_rng(0).random((20, 4), "f4"), np.arange(20) % 2
    fb.train("mlp", data, epochs=1, out="first", progress=False)
    with pytest.raises(ValueError, match="resume=True") as refusal:
        fb.train("mlp", data, epochs=1, out="first")
    assert "--" not in str(refusal.value)
    with pytest.warns(UserWarning, match="^`timesteps` has no effect"):
        fb.train("mlp", data, epochs=1, timesteps=2, out="idle", progress=False)

    # Another thread, which is not quiet, calls the library all the while.
    model, quiet = fb.Model("mlp", input_shape=(4,)), {"epochs": 30, "out": "quiet", "progress": False}
    training = threading.Thread(target=fb.train, args=("mlp", data), kwargs=quiet)
    capfd.readouterr()
    training.start()
    while training.is_alive():
        model(data[0])
    assert capfd.readouterr() == ("", "")
    assert len(Path("quiet/metrics.jsonl").read_text().splitlines()) == 30


def test_what_would_be_passed_over_is_refused_or_named():
    class Squaring(fb.Dense):
        def forward(self, x):
            return x * x

    with pytest.raises(TypeError, match="`forward` of Squaring"):
        Squaring(outputs=2)
    with pytest.raises(ValueError, match="empty dict"):
        fb.train("mlp", data={})

    weights = {"0.weight": torch.ones(2, 4), "0.bias": torch.zeros(2)}
    averaged = {name: 2 * values for name, values in weights.items()}
    torch.save({"epoch": 3, "state_dict": weights, "state_dict_ema": averaged}, "w.pth")
    data = {"x": np.ones((20, 4)), "y": np.arange(20) % 2, "subject": np.arange(20)}
    with pytest.warns(UserWarning) as caught:
        fb.train([fb.Dense(outputs=2)], data, init="w.pth", epochs=1, progress=False)
    said = " ".join(str(warning.message) for warning in caught)
    assert "state_dict_ema are left out" in said and '"subject"' in said


def test_a_run_keeps_its_folder_when_the_working_folder_changes(data, tmp_path):
    Path("plots").mkdir()
    run = fb.train("mlp", data, epochs=3, out="run", callback=lambda _: os.chdir(tmp_path / "plots"))
    assert len((tmp_path / "run/metrics.jsonl").read_text().splitlines()) == 3
    assert not list(Path().iterdir())
    np.testing.assert_array_equal(fb.load(run)(data[0]), run.model(data[0]))


def test_ctrl_c_ends_a_call_that_would_take_hours(python):
    code = """
import os, signal, threading, numpy as np, feedbacknets as fb
model, x = fb.Model("blt"), np.zeros((4096, 1, 28, 28), "f4")
for call in (lambda: model(x, timesteps=10_000), lambda: model.evaluate((x, np.zeros(4096)), timesteps=10_000)):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        call()
    except KeyboardInterrupt:
        print("stopped")
"""
    assert python(code).split() == ["stopped", "stopped"]
