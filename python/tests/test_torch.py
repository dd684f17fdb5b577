import copy
import pickle

import pytest
import torch
from captum.attr import IntegratedGradients
from torch import nn
from torch.testing import assert_close

import feedbacknets as fb
import feedbacknets.torch


def wrapped(twin, name="blt", **time):
    model = fb.Model(name, input_shape=(1, 12, 12), classes=10)
    model.load_state_dict(twin.state_dict())
    return fb.torch.Module(model, **time)


def gradients(module):
    return {name: parameter.grad for name, parameter in module.named_parameters()}


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("name", ["blt", "lenet5-fb"])
def test_outputs_and_gradients_are_those_of_the_loop_in_pytorch(zoo, name):
    twin, labels = zoo.build(name, side=12), torch.arange(4)
    module = wrapped(twin, name, timesteps=3)
    x = torch.rand(4, 1, 12, 12, requires_grad=True)
    y = x.detach().clone().requires_grad_()
    own, expected = module(x), twin(y, 3)
    zoo.mean_loss(own.unbind(1), labels).backward()
    zoo.mean_loss(expected, labels).backward()
    assert_close(own, torch.stack(expected, 1), atol=1e-5, rtol=1e-4)
    assert_close(gradients(module), gradients(twin), atol=1e-6, rtol=1e-3)
    assert_close(x.grad, y.grad, atol=1e-7, rtol=1e-3)
    assert list(module.state_dict()) == list(twin.state_dict())


def test_it_trains_between_other_modules_with_batch_norm_as_pytorch_does():
    twin = nn.Sequential(nn.Linear(4, 5), nn.BatchNorm1d(5), nn.Tanh(), nn.Linear(5, 3))
    model = fb.Chain([fb.Dense(4, 5), fb.BatchNorm(), fb.tanh, fb.Dense(5, 3)], input_shape=[4])
    model.load_state_dict(twin.state_dict())
    module, first, x = fb.torch.Module(model), nn.Linear(2, 4), torch.randn(8, 2)
    assert not module.training
    nets = [nn.Sequential(copy.deepcopy(first), own, nn.Flatten()).train() for own in (module, twin)]
    for net in nets:
        optimiser = torch.optim.SGD(net.parameters(), lr=0.1, momentum=0.9)
        for _ in range(3):
            optimiser.zero_grad()
            # Two passes that go back together.
            (net(x).square().mean() + net(x * 2).mean()).backward()
            optimiser.step()
    expected = {name: own for name, own in nets[1].state_dict().items() if "num_batches" not in name}
    assert_close(dict(nets[0].state_dict()), expected)
    assert_close(nets[0].eval()(x), nets[1].eval()(x))
    features = torch.randn(3, 4)
    assert_close(torch.from_numpy(module.to_model()(features))[:, 0], twin(features))


def test_a_batch_norm_goes_by_the_mode_of_its_own_module():
    twin, x = nn.Sequential(nn.Linear(4, 5), nn.BatchNorm1d(5)), torch.randn(8, 4)
    module = fb.torch.Module(fb.Chain([fb.Dense(4, 5), fb.BatchNorm()], input_shape=[4]))
    module.load_state_dict(twin.state_dict())
    for net in (module, twin):
        net.train().get_submodule("1").eval()
    assert_close(module(x)[:, 0], twin(x))
    assert not module.get_buffer("1.running_mean").any()


def test_attribution_and_recorded_layers_have_gradients(zoo):
    twin, x = zoo.build("blt", side=12), torch.rand(2, 1, 12, 12, requires_grad=True)
    module, seen = wrapped(twin, timesteps=2), []
    own, expected = (
        IntegratedGradients(forward).attribute(x, target=3, n_steps=4)
        for forward in (lambda x: module(x)[:, -1], lambda x: twin(x, 2)[-1])
    )
    assert_close(own, expected, atol=1e-6, rtol=1e-3)

    twin.get_submodule("11").register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    twin(x, 2)
    own, expected = (
        torch.autograd.grad(last.sum(), x) for last in (module.record(x, "l2")["l2"][:, 1], seen[1])
    )
    assert_close(own, expected, atol=1e-5, rtol=1e-3)


