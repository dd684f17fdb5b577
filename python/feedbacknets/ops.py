"""Operations on tensors, with the names, the arguments and the results that they have in PyTorch.

Each that starts with an `input` is a method of `Tensor` too. Arrays, lists and numbers serve as tensors.
"""

import ast
import builtins
import functools
import inspect
import json
from typing import Any

from . import _native
from ._native import Tensor

_facts: list[dict[str, Any]] = []
_members: dict[str, Any] = {}


def _parameter(name: str, _hint: str, default: str | None) -> inspect.Parameter:
    given = inspect.Parameter.empty if default is None else ast.literal_eval(default)
    return inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=given)


for _own, _json in _native.operations():
    _facts.append(_fact := json.loads(_json))
    _signature = inspect.Signature([_parameter(*own) for own in _fact["parameters"]])
    vars(_own).update(__doc__=_fact["doc"], __module__=__name__, __signature__=_signature)
    vars(_own).update(dict.fromkeys(["__name__", "__qualname__"], _fact["name"]))
    _members[_fact["name"]] = _own

_batch_norm = _members["batch_norm"]


@functools.wraps(_batch_norm)
def _batch_norm_in_place(*ordered: Any, **named: Any) -> Any:
    given = _batch_norm.__signature__.bind(*ordered, **named)
    given.apply_defaults()
    own = given.arguments
    running = [own["running_mean"], own["running_var"]]
    if not own["training"] or running[0] is running[1] is None:
        return _batch_norm(**own)
    y, x = _batch_norm(**own | {"running_mean": None, "running_var": None}), _members["detach"](own["input"])
    if not builtins.all(isinstance(moment, Tensor) and moment.shape == x.shape[1:2] for moment in running):
        raise TypeError(f"the running mean and variance must be tensors of shape {x.shape[1:2]} to be moved")
    others = [0, *range(2, x.ndim)]
    for moment, seen in zip(running, [x.mean(others), x.var(others)], strict=True):
        moment._become(moment.lerp(seen, own["momentum"]) if x.numel() else moment)
    return y


_members["batch_norm"] = _batch_norm_in_place
for _fact in _facts:
    if _fact["parameters"][0][0] == "input":
        setattr(Tensor, _fact["name"], _members[_fact["name"]])
__all__ = list(_members)
globals().update(_members)
