import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch.nn.utils import prune

import feedbacknets as fb
import feedbacknets.torch

X = np.random.default_rng(0).normal(size=(30, 4)).astype("f4")
Y = np.arange(30) % 3
FRAME = pd.DataFrame(X, columns=list("abcd"))


def trained(folder, data, outputs=3, **settings):
    return fb.train([fb.Dense(outputs=outputs)], data, epochs=1, out=folder, progress=False, **settings).model


def module():
    net = fb.Chain([fb.Dense(outputs=4, bias=False), fb.Dense(outputs=3)], input_shape=(4,), classes=3)
    return fb.torch.Module(net)


def test_columns_of_targets_and_of_a_row_go_by_name(tmp_path):
    targets = pd.DataFrame({"u": X[:, 0], "v": 9 * X[:, 1]})
    model = trained(tmp_path, (FRAME, targets), 2, task="regression")
    first, swapped = (model.evaluate((FRAME[:9], targets[:9][order])) for order in (["u", "v"], ["v", "u"]))
    assert first["rmse"] == swapped["rmse"]
    np.testing.assert_array_equal(model(FRAME.iloc[0][list("dcba")]), model(FRAME[:1]))


def test_values_that_would_be_spelt_alike_are_refused(tmp_path):
    with pytest.raises(ValueError, match="both"):
        trained(tmp_path, (FRAME, pd.Series([1, "1", 2] * 10)))
    with pytest.raises(TypeError, match="alike"):
        trained(tmp_path, ((FRAME, Y), (X, Y)))


def test_a_picture_of_16_bits_keeps_its_levels():
    levels = np.arange(144, dtype="u2").reshape(12, 12)
    np.testing.assert_allclose(fb._arrays.as_inputs([Image.fromarray(levels)], "x")[0], levels / 65535, 1e-6)


def test_learnt_validation_samples_are_remembered_for_generations(tmp_path):
    trained(tmp_path / "0", (X, Y), val_fraction=0)
    for at in (1, 2):
        with pytest.warns(UserWarning, match="validation samples"):
            trained(tmp_path / str(at), (X, Y), init=tmp_path / str(at - 1) / "last.ckpt")


def test_a_setting_that_is_given_twice_or_too_late_is_named(tmp_path):
    with pytest.warns(UserWarning, match="optimiser.rate` is given twice"):
        trained(tmp_path, (X, Y), lr=0.5, optimiser={"type": "adam", "rate": 0.01})
    with pytest.warns(UserWarning, match="`outputs`"):
        fb.Dense(outputs=2).outputs = 5


def test_a_pruned_module_gives_the_weights_of_its_last_update():
    own, x = module(), torch.from_numpy(X)
    prune.l1_unstructured(own.get_submodule("0"), "weight", 0.5)
    own(x).sum().backward()
    torch.optim.SGD(own.parameters(), 0.1).step()
    np.testing.assert_allclose(own.to_model()(X), own(x).detach(), atol=1e-5)


def test_a_change_to_a_module_that_would_not_count_is_refused():
    def silence(own):
        own.get_submodule("0").register_forward_hook(lambda _, __, output: output.zero_())

    def patch(own):
        own.get_submodule("0").forward = lambda x: x

    def add_bias(own):
        own.get_submodule("0").bias = torch.nn.Parameter(torch.ones(4))

    for change in (silence, patch, add_bias):
        change(own := module())
        with pytest.raises(RuntimeError, match="layer 0"), torch.no_grad():
            own(torch.from_numpy(X))


def test_a_cell_of_pytorch_without_biases_gets_zeros():
    net = fb.FeedbackChain([fb.GRUCell(outputs=3)], input_shape=(4,), classes=3)
    with warnings.catch_warnings(action="error"):
        net.load_state_dict(torch.nn.Sequential(torch.nn.GRUCell(4, 3, bias=False)).state_dict())
    assert not net.state_dict()["0.bias_hh"].any()