def test_a_retained_graph_goes_back_again_with_the_same_dropout():
    module = fb.torch.Module(fb.Model([fb.Dropout(0.5)], input_shape=[100])).train()
    x = torch.ones(2, 100, requires_grad=True)
    y = module(x)[:, 0]
    for _ in range(2):
        assert_close(torch.autograd.grad(y.sum(), x, retain_graph=True)[0], y)
    assert 50 < y.count_nonzero() < 150 and not torch.equal(module(x)[:, 0], y)
    torch.manual_seed(0)
    assert_close(module(x)[:, 0], y)
    assert_close(module.eval()(x)[:, 0], x)


def test_frozen_and_tied_parameters(tmp_path):
    layers = 'layers = [{ type = "Dense", outputs = 2, label = "train" }, { type = "Dense", outputs = 2 }]'
    (tmp_path / "tied.toml").write_text(
        f'[model]\n{layers}\n[weights]\ntie = {{ "1.weight" = "train.weight" }}\nfreeze = ["1.bias"]'
    )
    module, x = fb.torch.Module(fb.Model("tied.toml", input_shape=[2], classes=2)), torch.randn(3, 2)
    module(x).sum().backward()
    weight = module.state_dict()["1.weight"].clone().requires_grad_()
    (x @ weight.T @ weight.T).sum().backward()
    found = gradients(module)
    assert list(module.state_dict()) == ["train.weight", "train.bias", "1.weight", "1.bias"]
    assert found["1.bias"] is None and len(found) == 3
    assert_close(found["train.weight"], weight.grad)


def test_a_standardised_model_answers_in_the_units_of_its_data(data):
    x = data[0] * 10 + 50
    model = fb.train("mlp", (x, x[:, :2] * 3), task="regression", standardise=True, epochs=1).model
    assert_close(fb.torch.Module(model)(torch.from_numpy(x)), torch.from_numpy(model(x)))


def test_it_is_copied_and_pickled_with_its_own_weights(zoo):
    module, x = wrapped(zoo.build("blt", side=12)), torch.rand(2, 1, 12, 12, dtype=torch.float64)
    with torch.no_grad():
        module.get_parameter("14.bias").add_(1)
    for clone in (copy.deepcopy(module), pickle.loads(pickle.dumps(module))):
        with torch.inference_mode():
            assert_close(clone(x), module(x))


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda module, x: module(x.repeat(1, 2, 1, 1)), ValueError, "1 channels"),
        (lambda module, x: module(x[:0]), ValueError, "one or more samples"),
        (lambda module, x: module(x.detach().numpy()), TypeError, "ndarray"),
        (lambda module, x: module(x.byte()), TypeError, "uint8"),
        (lambda module, x: module.double()(x), TypeError, "float32"),
        (lambda module, x: module.record(x, "l3"), ValueError, "l1, l2"),
        (
            lambda module, x: torch.autograd.grad(module(x).sum(), x, create_graph=True),
            RuntimeError,
            "second",
        ),
    ],
)
def test_what_it_cannot_do_is_an_exception(zoo, call, kind, words):
    with pytest.raises(kind, match=words):
        call(wrapped(zoo.build("blt", side=12)), torch.rand(2, 1, 12, 12, requires_grad=True))


def test_hooks_get_each_steps_output_and_timesteps_can_be_set():
    model = fb.Model([fb.RNNCell(outputs=3), fb.Dense(outputs=2)], input_shape=(4,), classes=2)
    module, x, seen = fb.torch.Module(model), torch.rand(5, 4), []
    module.timesteps = 3
    hook = module.get_submodule("0").register_forward_hook(lambda part, inputs, output: seen.append(output))
    assert module(x).shape == (5, 3, 2) and module.timesteps == 3
    twin, state = nn.RNNCell(4, 3), None
    twin.load_state_dict(module.get_submodule("0").state_dict())
    assert_close(seen, [state := twin(x, state) for _ in range(3)])

    hook.remove()
    module.get_submodule("1").register_forward_hook(lambda part, inputs, output: output * 2)
    with pytest.raises(RuntimeError, match="cannot change the output"):
        module(x)


