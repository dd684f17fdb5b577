"""A function as what a run minimises."""

import contextvars
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from . import _native
from ._derivatives import as_result
from ._model import Model
from ._native import Tensor
from ._tensor import dtype_of, tensor

Named: TypeAlias = list[tuple[str, Tensor]]
Loss: TypeAlias = Callable[[_native.Model, Named], tuple[Tensor, Named]]


def lent(objective: Callable[..., Any], data: Any) -> tuple[str, Loss]:
    """The name that a run keeps, and the function as the library calls it."""
    context = contextvars.copy_context()
    # The library reads every array as floats.
    arrays = data.items() if isinstance(data, Mapping) else ()
    dtypes = {_in_batch(name): dtype_of(own) for name, own in arrays if hasattr(own, "dtype")}

    def loss(model: _native.Model, tensors: Named) -> tuple[Tensor, Named]:
        batch = {
            name: own if name in ("inputs", "targets") else tensor(own, dtypes.get(name))
            for name, own in tensors
        }
        result = context.copy().run(objective, Model._differentiated(model), batch)
        if isinstance(result, tuple) and (len(result) != 2 or not isinstance(result[1], Mapping)):
            raise TypeError("the objective must give a loss, or a loss and a dict of metrics")
        value, metrics = result if isinstance(result, tuple) else (result, {})
        return as_result(value, "the objective"), [
            (str(name), tensor(own, "float32")) for name, own in metrics.items()
        ]

    named = getattr(objective, "func", objective)
    return getattr(named, "__name__", type(named).__name__), loss


def _in_batch(name: str) -> str:
    return "_".join(word for word in name.split("_") if word not in ("train", "val", "test"))
