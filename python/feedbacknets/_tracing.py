"""From a function, or a layer of your own, to the table of a formula."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from . import _native
from ._param import Param
from ._trace import Declarations, Trace
from ._traced import active, refuse


def operation(name: str, ordered: Sequence[Any], named: Mapping[str, Any] | None) -> Any:
    """What the members of `fb.ops` call while any thread traces. It gives `None` on the others."""
    trace = active.get()
    return trace.operation(name, ordered, named or {}) if isinstance(trace, Trace) else None


@contextmanager
def running(run: object) -> Iterator[None]:
    token = active.set(run)
    _native.count_traces(1)
    try:
        yield
    finally:
        _native.count_traces(-1)
        active.reset(token)


def is_state(value: Any) -> bool:
    """Whether `value` is an `fb.State()` that declares a part of a layer's state."""
    return isinstance(value, dict) and not value and hasattr(value, "timestep")


def replaced(value: Any, name: str, change: Callable[[Any, str], Any]) -> Any:
    """`value` with `change` applied to all that its lists, tuples and dicts hold, each with a name."""
    if type(value) in (list, tuple):
        return type(value)(replaced(own, f"{name}_{at}", change) for at, own in enumerate(value))
    if type(value) is dict:
        return {key: replaced(own, f"{name}_{key}", change) for key, own in value.items()}
    return change(value, name)


def bound(layer: Any, run: Any, wishes: dict[int, str]) -> Any:
    """A copy of `layer` whose parameters and state are the tensors of `run`."""

    def change(value: Any, name: str) -> Any:
        wishes.setdefault(id(value), name)
        if is_state(value) and name not in vars(layer):
            raise TypeError(
                f"the state `{name}` must be an attribute of its own, and not in a list or a dict"
            )
        if is_state(value):
            return run.state(name, getattr(value, "shape", None))
        return run.param(value) if isinstance(value, Param) else value

    own = copy.copy(layer)
    vars(own).update({name: replaced(value, name, change) for name, value in vars(layer).items()})
    vars(own)["_run"] = run, [name for name, value in vars(layer).items() if is_state(value)]
    return own


def check_assignment(layer: Any, name: str) -> None:
    """Refuses what a `forward` would change besides its state."""
    run, state = vars(layer)["_run"]
    if name not in state:
        refuse(
            f"`forward` cannot keep `{name}` for later; declare it in `__init__` as `self.{name} = fb.State()`"
        )
    run.check_assignment()


class Tracing:
    """A function or a layer as a formula, whose second input, if it has one, is called `second`."""

    def __init__(self, source: Any, second: str = "f") -> None:
        self._layer = source if hasattr(source, "forward") and hasattr(source, "_arguments") else None
        self._function = inspect.unwrap(type(source).forward) if self._layer else source
        self.title = type(source).__name__ if self._layer else getattr(source, "__name__", repr(source))
        parameters = list(inspect.signature(self._function).parameters.values())[bool(self._layer) :]
        needed = [
            own for own in parameters if own.default is own.empty and own.kind <= own.POSITIONAL_OR_KEYWORD
        ]
        if len(needed) not in (1, 2):
            raise TypeError(f"{self.title} must take one tensor, or as an `op` or a loss two")
        self._inputs, self.declarations = ["x", second][: len(needed)], Declarations()
        self.calls: dict[bool, list[str]] = {}

        lines, used, has_modes = self._run(True)
        if self._run(has_modes)[0] != lines:
            raise TypeError(
                f"{self.title} does something else each time it runs, and a formula would freeze the first; "
                "draw random numbers with fb.ops, and keep what changes in an fb.State()"
            )
        if has_modes and (other := self._run(False))[0] != lines:
            lines = [
                "if training:",
                *(f"    {line}" for line in lines),
                "else:",
                *(f"    {line}" for line in other[0]),
            ]
            used |= other[1]
        self.text = "\n".join(lines) + "\n"
        self.tables = {
            key: {name: value for name, value in table.items() if name in used}
            for key, table in self.declarations.tables.items()
        }
        self.held = [id(own) for key in ("layers", "params") for own in self.tables[key].values()]
        for inner in self.tables["layers"].values():
            self.held += Tracing(inner).held if hasattr(inner, "forward") else []
        if len(set(self.held)) < len(self.held):
            raise TypeError(
                f"two layers in {self.title} hold one Param or layer, and each would get its own copy; "
                "let one layer hold it, or join the copies with `tie`"
            )

    def _run(self, is_training: bool) -> tuple[list[str], set[str], bool]:
        trace = Trace(self.declarations, getattr(self._function, "__code__", None), is_training)
        with running(trace):
            own = [bound(self._layer, trace, self.declarations.wishes)] if self._layer else []
            before = {name: vars(own[0])[name]._node for name in (vars(own[0])["_run"][1] if own else [])}
            result = self._function(*own, *map(trace.given, self._inputs))
            if result is None or isinstance(result, tuple | list | dict):
                raise TypeError(f"{self.title} must return one tensor, not {type(result).__name__}")
            after = [(node, vars(own[0])[name]) for name, node in before.items()]
            changed = {node.name: new for node, new in after if getattr(new, "_node", None) is not node}
            lines, used = trace.lines(result, changed)
        self.calls[is_training] = trace.layers_called
        return lines, used, trace.asked_for_mode

    def table(self) -> dict[str, Any]:
        """The formula as a file has it, but with its layers and arrays as they are."""
        layers, params, constants, state = self.tables.values()
        shapes = {name: True if shape is None else shape for name, shape in state.items()}
        tables = {
            "layers": layers,
            "params": params,
            "constants": constants,
            "state": shapes if any(own is not True for own in shapes.values()) else list(state),
        }
        return {"type": "Formula", "text": self.text} | {key: own for key, own in tables.items() if own}
