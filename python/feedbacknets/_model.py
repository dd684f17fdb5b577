"""A model with its weights."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Floats, PathLike, as_floats, is_path
from ._intervening import intervened
from ._layer import Layer
from ._live import Live
from ._loading import loaded
from ._messages import warn
from ._native import Model as Native
from ._native import Tensor
from ._runnable import _Runnable, names_of, timed
from ._settings import described, options, plain, whole
from ._tensor import tensor

Listed: TypeAlias = Layer | Sequence[Layer | str] | Mapping[str, Any]


def layers_of(source: Listed) -> dict[str, Any]:
    """The `[model]` table for a layer, a list of layers, or such a table."""
    if not isinstance(source, Layer | list | tuple | Mapping):
        raise TypeError(f"a model is a name, a path, a layer or a list of layers, not {source!r}")
    table = plain(source, "the model")
    return table if isinstance(table, dict) else {"type": "FeedbackChain", "layers": table}


class Model(_Runnable):
    """A network with its weights, and with what it knows of its data.

    `source` is a name from the zoo such as `"blt"`, `"hf:owner/name"`, an experiment file, a
    checkpoint, a run's folder, or layers. `input_shape` is that of one sample. Both it and the number
    of `classes` default to those of the source, or else to `(1, 28, 28)` and 10; for other classes, a
    trained model gets a new last layer. `step_ms` is the time of a step, for recordings and plots.
    New weights are drawn from `seed`. `device` is `"cpu"`,
    `"gpu"` and so on, and `"auto"` takes a GPU if the package was built for one.

    `link`, `lesion`, `freeze` and the like return another model. Only `load_state_dict`, an `Optimiser`
    and a gradient in train mode change this one.
    """

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "forward") and not issubclass(cls, Layer):
            warn(f"the `forward` of {cls.__name__} is not run by a call or by training")

    def __init__(
        self,
        source: PathLike | Listed,
        *,
        input_shape: Sequence[int] | None = None,
        classes: int | None = None,
        timesteps: int | None = None,
        step_ms: float | None = None,
        seed: int | None = None,
        device: str = "auto",
    ) -> None:
        shape = (
            None if input_shape is None else [whole("input_shape", side) for side in np.ravel(input_shape)]
        )
        classes = None if classes is None else whole("classes", classes, most=2**20)
        seed = None if seed is None else whole("seed", seed, least=0)
        own = source._for_training() if isinstance(source, Model) else None
        if isinstance(own, Native):
            native = _adapted(own, shape, classes, timesteps, seed)
        elif is_path(source) and not Native.describes(source):
            native = _adapted(loaded(source), shape, classes, timesteps, seed)
        else:
            name, model = (source, None) if is_path(source) else (None, layers_of(source))  # type: ignore[arg-type]
            given = plain({"model": model, "timesteps": timesteps, "seed": seed}, "a setting")
            native = Native.build(name, options((own or {}) | given), shape, classes)
        self._state = timed(native, {"step_ms": step_ms}).to(device)

    @staticmethod
    def _of(native: Native, live: Live | None = None) -> "Model":
        model = Model.__new__(Model)
        model._state, model._life = native, live
        return model

    def _with(self, native: Native) -> "Model":
        return Model._of(native, self._live)

    def _for_training(self) -> Native | dict[str, Any]:
        """Itself, or the settings that describe it if it is not built yet."""
        return self._native

    def link(
        self,
        source: str | int,
        target: str | int,
        op: str | Layer | Callable[[Any, Any], Any] = "add",
        *,
        delay: int = 1,
        feedback: Layer | str | Callable[[Any], Any] | None = None,
        seed: int = 0,
    ) -> "Model":
        """A model in which what `source` gave `delay` steps ago is merged into the output of `target`.

        Both are among `places`, and `op` is `"add"`, `"subtract"`, `"gain"` or your own. The link fits
        itself to its target, and has no effect until it is trained. A `feedback` layer, drawn from `seed`, comes first.
        """
        link = {"from": str(source), "to": str(target), "op": op, "delay": delay, "feedback": feedback}
        return self._with(self._native.with_link(described("link", link), whole("seed", seed, least=0)))

    def insert(
        self, place: str | int, layer: Layer | str | Callable[[Any], Any], *, seed: int = 0
    ) -> "Model":
        """A model with a `layer` after one of its `places`. The layer may have a state, and is drawn from `seed`.

        Its parameters are under `links.after_` and the place, and all others keep their names.
        """
        link = {"after": str(place), "layer": layer}
        return self._with(self._native.with_link(described("link", link), whole("seed", seed, least=0)))

    def intervene(
        self, place: str | int, change: Any, *, steps: int | Iterable[int] | None = None, seed: int = 0
    ) -> "Model":
        """A model in which the activation at `place` is replaced, at all timesteps or at these `steps` from 0.

        `place` is whatever can be recorded, or `"input"`. `change` is a function of the activation, a layer
        drawn from `seed`, a number, or an array as `record` gives it. All that follows gets the new
        values, and so does the feedback from there.
        """
        return self._with(intervened(self._native, str(place), change, steps, whole("seed", seed, least=0)))

    def loop(self, first: str | int, last: str | int | None = None, *, times: int) -> "Model":
        """A model in which all from the place `first` to the end of `last` runs so many `times` in a row, with the same weights.

        All names stay. That of `last` then stands for the output of the last pass.
        """
        span = {
            "first": str(first),
            "last": str(first if last is None else last),
            "times": whole("times", times),
        }
        return self._with(self._native.with_link(described("link", span), 0))

    def lesion(self, links: str | int | Sequence[str | int], *others: str | int) -> "Model":
        """A model without the feedback from these splitters (by name) or into these mergers (by position)."""
        cut = self._with(self._native)
        for link in [*names_of(links), *others]:
            cut = cut.scale(link, 0.0)
        return cut

    def scale(self, link: str | int, factor: float) -> "Model":
        """A model in which the effect of a link, named as for `lesion`, is multiplied by `factor`."""
        if getattr(factor, "requires_grad", False):
            raise TypeError("no gradient goes through the `factor` of a link")
        return self._with(self._native.scale_link(str(link), factor))

    def to(self, device: str) -> "Model":
        """A copy on another device."""
        return self._with(self._native.to(device))

    def freeze(self, *names: str | int) -> "Model":
        """A model in which these parameters, or those of these layers, are not trained. With no name, none is."""
        return self._frozen(names, True)

    def thaw(self, *names: str | int) -> "Model":
        """A model in which these parameters or layers, or all, are trained again."""
        if self._live:
            raise ValueError("thaw the model before its gradient is taken")
        return self._frozen(names, False)

    def _frozen(self, names: Sequence[str | int], is_frozen: bool) -> "Model":
        native = self._native
        for name in [own for given in names for own in names_of(given)] if names else [""]:
            native = native.frozen(name, is_frozen)
        return self._with(native)

    def tie(self, name: str | int, source: str | int) -> "Model":
        """A model in which the parameter or layer `name` shares the weights of `source`."""
        return self._with(self._native.tied(str(name), str(source)))

    def parameters(self) -> dict[str, Tensor]:
        """Each parameter as a tensor that `fb.grad` sees through, by the name that its gradient has."""
        return dict(self._native.tensors())

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Model":
        """A model with these tensors in the places of some parameters. A gradient goes through to them."""
        given = {name: tensor(own, "float32") for name, own in parameters.items()}
        is_live = any(own.requires_grad for own in given.values())
        return Model._of(self._native.with_tensors(given), self._live or (Live() if is_live else None))

    def state_dict(self) -> dict[str, Floats]:
        """A copy of each parameter and running statistic, with PyTorch's names and layouts."""
        values = {name: array for name, array, _, _ in self._native.parameters()}
        return {name: values[first] for name, first in self._native.places()}

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True) -> dict[str, list[str]]:
        """Take the weights from arrays or CPU tensors, by name. After an error nothing has changed.

        Unless it is `strict`, it takes those that fit, and lists what was `missing`, `unused` or `misshapen`.
        """
        if not hasattr(state_dict, "items"):
            raise TypeError(f"expected a dict of arrays, not {type(state_dict).__name__}")
        named = ((name, own) for name, own in state_dict.items() if not name.endswith("num_batches_tracked"))
        weights = [(name, as_floats(own, name)) for name, own in named]
        self._state, left_out = self._native.with_weights(weights, not strict)
        return dict(json.loads(left_out))

    def save(self, path: PathLike) -> None:
        """Write a checkpoint for `load` and the command line, or to a `.safetensors` file the weights alone.

        It never replaces the checkpoint of a training run.
        """
        self._native.save(path)

    def export(self, path: PathLike, *, timesteps: int | None = None, step: bool = False) -> None:
        """Write the model as ONNX, for any batch. It takes `input`, and gives `output` as a call does.

        With `step` it is one timestep. Each part of the state then goes in as `state.NAME`, and comes out as `next.NAME`.
        """
        if not os.fspath(path).lower().endswith(".onnx"):
            raise ValueError(
                "`export` writes a file whose name ends in .onnx; `save` writes checkpoints and weights"
            )
        if step and timesteps is not None:
            raise TypeError("one `step` has no `timesteps`")
        timed(self._native, {"timesteps": timesteps}).write_onnx(path, bool(step))

    def summary(self) -> str:
        """A table of the layers with their shapes, parameters and multiply-adds, and the links."""
        return self._native.summary(True, False)

    def __repr__(self) -> str:
        return self._native.summary(False, False)

    def _repr_html_(self) -> str | None:
        return None if self._state is None else self._native.summary(False, True)

    def __getstate__(self) -> dict[str, Any]:
        state = self._state
        return vars(self) | {
            "_state": state.to_bytes() if isinstance(state, Native) else state,
            "_life": None,
        }


def _adapted(
    native: Native, shape: list[int] | None, classes: int | None, steps: int | None, seed: int | None
) -> Native:
    if classes is not None and classes != len(Model._of(native).classes):
        native = native.with_head([str(number) for number in range(classes)], seed or 0)
    return timed(native if shape is None else native.for_samples(shape), {"timesteps": steps})


def load(path: PathLike, *, device: str = "auto") -> Model:
    """The model in a checkpoint, the best one in a run's folder, or a published one by `"hf:owner/name"`."""
    return Model._of(loaded(path).to(device))
