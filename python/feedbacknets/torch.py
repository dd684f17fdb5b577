"""A model as a part of PyTorch. This needs `pip install torch`."""

import copy
import ctypes
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch

from . import _native
from ._arrays import Floats
from ._messages import warn
from ._model import Model
from ._runnable import names_of, timed
from ._showing import STEP, course
from ._state import State, as_state

__all__ = ["Module"]

_OPENMP_PAUSE = getattr(ctypes.CDLL(torch._C.__file__), "omp_pause_resource_all", None)
_SOFTLY = 1


def _take_the_cores() -> None:
    """PyTorch's threads spin for milliseconds after their work, on the cores that ours need. They come back by themselves."""
    if _OPENMP_PAUSE:
        _OPENMP_PAUSE(_SOFTLY)


def _refuse_tracing(x: Any) -> None:
    # Each release of PyTorch has only some of these.
    tracers: list[tuple[Any, str]] = [(torch.jit, "is_tracing"), (torch.compiler, "is_exporting")]
    tracers.append((sys.modules.get("torch.fx.experimental.proxy_tensor"), "get_proxy_mode"))
    if isinstance(x, torch.fx.Proxy) or any(getattr(*tracer, bool)() for tracer in tracers):
        raise RuntimeError("feedbacknets.torch.Module cannot be traced or exported: it runs outside PyTorch")


def _values(tensor: torch.Tensor) -> Floats:
    return tensor.contiguous().numpy(force=True)


class BatchNorm(torch.nn.BatchNorm1d, torch.nn.BatchNorm2d, torch.nn.BatchNorm3d):
    """Holds the tensors and the mode of a batch norm, for code that looks for PyTorch's by their class."""

    forward = torch.nn.Module.forward
    extra_repr = torch.nn.Module.extra_repr
    _load_from_state_dict = torch.nn.Module._load_from_state_dict

    def __init__(self) -> None:
        torch.nn.Module.__init__(self)

    _SETTINGS = ("momentum", "eps", "affine", "track_running_stats", "num_features")

    def __getattr__(self, name: str) -> Any:
        if name in self._SETTINGS:
            raise AttributeError(f"a norm's `{name}` is a setting of the model, and is not kept here")
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._SETTINGS:
            warn(f"a norm's `{name}` is a setting of the model, and has no effect here")
        super().__setattr__(name, value)

    def reset_running_stats(self) -> None:
        self.get_buffer("running_mean").zero_()
        self.get_buffer("running_var").fill_(1)


