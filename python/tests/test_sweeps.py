import csv

import numpy as np
import pytest
from scipy import stats

import feedbacknets as fb


def test_the_table_has_the_intervals_and_tests_of_scipy(data):
    x, y = data
    parts = (x[:100], y[:100]), (x[100:], y[100:])
    table = fb.sweep("mlp", {"lr": [1e-4, 1e-3], "seed": range(3)}, data=parts, epochs=2, out="all", jobs=2)

    def right(rate, seed):
        return fb.load(f"all/rate={rate},seed={seed}")(x[100:])[:, -1].argmax(1) == y[100:]

    slow, fast = (np.array([right(rate, seed) for seed in range(3)]) for rate in (0.0001, 0.001))
    for row, answers in zip(table.rows, (slow, fast), strict=True):
        results = answers.mean(1)
        assert row["results"] == pytest.approx(results)
        interval = stats.t.interval(0.95, 2, results.mean(), stats.sem(results))
        assert row["interval"] == pytest.approx([min(max(end, 0), 1) for end in interval])

    [pair], expected = table.pairs, stats.ttest_rel(fast.mean(1), slow.mean(1))
    assert pair["names"] == ["rate=0.001", "rate=0.0001"]
    assert pair["p_value"] == pytest.approx(expected.pvalue)
    assert pair["difference"]["interval"] == pytest.approx(expected.confidence_interval())
    for comparison, first, second in zip(pair["by_seed"], fast, slow, strict=True):
        counts = [int((first & ~second).sum()), int((second & ~first).sum())]
        assert comparison["only_right"] == counts
        assert comparison["p_value"] == pytest.approx(
            stats.binomtest(counts[0], sum(counts)).pvalue, rel=1e-9, abs=0
        )
    assert fb.compare("all/rate=0.001,seed=0", "all/rate=0.0001,seed=0", parts) == pair["by_seed"][0]

    assert "test accuracy, %" in repr(table)
    with open(fb.report("all").with_suffix(".csv")) as file:
        rows = [row for row in csv.DictReader(file) if row["measure"] == "test_accuracy"]
    assert [float(row["value"]) for row in rows] == pytest.approx([*slow.mean(1), *fast.mean(1)])


def test_regressions_get_the_paired_t_test_on_squared_errors(data):
    x, y = data[0], data[0][:, :2] * 5
    settings = {"task": "regression", "standardise": True, "epochs": 1, "progress": False}
    first, second = (fb.train("mlp", (x, y), seed=seed, **settings).model for seed in (0, 1))
    with pytest.raises(ValueError, match="different test samples"):
        fb.compare(first, second, (x, y))
    errors = [((model(x[:30])[:, -1] - y[:30]) ** 2).mean(1) for model in (first, second)]
    comparison = fb.compare(first, second, (x[:30], y[:30]))
    assert comparison["scores"] == pytest.approx([own.mean() for own in errors], rel=1e-5)
    assert comparison["p_value"] == pytest.approx(stats.ttest_rel(*errors).pvalue, rel=1e-4)


def test_other_arrays_never_get_the_results_of_the_first(data):
    first = fb.sweep("mlp", {"seed": [0]}, data=data, epochs=1, out="all")
    with pytest.warns(UserWarning, match="cannot resume"):
        assert fb.sweep("mlp", {"seed": [0]}, data=(-data[0], data[1]), epochs=1, out="all").rows == []
    assert fb.sweep("mlp", {"seed": [0]}, data=data, epochs=1, out="all") == first
