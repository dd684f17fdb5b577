import importlib.metadata
import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import feedbacknets as fb
import feedbacknets.torch

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="it needs fork and /proc")


def test_the_wheel_is_abi3_and_needs_only_numpy(root, python):
    wheel = importlib.metadata.distribution("feedbacknets")
    assert not Path(fb.__file__).is_relative_to(root / "python")
    assert "abi3" in wheel.read_text("WHEEL") and wheel.version == fb.__version__
    assert [own for own in wheel.requires if "extra" not in own] == ["numpy>=1.23"]
    assert Path(fb.__file__).with_name("py.typed").exists()
    assert python("import sys, feedbacknets; print('torch' in sys.modules)") == "False\n"


def test_the_stubs_and_the_list_of_operations_are_current(root):
    for path, text in runpy.run_path(root / "scripts/write_stubs.py")["files"]().items():
        assert path.read_text() == text, "run scripts/write_stubs.py"
    assert all(Path(fb.__file__).with_name(f"{name}.pyi").exists() for name in ("layers", "ops"))


def test_everything_public_has_a_docstring():
    public = [getattr(fb, name) for name in fb.__all__] + [fb.torch.Module]
    members = [
        own for kind in public if inspect.isclass(kind) for name, own in vars(kind).items() if name[0] != "_"
    ]
    described = [own for own in public + members if callable(own) or isinstance(own, property)]
    assert len(described) > 70 and [own for own in described if not own.__doc__] == []


@ON_LINUX
def test_a_forked_worker_gets_an_error_and_a_spawned_one_works(python):
    printed = python(
        """
import multiprocessing, feedbacknets as fb
def answer(model):
    return (model or fb.Model("mlp", input_shape=[2]))([[1, 2]]).shape
def ask(method, model):
    with multiprocessing.get_context(method).Pool(1) as pool:
        try:
            print(pool.apply(answer, [model]))
        except RuntimeError as error:
            print(error)
if __name__ == "__main__":
    ask("fork", None)
    model = fb.Model("mlp", input_shape=[2])
    ask("fork", model)
    ask("spawn", model)
"""
    )
    unused, forked, spawned = printed.splitlines()
    assert unused == spawned == "(1, 1, 10)" and "forked" in forked and "spawn" in forked


PEAK = """
import numpy as np, feedbacknets as fb
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
"""


@ON_LINUX
def test_an_array_is_copied_once(python):
    code = """
x, y = np.ones((400, 128, 128, 3), np.float32), np.arange(400) % 2
layers = [fb.GlobalMaxPool(), fb.flatten, fb.Dense(outputs=2)]
settings = dict(epochs=1, batch=2, limit=10, progress=False)
fb.train(layers, (x[:20], y[:20]), **settings)
before = peak()
fb.train(layers, (x, y), **settings)
print((peak() - before) / x.nbytes)
"""
    assert 0.5 < float(python(PEAK + code)) < 1.5


@ON_LINUX
def test_passes_that_never_go_back_are_freed(python):
    code = """
import contextlib, torch, feedbacknets.torch
module, x = fb.torch.Module(fb.Model("bl"), timesteps=2), torch.rand(16, 1, 28, 28)
def waste():
    module(x)
    with contextlib.suppress(ValueError):
        module.record(x, "typo")
peaks = [waste() or peak() for _ in range(20)]
print(peaks[-1] - peaks[9])
"""
    # Each pass keeps more than 5 MB.
    assert int(python(PEAK + code)) < 30e6


def test_the_example_fine_tunes_a_resnet_and_plots_it(root, monkeypatch):
    for number, pixels in enumerate(np.random.default_rng(0).integers(0, 128, (8, 40, 50, 3), np.uint8)):
        Path(f"photos/{number % 2}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels + 127 * (number % 2)).save(f"photos/{number % 2}/{number}.jpg")
    monkeypatch.setattr(sys, "argv", ["top_down.py", "photos"])
    script = root / "python/examples/top_down.py"
    names = runpy.run_path(script)

    assert len(script.read_text().splitlines()) <= 20
    assert names["seen"].shape == (8, 3, 512) and Image.open("dissimilarities.png").width > 100
    assert not np.allclose(names["seen"][:, 0], names["seen"][:, 2]), "the link has learnt nothing"
    expected = 1 - np.corrcoef(names["seen"][:, 2])
    assert names["rdms"].get_matrices()[2] == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:`.*digits` has no effect")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/{page}.md"
            for page in [
                "python",
                "tensors",
                "own-training",
                "formulas",
                "invent-a-mechanism",
                "from-pytorch",
                "onnx",
                "thinking",
                "sequences",
                "experimenting",
            ]
        ),
    ],
)
def test_the_python_in_the_manual_runs(root, page, monkeypatch):
    train, sweep = fb.train, fb.sweep
    few = {"limit": 40, "set": {"data.digits.test_samples": 10}}
    monkeypatch.setattr(fb, "train", lambda *given, **named: train(*given, **named | few))
    monkeypatch.setattr(fb, "sweep", lambda *given, **named: sweep(*given, **named | few))
    blocks = re.findall(r"```python\n(.*?)```", (root / page).read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks), {})  # noqa: S102
