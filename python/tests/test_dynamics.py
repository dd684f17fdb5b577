"""Fixed points against NumPy and SciPy, and the plots of results."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import fsolve

import feedbacknets as fb


def rate_network(weights, activation=fb.tanh, **link):
    layers = [
        fb.Merger("h", fb.Dense(outputs=len(weights), bias=False), **link),
        activation,
        fb.Splitter("h"),
    ]
    model = fb.Model(layers, input_shape=[len(weights)])
    model.load_state_dict({"0.feedback.weight": weights})
    return model


def assert_same_spectrum(got, wanted, tolerance):
    assert np.abs(got[:, None] - wanted).min(1).max() < tolerance
    np.testing.assert_allclose(abs(got), np.sort(abs(wanted))[::-1][: len(got)], atol=tolerance)


def test_all_27_points_of_three_switches_are_found():
    rng = np.random.default_rng(0)
    weights, x = 2 * np.eye(3) + 0.1 * rng.normal(size=(3, 3)), np.array([0.05, 0, -0.1])
    model = rate_network(weights)
    points = fb.fixed_points(model, x, starts={"h": rng.uniform(-1, 1, (600, 3))})
    assert [own.unstable_directions for own in points] == [0] * 8 + [1] * 12 + [2] * 6 + [3]
    for point in points:
        h = fsolve(lambda h: np.tanh(weights @ h + x) - h, point.state["h"][0])
        np.testing.assert_allclose([point.state["h"][0], point.output], [h, h], atol=1e-4)
        np.testing.assert_allclose(point.jacobian, (1 - h**2)[:, None] * weights, atol=1e-3)
        assert_same_spectrum(point.eigenvalues, np.linalg.eigvals(point.jacobian), 1e-5)
        moved = model.step(point.state, x[None])[0]["h"] - point.state["h"]
        assert point.speed == pytest.approx(np.linalg.norm(moved), abs=3e-7)
    assert sum(own.starts for own in points) >= 590
    assert sum(own.is_stable for own in fb.fixed_points(model, x)) == 8


def test_a_delay_is_part_of_the_state():
    (point,) = fb.fixed_points(rate_network(np.array([[-0.25]]), fb.identity, delay=2), [1.0])
    assert list(point.state) == ["h", "h@2"] and point.state["h@2"].item() == pytest.approx(0.8, abs=1e-5)
    np.testing.assert_allclose(point.eigenvalues, [0.5j, -0.5j], atol=1e-6)


def test_a_recording_gives_the_starts_of_a_slow_network():
    rng = np.random.default_rng(0)
    weights, x = 0.9 * rng.normal(size=(40, 40)) / 40**0.5, rng.normal(size=40)
    layers = [fb.Merger("h", fb.Dense(outputs=40, bias=False)), fb.relu, fb.Splitter("h", time_constant=50)]
    model = fb.Model(layers, input_shape=[40])
    model.load_state_dict({"0.feedback.weight": weights})
    (point,) = fb.fixed_points(model, x, model.record(rng.normal(size=(4, 40)), timesteps=5))
    h = fsolve(lambda h: np.maximum(weights @ h + x, 0) - h, point.state["h"][0])
    np.testing.assert_allclose(point.state["h"][0], h, atol=2e-3)
    jacobian = 0.98 * np.eye(40) + (weights @ h + x > 0)[:, None] * weights / 50
    assert_same_spectrum(point.eigenvalues, np.linalg.eigvals(jacobian), 1e-5)


@pytest.mark.parametrize("kind", ["full", "low rank", "zero"])
def test_a_large_state_gets_its_leading_eigenvalues_from_products(kind):
    rng, size = np.random.default_rng(0), 1100
    low = rng.normal(size=(size, 3))
    weights = {
        "full": 0.3 * rng.normal(size=(size, size)) / size**0.5 + low * [1.5, -0.8, 0.6] @ low.T / size,
        "low rank": low @ np.array([[0.5, -1, 0], [1, 0.5, 0], [0, 0, 0.7]]) @ low.T / size,
        "zero": np.zeros((size, size)),
    }[kind]
    (point,) = fb.fixed_points(rate_network(weights), np.zeros(size), {"h": np.zeros((1, size))}, leading=3)
    assert point.jacobian is None and len(point.eigenvalues) == 3 and point.is_stable == (kind == "zero")
    assert_same_spectrum(point.eigenvalues, np.linalg.eigvals(weights), 1e-4)


def test_a_slow_point_needs_a_larger_tolerance():
    model = fb.Model(
        [fb.Formula("s = s + 0.001 + s * s / (1 + s * s); y = s + x", state=["s"])], input_shape=[1]
    )
    with pytest.warns(UserWarning, match="no fixed point was found"):
        assert fb.fixed_points(model, [0.0], {"0.s": [[-1.0]]}) == []
    ghost = fb.fixed_points(model, [0.0], {"0.s": [[-1.0]]}, tolerance=2e-3)[0]
    assert ghost.speed == pytest.approx(0.001, rel=1e-3)


def test_wrong_searches_are_refused():
    model = rate_network(np.eye(2))
    for call, words in [
        (lambda: fb.fixed_points(model, np.zeros((1, 2))), "without an axis of samples"),
        (lambda: fb.fixed_points(model, np.zeros(2), {"g": np.zeros((1, 2))}), 'no part of the state "g"'),
        (lambda: fb.fixed_points(model, np.zeros(2), {"h": np.zeros((4, 3))}), r"\[4, 2\]"),
        (lambda: fb.fixed_points(model, np.zeros(2), {"h": [[0, np.nan]]}), "NaN"),
        (lambda: fb.fixed_points(model, np.zeros(2), tolerance=-1), "at least 0"),
        (lambda: fb.fixed_points(fb.Model("mlp", input_shape=[2]), np.zeros(2)), "no state"),
        (
            lambda: fb.fixed_points(model.intervene("h", lambda a: a + fb.ops.randn_like(a)), np.zeros(2)),
            "random",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_plots_show_the_numbers_of_their_results(images):
    model, labels = (
        fb.Model("bl", input_shape=(1, 12, 12), step_ms=10),
        np.array(["b", "$a$", "b", "$a$", "b"]),
    )
    seen = model.record(images, timesteps=3)
    line = seen.plot(labels).axes[1].lines[1]
    np.testing.assert_allclose(
        line.get_xydata().T, [[10, 20, 30], seen["l2"][::2].mean((0, 2, 3, 4))], rtol=1e-4
    )
    matrix = seen.plot_rdms("l2", labels).axes[2].images[0].get_array()
    np.testing.assert_allclose(
        matrix, 1 - np.corrcoef(seen["l2"][[1, 3, 0, 2, 4], 2].reshape(5, -1)), atol=1e-6
    )
    paths = np.concatenate([own.get_xydata() for own in seen.plot_trajectories("l2").axes[0].lines[:5]])
    variances = np.linalg.eigvalsh(
        np.cov(
            seen["l2"].reshape(15, -1)[:, :] @ np.linalg.svd(seen["l2"].reshape(15, -1), False)[2].T,
            rowvar=False,
        )
    )
    np.testing.assert_allclose(paths.var(0, ddof=1), variances[::-1][:2], rtol=1e-3)

    decisions = model.decide(images, timesteps=3)
    right, times = decisions.plot([1, 1, 2, 2, 2], decisions[0].argmax(1) + [0, 1, 0, 0, 0]).axes
    assert right.lines[0].get_xydata().tolist() == [[1, 50], [2, 100]] and list(
        times.lines[0].get_ydata()
    ) == [30, 30]
    with pytest.raises(ValueError, match="name one of the recorded layers"):
        seen.plot_rdms()
    with pytest.raises(ValueError, match="each of 5 samples"):
        seen.plot([1, 2])
    points = fb.fixed_points(rate_network(2 * np.eye(1)), [0.0])
    assert [len(own.get_xdata()) for own in points.plot().axes[0].lines] == [2, 1]
    for number in plt.get_fignums():
        plt.figure(number).savefig("plot.png")
    plt.close("all")


def test_only_a_plot_needs_matplotlib(python):
    code = """
import sys, feedbacknets as fb
sys.modules["matplotlib"] = None
try:
    fb.Model("bl").record([[[[0.0] * 28] * 28]]).plot()
except ImportError as error:
    print(error)
"""
    assert "pip install matplotlib" in python(code)
