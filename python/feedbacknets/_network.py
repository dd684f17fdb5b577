"""Layers in a list, which are a model too."""

from collections.abc import Sequence
from contextlib import suppress
from functools import wraps
from typing import Any

from . import _native
from ._layer import Layer
from ._model import Model
from ._traced import active


class Network(Layer, Model):
    """A `Layer` that is also a `Model`: `Chain`, `FeedbackChain` and `FeedbackTree`.

    It is built for `input_shape`, or else for the first samples that it is called with. `classes`,
    `timesteps`, `step_ms`, `seed` and `device` are those of `Model`. Inside another network it is only a description.
    """

    def __init__(
        self,
        *arguments: Any,
        input_shape: Sequence[int] | None = None,
        classes: int | None = None,
        timesteps: int | None = None,
        step_ms: float | None = None,
        seed: int | None = None,
        device: str = "auto",
        **settings: Any,
    ) -> None:
        Layer.__init__(self, *arguments, **settings)
        self._state, self._device = None, device
        self._wishes: dict[str, Any] = {
            "classes": classes,
            "timesteps": timesteps,
            "step_ms": step_ms,
            "seed": seed,
        }
        if input_shape is not None:
            self._build(input_shape)

    @wraps(Model.__call__)
    def __call__(self, *inputs: Any, **how: Any) -> Any:
        if active.get() is None or how:
            return Model.__call__(self, *inputs, **how)
        return Layer.__call__(self, *inputs)

    def _build(self, input_shape: Sequence[int]) -> None:
        Model.__init__(self, self.description, input_shape=input_shape, device=self._device, **self._wishes)

    def _build_for(self, shape: tuple[int, ...]) -> None:
        # Three axes may be sequences, or else pictures without their channel.
        if self._state is None and len(shape) == 3:
            with suppress(ValueError):
                self._build(shape[1:])
        if self._state is None:
            self._build(_native.usual_sample_shape(shape))

    def _for_training(self) -> _native.Model | dict[str, Any]:
        if self._state is not None:
            return self._native
        if self._wishes["classes"] is not None:
            raise ValueError("the data gives the number of classes; leave `classes` out")
        return {"model": self.description} | self._wishes

    def __repr__(self) -> str:
        return Layer.__repr__(self) if self._state is None else Model.__repr__(self)
