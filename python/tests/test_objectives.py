import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import feedbacknets as fb

LAYERS = [fb.Dense(6, 8), fb.BatchNorm(), fb.relu, fb.Dense(8, 3)]
QUIETLY = {"epochs": 2, "progress": False}


def usual(model, batch):
    return fb.ops.cross_entropy(model(batch["inputs"])[:, -1], batch["targets"])


def weights(folder):
    return fb.load(f"{folder}/last.ckpt").state_dict()


def test_the_usual_loss_as_a_function_trains_weights_and_statistics_as_the_built_in_one(data):
    fb.train(LAYERS, data, out="built-in", **QUIETLY)
    fb.train(LAYERS, data, out="own", objective=usual, **QUIETLY)
    assert weights("own")["1.running_mean"].all()
    for name, own in weights("own").items():
        # The bias before a norm has a gradient of rounding errors, which Adam scales up.
        if name not in ("0.bias", "1.running_mean"):
            np.testing.assert_allclose(own, weights("built-in")[name], atol=1e-5, err_msg=name)


def test_an_exception_arrives_with_its_traceback_and_a_stored_run_asks_for_its_function(data):
    calls = []

    def failing(model, batch):
        calls.append(None)
        return usual(model, batch) if len(calls) < 7 else {}["missing"]

    with pytest.raises(KeyError, match="missing") as raised:
        fb.train(LAYERS, data, out="run", objective=failing, **QUIETLY)
    assert "failing" in [frame.name for frame in traceback.extract_tb(raised.tb)]
    with pytest.raises(ValueError, match="function.*failing"):
        fb.train("run", data, out="run", resume=True, **QUIETLY)
    assert fb.load("run")(data[0]).shape == (200, 1, 3)


def test_further_arrays_stay_with_their_samples(data):
    seen = []

    def checking(model, batch):
        seen.append(
            (batch["first"] == batch["inputs"][:, 0]).all() and (batch["label"] == batch["targets"]).all()
        )
        assert batch["label"].dtype == "int64" and batch["is_large"].dtype == "bool"
        return usual(model, batch)

    x, y = data
    arrays = {"x": x, "y": y, "first": x[:, 0], "label": y, "is_large": y > 1}
    fb.train(LAYERS, arrays, objective=checking, **QUIETLY)
    parts = {"train": slice(100), "val": slice(100, 150), "test": slice(150, None)}
    split = {f"{name}_{part}": own[at] for name, own in arrays.items() for part, at in parts.items()}
    fb.train(LAYERS, split, objective=checking, **QUIETLY)
    assert len(seen) > 10 and all(seen)


def made(rng, size):
    x = rng.normal(size=(size, 6))
    return x, x[:, :3].argmax(1)


class Noisy(torch.utils.data.Dataset):
    def __init__(self):
        self.x, self.y = made(np.random.default_rng(0), 320)

    def __len__(self):
        return len(self.x)

    def __getitem__(self, at):
        return torch.tensor(self.x[at]) + 0.01 * torch.randn(6), self.y[at]


@pytest.mark.parametrize("source", [made, Noisy()], ids=["function", "dataset"])
@pytest.mark.parametrize("objective", [None, usual])
def test_data_that_is_made_is_learnt_and_resumed_to_the_same_bits(source, objective):
    settings = {"objective": objective, "lr": 0.03, "batch": 16, "limit": 200, "epochs": 4, "progress": False}
    whole = fb.train(LAYERS, source, out="whole", **settings)
    assert whole.test["loss"] < 0.5
    fb.train(LAYERS, source, out="parts", callback=lambda epoch: epoch["epoch"] == 2, **settings)
    fb.train(LAYERS, source, out="parts", resume=True, **settings)
    np.testing.assert_equal(weights("parts"), weights("whole"))


def test_an_exception_of_the_data_arrives():
    def failing(rng, size):
        return made(rng, size) if size != 7 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        fb.train(LAYERS, failing, batch=7, **QUIETLY)


def test_only_its_own_model_trains_and_each_batch_draws_anew(data):
    teacher, seen = fb.Model([fb.Dropout(0.5)], input_shape=[6], classes=6), []

    def objective(model, batch):
        assert (teacher(batch["inputs"])[:, 0] == batch["inputs"]).all()
        assert model.training or (model(batch["inputs"]) == model(batch["inputs"])).all()
        assert not model.training or (model(batch["inputs"]) != model(batch["inputs"])).any()
        seen.append((model.training, len(batch["inputs"]), fb.ops.rand(1).item()))
        return usual(model, batch)

    run = fb.train([*LAYERS, fb.Dropout(0.5)], data, objective=objective, batch=8, epochs=1, progress=False)
    assert seen[0][:2] == (True, 8) and not run.model.training
    assert len({draw for is_training, _, draw in seen if not is_training}) > 1


def test_train_mode_on_another_thread_is_refused(data):
    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="thread"):
        fb.train(LAYERS, data, objective=lambda *given: pool.submit(usual, *given).result(), **QUIETLY)


@pytest.mark.parametrize("shape", [(), (1,), (2,)])
def test_targets_that_are_floats_keep_their_type_and_shape(data, shape):
    def objective(model, batch):
        assert batch["targets"].dtype == "float32" and batch["targets"].shape[1:] == shape
        return model(batch["inputs"]).square().mean()

    counts = np.random.default_rng(0).poisson(3, (200, *shape)).astype(float)
    assert fb.train(LAYERS, (data[0], counts), objective=objective, **QUIETLY).test["loss"] > 0
