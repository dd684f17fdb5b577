"""Functions and layers of one's own, traced into formulas."""

import pickle
import threading

import numpy as np
import pytest

import feedbacknets as fb
from feedbacknets import ops

X = np.random.default_rng(0).normal(size=(5, 4)).astype(np.float32)


class Adapting(fb.Layer):
    def __init__(self, units):
        self.drive = fb.Dense(outputs=units)
        self.alpha, self.beta = fb.Param(init=0.9), fb.Param((units,), init=0.7)
        self.s = fb.State()

    def forward(self, x):
        y = fb.ops.relu(self.drive(x) - self.beta * self.s)
        self.s = self.alpha * self.s + (1 - self.alpha) * y
        return y


def text(own):
    return (
        fb.Chain([own]).description["layers"][0]["text"]
        if callable(own) and not hasattr(own, "forward")
        else own.description["text"]
    )


def test_a_class_becomes_the_lines_that_one_would_write():
    assert text(Adapting(8)) == "y = relu(drive(x) - beta * s)\ns = alpha * s + (1 - alpha) * y\n"
    assert "beta: Param(shape=(8,), init=0.7)" in repr(Adapting(8)) and "    y = relu(" in repr(Adapting(8))
    model = fb.Model([Adapting(8)], input_shape=[4])
    np.testing.assert_allclose(model(X, timesteps=10, replay=False), model(X, timesteps=10), atol=1e-5)
    weights, s = model.state_dict(), 0
    assert sorted(weights) == ["0.alpha", "0.beta", "0.drive.bias", "0.drive.weight"]
    for t in range(10):
        y = np.maximum(X @ weights["0.drive.weight"].T - 0.7 * s, 0)
        s = 0.9 * s + 0.1 * y
        np.testing.assert_allclose(model(X, timesteps=10)[:, t], y, atol=1e-5)
        np.testing.assert_allclose(model.record(X, "0.s", timesteps=10)["0.s"][:, t], s, atol=1e-5)


def test_a_checkpoint_of_a_class_predicts_from_the_shell(data, command):
    merger = fb.Merger("top", op=lambda x, f: x / (1 + f * f))
    net = fb.FeedbackChain(
        [Adapting(8), merger, lambda x: x.square(), fb.Splitter("top"), fb.Dense(outputs=3)]
    )
    run = fb.train(net, data, epochs=1, out="run")
    np.save("x.npy", data[0][:7])
    printed = [line for line in command("predict run x.npy")]
    assert [int(line["class"]) for line in printed] == list(run.model(data[0][:7])[:, -1].argmax(1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(run.model))(data[0]), run.model(data[0]))


def assigning(x):
    x = x.clone()
    x[:, 1:3] = 0
    x += 1
    return x


def unpacking(x):
    samples, width = x.shape
    first, second = x.reshape(samples, 2, width // 2).unbind(1)
    largest, _ = x.max(1, keepdim=True)
    return ops.cat([first * second, largest], dim=1).reshape(*x.shape[:1], -1)


def long_sum(x):
    return sum(x * k for k in range(300)) / 1e4


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 - x - (x - 1) / (2 / (x * x + 1)),
        lambda x: (-2) ** x.sign() - -(x**2) + (-x) ** 2 + 2**-x,
        lambda x: x * np.arange(4.0) + np.float32(2) * x + np.ones((1, 4)) * x + fb.tensor([1, 2, 3, 4]) * x,
        lambda x: x[:, [2, 0]] + x[..., None][:, ::-2, 0] + x[:, np.array([True, False, True, False])],
        lambda x: ops.where((x > 0) & ~(x > 1) | (x < -1), x, float("-inf")).exp(),
        lambda x: x.where(x > 0, 0.5) + (x > 0).float() + x.to("float32") % 2 + x // 1,
        lambda x: (
            x - x.mean(0) + x.shape[0] + ops.arange(x.shape[1]) + ops.ones(x.size(0), 1, device=x.device)
        ),
        lambda x: (x @ x.T).softmax(dim=-1) @ x,
        lambda x: fb.grad(lambda v: fb.grad(lambda u: (u**3 * x).sum())(v).sum())(x),
        lambda x: sum(reversed(fb.tensor(x).chunk(2, 1))) * ops.chunk(x, chunks=2, dim=1)[0],
        ops.tanh,
        assigning,
        unpacking,
        long_sum,
    ],
)
def test_a_traced_function_gives_what_it_does_on_tensors_for_any_batch(function):
    model = fb.Model([function], input_shape=[4])
    for x in [X, X[:2]]:
        np.testing.assert_allclose(model(x)[:, 0], function(fb.tensor(x)).numpy(), rtol=1e-4, atol=1e-5)


