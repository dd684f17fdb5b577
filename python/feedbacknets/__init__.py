"""Deep learning for networks with feedback, where later layers feed earlier ones at the next timestep.

    import feedbacknets as fb

    run = fb.train("lenet5-fb", data=(x, y), epochs=2)
    logits = run.model(x, timesteps=6)       # [samples, timesteps, classes]
    seen = run.model.record(x, ["conv2"])    # {"conv2": [samples, timesteps, ...]}

`import feedbacknets.torch` adds `fb.torch.Module`, which makes a model a part of PyTorch.
"""

from . import _native, layers, ops
from ._converted import from_torch
from ._debugging import debug as _debug
from ._derivatives import custom_gradient, grad, jacobian, value_and_grad
from ._dynamics import fixed_points
from ._layer import Layer
from ._model import Model, load
from ._native import Tensor
from ._network import Network
from ._optimiser import Optimiser
from ._param import Param
from ._ranks import rank
from ._results import Decisions, FixedPoint, FixedPoints, Recording
from ._sequence import TimeCourse, sequence
from ._settings import whole as _whole
from ._state import State
from ._studies import compare, report
from ._tensor import seed, tensor
from ._training import Epoch, Run, Table, sweep, train
from .layers import *

__version__: str = _native.VERSION
__all__ = [
    "Decisions",
    "Epoch",
    "FixedPoint",
    "FixedPoints",
    "Layer",
    "Model",
    "Network",
    "Optimiser",
    "Param",
    "Recording",
    "Run",
    "State",
    "Table",
    "Tensor",
    "TimeCourse",
    "compare",
    "custom_gradient",
    "fixed_points",
    "from_torch",
    "grad",
    "jacobian",
    "load",
    "ops",
    "rank",
    "report",
    "seed",
    "sequence",
    "set_threads",
    "sweep",
    "tensor",
    "train",
    "value_and_grad",
]
__all__ += layers.__all__
Layer._debug = _debug


def set_threads(count: int) -> None:
    """Set how many CPU threads compute, before anything else is used. The default is one for each core."""
    _native.set_threads(_whole("count", count))
