import copy
import operator
import pickle

import numpy as np
import pytest
import torch

import feedbacknets as fb
from feedbacknets import ops

VALUES = np.random.default_rng(0).normal(size=(3, 4, 5)).astype(np.float32)
PLACES, MASK = np.array([2, 0, -1]), VALUES[:, :, 0] > 0
INDEXES = [
    1,
    (-1, 2, 3),
    (slice(None), None, slice(None, None, 2)),
    (..., 1),
    (slice(1, 100), slice(3, 1)),
    PLACES,
    [0, 1],
    (PLACES, slice(None), PLACES),
    (slice(None), PLACES[:, None], PLACES),
    (0, slice(None), PLACES),
    MASK,
    (MASK, slice(1, 3)),
    VALUES > 0,
    (),
    True,
]


def assert_same(found, expected):
    expected = expected.detach().numpy()
    assert found.shape == expected.shape and found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def converted(index, convert):
    if isinstance(index, tuple):
        return tuple(converted(own, convert) for own in index)
    return convert(index) if isinstance(index, np.ndarray) else index


def test_the_operations_agree_with_pytorch_on_its_own_test_inputs(root, python):
    # In a process of its own, since PyTorch's test modules change its global settings.
    printed = python((root / "peers/torch_operations.py").read_text())
    agreeing, _, tried, *_ = printed.splitlines()[-1].split()
    assert int(agreeing) == int(tried) > 2000, printed


@pytest.mark.parametrize("index", INDEXES, ids=range(len(INDEXES)))
def test_indexing_and_assigning_and_their_gradients_are_pytorchs(index):
    def changed(x, convert):
        y, at = x * 1, converted(index, convert)
        y[at] = x[at].detach().sum() * x[0, 0, 0]
        return (y * x).sum() + x[at].square().sum()

    x, twin = fb.tensor(VALUES), torch.tensor(VALUES, requires_grad=True)
    assert_same(x[index], twin[converted(index, torch.tensor)])
    value, gradient = fb.value_and_grad(changed)(x, fb.tensor)
    np.testing.assert_allclose(value, changed(twin, torch.tensor).item(), rtol=1e-4)
    if not any(own is PLACES for own in (index if isinstance(index, tuple) else [index])):
        expected = torch.autograd.grad(changed(twin, torch.tensor), twin)[0]
        np.testing.assert_allclose(gradient, expected, atol=1e-3)


def test_assigning_changes_no_other_tensor():
    x = fb.tensor(values := np.zeros((2, 2), np.float32))
    others = [x.clone(), x[:], x.reshape(2, 2), x.detach(), copy.copy(x), x.T, fb.tensor(x), x.float()]
    x[0] = 1
    x[:, 1] += 2
    assert x.tolist() == [[1, 3], [0, 2]] and not values.any() and not any(own.any() for own in others)


@pytest.mark.parametrize(
    "name", ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "lt", "le", "eq", "ne", "gt", "ge"]
)
def test_operators_give_pytorchs_values_and_types(name):
    operands = [np.abs(VALUES[0, 0]) + 1, np.arange(1, 6), np.array(2.5, np.float32), 2, 1.5]
    for left in operands[:3]:
        for right in operands:
            for order in (1, -1):
                own, other = (
                    [converted(x, make) for x in (left, right)][::order] for make in (fb.tensor, torch.tensor)
                )
                assert_same(getattr(operator, name)(*own), getattr(operator, name)(*other))


def test_a_tensor_goes_to_and_from_numpy_pytorch_and_pickle():
    for values in (VALUES, PLACES, MASK, np.float32(2), np.zeros((0, 2), np.float32)):
        x = fb.tensor(values)
        backs = [
            np.asarray(x),
            np.from_dlpack(x),
            torch.from_dlpack(x).numpy(),
            pickle.loads(pickle.dumps(x)),
        ]
        for back in [*backs, fb.tensor(torch.tensor(values))]:
            np.testing.assert_array_equal(np.asarray(back), np.asarray(values), strict=True)
    assert isinstance(VALUES * fb.tensor(2.0), fb.Tensor)
    assert repr(fb.tensor([[1.5, 2], [3, 4]])) == "tensor([[1.5, 2. ],\n        [3. , 4. ]])"
    assert f"{fb.tensor([1.0, 2.0]).mean():.2f}" == "1.50" and [10, 20][fb.tensor([0, 3]).argmax()] == 20


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda x: x.sum(3), ValueError, "axis 3"),
        (lambda x: x[3], IndexError, "place 3"),
        (lambda x: x[x], IndexError, "whole numbers"),
        (lambda x: x + x[0, :2], ValueError, r"\[2, 5\]"),
        (lambda x: x.sum(dimm=1), TypeError, "dimm"),
        (lambda x: bool(x), ValueError, "no single value"),
        (lambda x: fb.tensor([2**24 + 1]), ValueError, "below 16777216"),
        (lambda x: fb.grad(lambda x: x)(x), ValueError, "single number"),
        (lambda x: fb.grad(lambda x: np.sum(np.asarray(x)))(x), ValueError, "lose this tensor's gradient"),
        (lambda x: fb.grad(lambda x: x.sum().item())(x), TypeError, "must give an fb.Tensor"),
    ],
)
def test_a_mistake_is_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call(fb.tensor(VALUES))


def test_derivatives_nest_and_take_lists_and_dicts():
    x = fb.tensor([1.0, 2.0])
    assert fb.grad(lambda x: fb.grad(lambda x: (x**3).sum())(x).square().sum())(x).tolist() == [36, 288]
    assert fb.jacobian(fb.grad(lambda x: x.prod() * x[0]))(x).tolist() == [[4, 2], [2, 0]]
    assert fb.jacobian(lambda x: x[:, None] * x[:1])(x).shape == (2, 1, 2)
    found = fb.grad(lambda parts, by: (parts["a"][0] * parts["b"] * by).sum(), (0, 1))(
        {"a": [x], "b": 3.0}, x
    )
    assert (found[0]["a"][0].tolist(), found[0]["b"].tolist(), found[1].tolist()) == ([3, 6], 5, [3, 6])


def test_a_custom_gradient_is_used_at_every_order_and_its_exception_arrives():
    @fb.custom_gradient
    def step(x):
        return (x > 0).float(), lambda gradient: gradient * x * x

    x = fb.tensor([-1.0, 2.0])
    assert [own.tolist() for own in fb.value_and_grad(lambda x: step(x).sum())(x)] == [1, [1, 4]]
    assert fb.grad(lambda x: fb.grad(lambda x: step(x).sum())(x).sum())(x).tolist() == [-2, 4]
    with pytest.raises(ZeroDivisionError):
        fb.grad(lambda x: fb.custom_gradient(x, x, lambda _: 1 / 0).sum())(x)


def test_an_optimiser_steps_tensors_as_pytorchs_does():
    x, twin = fb.tensor(VALUES), torch.tensor(VALUES, requires_grad=True)
    own, other = (
        fb.Optimiser("adamw", lr=0.1, weight_decay=0.1),
        torch.optim.AdamW([twin], 0.1, weight_decay=0.1),
    )
    for _ in range(3):
        own.step(x, fb.grad(lambda x: x.sin().sum())(x))
        twin.grad = twin.detach().cos()
        other.step()
    assert_same(x, twin)


def test_a_seed_fixes_what_is_drawn():
    draws = [fb.seed(seed) or [ops.randn(3).tolist(), ops.randn(3).tolist()] for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2] and draws[0][0] != draws[0][1]