class Nested(fb.Layer):
    def __init__(self):
        super().__init__()
        self.blocks, self.cell, self.shared = (
            [Adapting(4), Adapting(4)],
            fb.GRUCell(outputs=4),
            fb.Dense(outputs=4),
        )
        self.a, self.b, self.gain = fb.State(), fb.State(), fb.Param("channels", init=2)

    def forward(self, x):
        for block in self.blocks:
            x = block(x)
        self.cell(x)
        mixed = self.shared(self.shared(self.cell(x))) * self.gain + self.timestep
        old = self.a
        self.a, self.b = self.b + mixed, self.a
        return (old - self.a) * (2 if self.training else 1) + self.b


@pytest.mark.parametrize("training", [False, True])
def test_layers_nest_and_the_same_forward_runs_on_real_tensors(training):
    layer = Nested()
    model = fb.Model([layer], input_shape=[4], seed=3)
    weights = {name[2:]: own for name, own in model.state_dict().items()}
    assert "blocks_1.drive.weight" in weights and sum("shared" in name for name in weights) == 2
    expected, state = model(X, timesteps=9, training=training), None
    for t in range(9):
        state, y = layer.debug(X, state=state, weights=weights, training=training)
        np.testing.assert_allclose(y.numpy(), expected[:, t], atol=1e-4)
    assert Adapting(3)(fb.tensor(X)).shape == Adapting(3).forward(fb.tensor(X)).shape == (5, 3)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x if x.sum() > 0 else -x, "where"),
        (lambda x: x / len(x), "shape"),
        (lambda x: x / int(x.shape[0]), "plain number"),
        (lambda x: sum(row for row in x), "loop"),
        (lambda x: x * x.max().item(), "no values"),
        (lambda x: np.asarray(x), "NumPy"),
        (lambda x: fb.custom_gradient(x, x.sign(), lambda gradient: gradient), "detach"),
    ],
)
def test_what_a_formula_would_freeze_is_an_error_at_the_users_line(function, words):
    with pytest.raises(TypeError, match=words) as raised:
        fb.Chain([function])
    assert f"test_formulas.py, line {function.__code__.co_firstlineno}" in str(raised.value)


def test_nothing_that_changes_is_frozen():
    with pytest.raises(TypeError, match="each time"):
        fb.Chain([lambda x: x + np.random.default_rng().normal(size=4)])

    class Counting(fb.Layer):
        def forward(self, x):
            self.last = x
            return x

    with pytest.raises(TypeError, match=r"self.last = fb.State\(\)"):
        fb.Chain([Counting()])
    layer = Adapting(2)
    fb.FeedbackChain([layer])
    with pytest.warns(UserWarning, match="changes no network"):
        layer.alpha = fb.Param(init=0.1)
    noisy = fb.Model([lambda x: x + ops.randn(4)], input_shape=[4])
    assert (noisy(X, training=True) != noisy(X, training=True)).all()


def test_a_parameter_is_not_untied_in_silence():
    class Tied(fb.Layer):
        def __init__(self):
            self.inner = Adapting(4)
            self.alpha = self.inner.alpha

        def forward(self, x):
            return self.inner(x) * self.alpha

    with pytest.raises(TypeError, match="own copy"):
        fb.FeedbackChain([Tied()])


def test_another_thread_computes_while_one_traces():
    found = []

    def function(x):
        other = threading.Thread(target=lambda: found.append(ops.ones(2).sum().item()))
        other.start(), other.join()
        return x

    fb.Chain([function])
    assert set(found) == {2}


def test_a_link_with_a_state_and_a_loss_are_formulas_too(data):
    class Leaky(fb.Layer):
        def __init__(self):
            self.trace = fb.State()

        def forward(self, x, f):
            self.trace = 0.5 * self.trace + f
            return x + self.trace

    base = fb.Model(
        [fb.Dense(outputs=5, activation=fb.relu), fb.Dense(outputs=3)], input_shape=[6], classes=3
    )
    linked = base.link(1, 0, Leaky(), feedback=Adapting(3))
    assert {"links.at_1_to_at_0.op.trace", "links.at_1_to_at_0.feedback.s"} < set(
        linked.step(None, data[0])[0]
    )
    np.testing.assert_allclose(linked(data[0], timesteps=3)[:, -1], base(data[0])[:, 0], atol=1e-6)
    own = fb.train(linked, data, epochs=1, loss=lambda x, target: (x - target) ** 2)
    np.testing.assert_allclose(
        own.model(data[0]), fb.train(linked, data, epochs=1, loss="mse").model(data[0]), atol=1e-4
    )


def test_a_formula_is_written_as_text_too():
    merger = fb.Merger("h", op=fb.Formula("y = x + gain * f", params={"gain": fb.Param(init=0.5, max=1)}))
    assert fb.FeedbackChain([merger, fb.Splitter("h")])(np.ones((1, 1)), timesteps=3).ravel().tolist() == [
        1,
        1.5,
        1.75,
    ]
    with pytest.warns(UserWarning, match="break its constraint"):
        fb.Model([merger, fb.Splitter("h")], input_shape=[1]).load_state_dict({"0.op.gain": np.array([2.0])})
    with pytest.raises(ValueError, match='line 1, column 5.*did you mean "relu"'):
        fb.Formula("y = rellu(x)")
