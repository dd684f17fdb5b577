"""An optimiser for a training loop of one's own."""

from collections.abc import Mapping
from typing import Any

from . import _native
from ._derivatives import Operands
from ._model import Model
from ._native import Tensor
from ._settings import described
from ._tensor import tensor


class Optimiser:
    """A rule such as `"adam"` or `"momentum"`, with what it remembers of each parameter.

    `lr` and the `settings` are those of `[optimiser]`, and `schedule` is a dict as `[schedule]` has it.
    """

    def __init__(
        self,
        rule: str = "adam",
        lr: float | None = None,
        *,
        schedule: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        if lr is not None and "rate" in settings:
            raise TypeError("`lr` and `rate` are the same; give one")
        course = dict(schedule or {})
        kind = course.pop("type", "constant")
        self._native = _native.Optimiser(described(rule, {"rate": lr} | settings), described(kind, course))

    @property
    def lr(self) -> float | None:
        """The learning rate of the next step. Setting it sets the one that a schedule multiplies."""
        return self._native.rate()

    @lr.setter
    def lr(self, rate: float) -> None:
        self._native.set_rate(rate)

    def step(self, parameters: Any, gradients: Any) -> Any:
        """Update `parameters` in place by what `fb.grad` gave for them, and return them.

        They are a model, a tensor, or lists and dicts of those, in the same order at each step.
        """
        named: list[tuple[str, Tensor]] = []
        operands, leaves = Operands(parameters), _pairs(parameters, gradients)
        for number, (_, found) in enumerate(own for own in leaves if not isinstance(own[0], Model)):
            named += [(f"tensors.{number}", tensor(found))] if found is not None else []
        for number, (_, found) in enumerate(own for own in leaves if isinstance(own[0], Model)):
            named += [(f"models.{number}.{name}", tensor(own)) for name, own in found.items()]
        updated = operands.with_leaves(*self._native.step(operands.tensors, operands.natives, named))
        for own, new in _pairs(parameters, updated):
            if isinstance(own, Model):
                own._state = new
            else:
                own._become(new)
        return parameters


def _pairs(parameters: Any, others: Any) -> list[tuple[Any, Any]]:
    """Each tensor and model among `parameters`, with what stands in its place among the `others`."""
    if isinstance(parameters, Model | Tensor):
        return [(parameters, others)]
    if not isinstance(parameters, Mapping | list | tuple):
        raise TypeError(
            f"an optimiser changes tensors and models, not {type(parameters).__name__}; see fb.tensor"
        )
    keys = list(parameters) if isinstance(parameters, Mapping) else range(len(parameters))
    if not isinstance(others, Mapping | list | tuple) or len(others) != len(keys):
        raise ValueError("the gradients must be arranged as the parameters are")
    return [pair for key in keys for pair in _pairs(parameters[key], others[key])]
