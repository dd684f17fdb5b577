"""A function as what a run minimises."""

import contextvars
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from . import _native
from ._arrays import given_arrays
from ._derivatives import as_result
from ._live import Live, ending
from ._model import Model
from ._native import Tensor
from ._sequence import SEQUENCE, TimeCourse
from ._tensor import dtype_of, tensor

Named: TypeAlias = list[tuple[str, Tensor]]
Loss: TypeAlias = Callable[[_native.Model, Named, bool], tuple[Tensor, Named]]


def lent(
    objective: Callable[..., Any], data: Any, named_arrays: Mapping[str, Any] | None
) -> tuple[str, Loss]:
    """The name that a run keeps, and the function as the library calls it."""
    context = contextvars.copy_context()
    # The library reads every array as floats, and gives targets the shape that its losses take.
    arrays = {_in_batch(name): own for name, own in given_arrays(data).items()}
    dtypes = {name: dtype_of(own) for name, own in arrays.items() if name != "targets"}
    shape = tuple(arrays["targets"].shape[1:]) if "targets" in arrays else None

    def loss(model: _native.Model, tensors: Named, is_training: bool) -> tuple[Tensor, Named]:
        batch: dict[str, Any] = {
            name: own if name == "inputs" else tensor(own, dtypes.get(name)) for name, own in tensors
        }
        if named_arrays and SEQUENCE in named_arrays:
            phases, later = named_arrays[SEQUENCE]
            stimuli = [batch["inputs"], *(batch.pop(f"inputs.{at + 1}") for at in range(len(later)))]
            batch["inputs"] = TimeCourse(stimuli, phases)
        if (
            shape is not None
            and "targets" in batch
            and math.prod(batch["targets"].shape[1:]) == math.prod(shape) == 1
        ):
            batch["targets"] = batch["targets"].reshape(-1, *shape)
        with ending(live := Live(is_training)):
            result = context.copy().run(objective, Model._of(model, live), batch)
        if isinstance(result, tuple) and (len(result) != 2 or not isinstance(result[1], Mapping)):
            raise TypeError("the objective must give a loss, or a loss and a dict of metrics")
        value, metrics = result if isinstance(result, tuple) else (result, {})
        return as_result(value, "the objective"), [
            (str(name), tensor(own, "float32")) for name, own in metrics.items()
        ]

    named = getattr(objective, "func", objective)
    return getattr(named, "__name__", type(named).__name__), loss


def _in_batch(name: str) -> str:
    own = "_".join(word for word in name.split("_") if word not in ("train", "val", "test"))
    return "targets" if own.lower() in ("y", "labels") else own