class Module(torch.nn.Module):
    """A copy of `model` as an `nn.Module` on the CPU, with gradients for its parameters and its input.

    A call gives what the model gives, as `[samples, timesteps, ...]`. `timesteps` and `time` are as for
    a call of the model. Parameters and buffers have the names of its `state_dict`.

    It starts in eval mode, so call `train()` before you train it with dropout or batch norms. There are
    no second derivatives. A forward hook on a layer gets its output at each step, and cannot change it.
    """

    penalty: torch.Tensor
    """What layers ask to add to the loss of the last call, such as a `jacobian_penalty`. It is zero in eval mode."""

    def __init__(self, model: Model, timesteps: int | None = None, **time: Any) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"expected a feedbacknets.Model, not {type(model).__name__}")
        super().__init__()
        self._model = Model._of(timed(model._native, {"timesteps": timesteps} | time)).to("cpu")
        tensors: dict[str, torch.Tensor] = {}
        for name, values, is_statistic, is_frozen in self._model._native.parameters():
            tensor = torch.from_numpy(values)
            tensors[name] = tensor if is_statistic else torch.nn.Parameter(tensor, not is_frozen)
        self._names = list(tensors)
        self._statistics = [name for name, own in tensors.items() if not isinstance(own, torch.nn.Parameter)]
        self.penalty = torch.zeros(())
        for name, first in self._model._native.places():
            if first in self._statistics and first.endswith(".running_mean"):
                owner, norm = self._owner(name.removesuffix(".running_mean"))
                owner._modules[norm] = BatchNorm()
            else:
                self._owner(name)
        for name, first in self._model._native.places():
            owner, leaf = self._owner(name)
            if isinstance(tensor := tensors[first], torch.nn.Parameter):
                owner._parameters[leaf] = tensor
            else:
                owner._buffers[leaf] = tensor
        self.eval()

    def __getstate__(self) -> dict[str, Any]:
        # A tensor with a graph cannot be copied.
        return vars(self) | {"penalty": self.penalty.detach()}

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *others: Any) -> None:
        # PyTorch's batch norms count their batches, and ours have no use for that.
        for name in [
            name for name in state_dict if name.startswith(prefix) and name.endswith(".num_batches_tracked")
        ]:
            del state_dict[name]
        for own in self._names:
            stem, _, part = own.rpartition("weight_")
            theirs = f"{prefix}{stem}parametrizations.weight.original{int(part == 'v')}"
            if part in ("g", "v") and theirs in state_dict:
                state_dict[prefix + own] = state_dict.pop(theirs)
        super()._load_from_state_dict(state_dict, prefix, *others)

    def _owner(self, name: str) -> tuple[torch.nn.Module, str]:
        # Through the dicts, since a layer's label may be the name of any method.
        *path, leaf = name.split(".")
        owner: Any = self
        for part in path:
            if part not in owner._modules:
                owner._modules[part] = torch.nn.Module()
            owner = owner._modules[part]
        return owner, leaf

    def _tensor(self, name: str) -> torch.Tensor:
        # Pruning and parametrisations put an attribute in the place of a parameter.
        tensor: torch.Tensor = getattr(*self._owner(name))
        if tensor.dtype != torch.float32 or not tensor.is_cpu:
            raise TypeError(f"{name} is {tensor.dtype} on {tensor.device}, and must be float32 on the CPU")
        return tensor

    def forward(
        self,
        x: torch.Tensor,
        *,
        state: Mapping[str, Any] | None = None,
        frames: bool | None = None,
        timesteps: int | None = None,
    ) -> torch.Tensor:
        """The outputs for a batch of floats, as `[samples, timesteps, ...]`. The rest is as for a call of a `Model`."""
        return self._run_with_hooks(x, [], self._way(state, frames, timesteps))[0][0]

    def step(self, state: Mapping[str, Any] | None, x: torch.Tensor) -> tuple[State, torch.Tensor]:
        """As `Model.step`, with gradients through the state. `penalty` is that of this step alone."""
        (y,), after = self._run_with_hooks(x, [], _Way(self._model._native, STEP, as_state(state)))
        return after, y[:, 0]

    def _way(self, state: Mapping[str, Any] | None, frames: bool | None, timesteps: int | None) -> "_Way":
        _refuse_tracing(frames)
        native, time = self._model._native, {"timesteps": timesteps}
        shown = course(native, frames, time)
        return _Way(timed(native, time) if shown is None else native, shown, as_state(state))

    @property
    def timesteps(self) -> int:
        """The steps that a call takes."""
        return self._model.timesteps

    @timesteps.setter
    def timesteps(self, steps: int) -> None:
        self._model = Model._of(timed(self._model._native, {"timesteps": steps}))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("blank_after", "rollout_after", "equilibrium"):
            self._model = Model._of(timed(self._model._native, {name: value}))
        else:
            super().__setattr__(name, value)

    def record(
        self,
        x: torch.Tensor,
        layers: str | int | Sequence[str | int],
        *,
        state: Mapping[str, Any] | None = None,
        frames: bool | None = None,
        timesteps: int | None = None,
    ) -> dict[str, torch.Tensor]:
        """As `Model.record`, but with gradients."""
        names = names_of(layers)
        return dict(
            zip(
                names, self._run_with_hooks(x, names, self._way(state, frames, timesteps))[0][1:], strict=True
            )
        )

    def to_model(self) -> Model:
        """A model with the weights that the module has now, to save or to train further."""
        model = copy.copy(self._model)
        self._parts()
        model.load_state_dict({name: self._tensor(name) for name in self._names})
        return model

    def extra_repr(self) -> str:
        """What `print` shows."""
        return f"timesteps={self._model.timesteps}"

    def _parts(self) -> dict[str, torch.nn.Module]:
        """The layers, with their weights up to date, unless one was given what a pass would leave out."""
        parts = {name: part for name, part in self.named_modules() if name}
        places = tuple(name for name, _ in self._model._native.places())
        for name, part in parts.items():
            if part._backward_hooks or part._backward_pre_hooks:
                raise RuntimeError(f"the layer {name} takes no backward hooks; register one on a parameter")
            # Pruning and PyTorch's weight norm renew a weight in such a hook.
            for hook in list(part._forward_pre_hooks.values()):
                if not type(hook).__module__.startswith("torch.nn.utils"):
                    raise RuntimeError(f"the layer {name} takes no pre-hooks; hook the layer before it")
                hook(part, ())
            if not any(place.startswith(f"{name}.") for place in places):
                continue
            if not getattr(part.forward, "__module__", "").startswith("torch.nn."):
                raise RuntimeError(f"the `forward` of the layer {name} would never run")
            for leaf, own in part._parameters.items():
                if own is not None and not f"{name}.{leaf}".startswith(places):
                    raise RuntimeError(f"the layer {name} has no use for its `{leaf}`")
        return parts

    def _run_with_hooks(
        self, x: torch.Tensor, layers: list[str], way: "_Way"
    ) -> tuple[list[torch.Tensor], State]:
        parts = self._parts()
        hooked = {name: part for name, part in parts.items() if part._forward_hooks}
        names = list(dict.fromkeys([*layers, *hooked]))
        (output, *activities), after = self._run(x, names, way)
        seen = dict(zip(names, activities, strict=True))
        for name, part in hooked.items():
            for activity in seen[name].unbind(1):
                for key, hook in list(part._forward_hooks.items()):
                    inputs: Any = ((), {}) if key in part._forward_hooks_with_kwargs else ((),)
                    before = activity.detach().clone()
                    given = hook(part, *inputs, activity)
                    is_same = torch.allclose(before, activity, 0, 0, equal_nan=True)
                    if not is_same or given is not None and given is not activity:
                        raise RuntimeError(f"a forward hook cannot change the output of the layer {name}")
                    if activity.retains_grad or activity._backward_hooks:
                        warn(f"no gradient reaches what a hook gets of the layer {name}")
        return [output, *(seen[name] for name in layers)], after

    def _run(self, x: torch.Tensor, layers: list[str], way: "_Way") -> tuple[list[torch.Tensor], State]:
        _refuse_tracing(x)
        if not isinstance(x, torch.Tensor) or x.dtype == torch.uint8 or x.is_complex():
            what = x.dtype if isinstance(x, torch.Tensor) else type(x).__name__
            raise TypeError(f"expected a tensor of floats that are scaled for the model, not {what}")
        if not x.is_cpu:
            raise TypeError(f"x is on {x.device}; move it with .cpu()")
        tensors = {name: self._tensor(name) for name in self._names}
        # From PyTorch's generator, so that `manual_seed` fixes the dropout.
        seed = int(torch.randint(2**62, ())) if self.training else None
        # As in PyTorch, a batch norm whose own module is in eval mode keeps its statistics.
        learning = {name for name in self._statistics if self._owner(name)[0].training}
        if learning and not self.training:
            warn("a norm's train mode has no effect while its module is in eval mode")
        call = _Call(way, self._names, learning, layers, seed, torch.is_grad_enabled())
        # Buffers change below, and a second backward pass needs them as they were.
        operands = (own.clone() if name in learning else own for name, own in tensors.items())
        state = (torch.as_tensor(own).float() for own in way.state.values())
        outputs: tuple[torch.Tensor, ...] = _Function.apply(call, x.float(), *operands, *state)  # type: ignore[no-untyped-call, unused-ignore]
        for name, values in call.statistics.items():
            tensors[name].copy_(torch.from_numpy(values))
        self.penalty = outputs[-1][0] if len(outputs) > call.result_count else torch.zeros(())
        after = State(dict(zip(call.parts, outputs[1 + len(layers) :], strict=False)), way.state.timestep + 1)
        return list(outputs[: 1 + len(layers)]), after