@pytest.mark.parametrize("kind", ["RNN", "LSTM", "GRU"])
def test_weights_load_without_biases_and_with_a_parametrised_norm(kind):
    cells = getattr(nn, kind)(4, 3, num_layers=2, bias=False, batch_first=True)
    head = nn.utils.parametrizations.weight_norm(nn.Linear(3, 2))
    with torch.no_grad():
        head.parametrizations.weight.original0.mul_(3)
    ours = getattr(fb, kind)
    layers = [ours(outputs=3), ours(outputs=3), fb.Dense(outputs=2, weight_norm=1.0)]
    model, x = fb.Model(layers, input_shape=(5, 4)), torch.rand(2, 5, 4)
    model.load_state_dict(nn.Sequential(cells, nn.Identity(), head).state_dict())
    assert_close(torch.from_numpy(model(x))[:, 0], head(cells(x)[0]))


def normalising():
    layers = [fb.BatchNorm(), fb.Dense(outputs=4), fb.tanh, fb.Dense(outputs=2)]
    return fb.torch.Module(fb.Model(layers, input_shape=(4,), classes=2)), torch.rand(16, 4) + 5


def test_norms_are_found_by_the_classes_of_pytorch():
    module, x = normalising()
    [norm] = [part for part in module.train().modules() if isinstance(part, torch.nn.BatchNorm2d)]
    norm.eval()
    module(x)
    assert not norm.running_mean.any()
    module.train()(x)
    assert torch.allclose(norm.running_mean, 0.1 * x.mean(0))
    with pytest.warns(UserWarning, match="momentum"):
        norm.momentum = 0.5
    module.eval(), norm.train()
    with pytest.warns(UserWarning, match="train mode"):
        module(x)


def test_a_parameter_that_the_loss_does_not_reach_has_no_gradient():
    module, x = normalising()
    module.record(x, "2")["2"].sum().backward()
    assert [name for name, own in module.named_parameters() if own.grad is None] == ["3.weight", "3.bias"]


def test_a_penalty_is_offered_for_the_loss_and_missed_if_it_is_left_out():
    loop = fb.FeedbackChain([fb.Merger("z", fb.Dense(outputs=4, weight_norm=0.3)), fb.tanh, fb.Splitter("z")])
    model = fb.Model([fb.Equilibrium(loop, jacobian_penalty=100)], input_shape=(4,), classes=4)
    module, x = fb.torch.Module(model).train(), torch.rand(5, 4)
    module(x)
    assert all(own.any() for own in torch.autograd.grad(module.penalty, list(module.parameters())))
    assert copy.deepcopy(module).penalty == module.penalty > 0
    with pytest.warns(UserWarning, match="module.penalty"):
        module(x).sum().backward()
    module.eval()(x)
    assert module.penalty == 0


@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_done_is_an_error():
    module, x = normalising()
    tracers = [lambda own, x: torch.export.export(own, (x,)), lambda own, _: torch.fx.symbolic_trace(own)]
    for trace in tracers:
        with pytest.raises(RuntimeError, match="cannot be traced"):
            trace(module, x)
    for register in (
        module.get_submodule("1").register_forward_pre_hook,
        module.get_submodule("1").register_full_backward_hook,
    ):
        with register(lambda *_: None), pytest.raises(RuntimeError, match="hooks"):
            module(x)


def test_cornet_s_has_each_convolution_once():
    names = fb.Model("cornet-s", input_shape=(3, 32, 32), classes=2).state_dict()
    assert {name.split(".")[1] for name in names if name.startswith("V4.conv")} == {
        "conv_input",
        "conv1",
        "conv2",
        "conv3",
    }
