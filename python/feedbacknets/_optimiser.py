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

    `lr` and the `settings` are those of `[optimiser]`, and `schedule` is a dict as `[schedule]` has it. It can be pickled.
    """

    def __init__(
        self,
        rule: str = "adam",
        lr: float | None = None,
        *,
        schedule: Mapping[str, Any] | str | None = None,
        **settings: Any,
    ) -> None:
        if lr is not None and "rate" in settings:
            raise TypeError("`lr` and `rate` are the same; give one")
        course = {"type": schedule} if isinstance(schedule, str) else dict(schedule or {})
        kind = course.pop("type", "constant")
        self._settings = described(rule, {"rate": lr} | settings), described(kind, course)
        self._native = _native.Optimiser(*self._settings)
        self._places: list[tuple[Any, ...]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _native=_native.Optimiser(*state["_settings"]))
        self._native.restore(state["_native"])

    @property
    def lr(self) -> float | None:
        """The learning rate of the next step. Setting it sets the one that a schedule multiplies."""
        return self._native.rate()

    @lr.setter
    def lr(self, rate: float) -> None:
        self._native.set_rate(rate)

    def step(self, parameters: Any, gradients: Any) -> Any:
        """Update `parameters` in place by what `fb.grad` gave for them, and return them.

        They are a model, a tensor, or lists and dicts of those, arranged alike at each step.
        """
        found = _paired(parameters, gradients)
        self._places = self._places or list(found)
        if set(found) != set(self._places):
            raise ValueError("these are not the parameters of the first step; make an optimiser for each set")
        pairs, named = [found[place] for place in self._places], list[tuple[str, Tensor]]()
        for number, (_, given) in enumerate(own for own in pairs if not isinstance(own[0], Model)):
            named += [(f"tensors.{number}", tensor(given))] if given is not None else []
        for number, (_, given) in enumerate(own for own in pairs if isinstance(own[0], Model)):
            named += [(f"models.{number}.{name}", tensor(own)) for name, own in (given or {}).items()]
        operands = Operands([own for own, _ in pairs])
        updated = operands.with_leaves(*self._native.step(operands.tensors, operands.natives, named))
        for own, new in zip(operands.tree, updated, strict=True):
            if isinstance(own, Model):
                own._state = new
            else:
                own._become(new)
        return parameters


def _paired(parameters: Any, gradients: Any) -> dict[tuple[Any, ...], tuple[Any, Any]]:
    """Each tensor and model with its gradient, by the keys that lead to it. A dict may leave gradients out."""
    if isinstance(parameters, Model | Tensor):
        return {(): (parameters, gradients)}
    if not isinstance(parameters, Mapping | list | tuple):
        raise TypeError(
            f"an optimiser changes tensors and models, not {type(parameters).__name__}; see fb.tensor"
        )
    if (
        isinstance(parameters, list | tuple)
        and isinstance(gradients, list | tuple)
        and len(parameters) == len(gradients)
    ):
        parameters, gradients = dict(enumerate(parameters)), dict(enumerate(gradients))
    if (
        not isinstance(parameters, Mapping)
        or not isinstance(gradients, Mapping)
        or gradients.keys() - parameters.keys()
    ):
        raise ValueError("the gradients must be arranged as the parameters are")
    inside = {key: _paired(own, gradients.get(key)) for key, own in parameters.items()}
    return {(key, *place): pair for key, pairs in inside.items() for place, pair in pairs.items()}