@dataclass
class _Way:
    model: _native.Model
    shown: str | int | None
    state: State


@dataclass
class _Call:
    way: _Way
    names: list[str]
    learning: set[str]
    layers: list[str]
    seed: int | None
    has_gradient: bool
    statistics: dict[str, Any] = field(default_factory=dict)
    parts: list[str] = field(default_factory=list)

    @property
    def result_count(self) -> int:
        """The outputs before any penalty."""
        return 1 + len(self.layers) + len(self.parts)

    @property
    def operands(self) -> list[str]:
        """The name of each tensor's gradient."""
        inputs = [f"{_native.Pass.INPUTS}.{at}" for at in range(1 + len(self.way.state))]
        return [inputs[0], *self.names, *inputs[1:]]

    def forward(
        self, tensors: Sequence[torch.Tensor], wanted: Sequence[bool]
    ) -> tuple[_native.Pass, list[Any]]:
        operands = [
            (_values(tensor), self.has_gradient and is_wanted or name in self.learning)
            for name, tensor, is_wanted in zip(self.operands, tensors, wanted, strict=True)
        ]
        _take_the_cores()
        way, start = self.way, (list(self.way.state), self.way.state.timestep)
        pending, outputs, self.parts, self.statistics = _native.Pass.forward(
            way.model, operands, self.layers, self.seed, way.shown, start
        )
        return pending, outputs


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        ctx.call, (ctx.pending, outputs) = call, call.forward(tensors, ctx.needs_input_grad[1:])
        ctx.save_for_backward(*tensors)
        ctx.set_materialize_grads(False)
        return tuple(map(torch.from_numpy, outputs))

    @staticmethod
    def backward(ctx: Any, *sensitivities: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("feedbacknets.torch.Module has no second derivatives; leave out create_graph")
        wanted, pending, ctx.pending = ctx.needs_input_grad[1:], ctx.pending, None
        # A graph goes back only once, so `retain_graph` takes the forward pass again.
        pending = pending or ctx.call.forward(ctx.saved_tensors, wanted)[0]
        given = [None if own is None else _values(own) for own in sensitivities]
        if len(given) > ctx.call.result_count and given[-1] is None:
            warn("the model's penalty has no effect; add `module.penalty` to the loss")
        _take_the_cores()
        found = pending.back(given)
        return None, *(torch.from_numpy(found[name]) if name in found else None for name in ctx.call.operands)
