import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

os.environ["MPLBACKEND"] = "agg"
ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def zoo():
    """The zoo in PyTorch, with its time loop written by hand."""
    spec = importlib.util.spec_from_file_location("torch_zoo", ROOT / "peers/torch_zoo.py")
    module = sys.modules["torch_zoo"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def images():
    return np.random.default_rng(0).random((5, 1, 12, 12), dtype=np.float32)


@pytest.fixture
def data():
    """Three classes, told by which of the first features is the largest."""
    x = np.random.default_rng(1).normal(size=(200, 6)).astype(np.float32)
    return x, x[:, :3].argmax(1)


@pytest.fixture(scope="session")
def command():
    """Runs the wheel's command, and returns its lines of JSON."""

    def run(line):
        words = [Path(sys.executable).with_name("feedbacknets"), *line.split(), "--json"]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


@pytest.fixture(scope="session")
def python():
    """Runs code in a new interpreter, and returns what it prints."""

    def run(code):
        Path("script.py").write_text(code)
        done = subprocess.run(
            [sys.executable, "script.py"], capture_output=True, text=True, timeout=300, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
