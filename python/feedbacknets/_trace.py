"""Noting the operations of one run of a function."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import FrameType
from typing import Any

import numpy as np

from ._param import Param
from ._printing import ATOM, LOOSE, SIGN, Node, Printer, alive, as_name, given
from ._traced import Spread, Traced, active, refuse

# Far above real use. A loop that does not end stops here.
MAX_OPERATIONS = 10_000

Parts = Iterable["str | tuple[Any, int]"]


class Declarations:
    """What a formula has besides its lines, by the keys of its table. All runs of one function share it."""

    def __init__(self) -> None:
        self.tables: dict[str, dict[str, Any]] = {
            key: {} for key in ("layers", "params", "constants", "state")
        }
        self.taken = {"x", "y", "f", "target", "timestep", "training"}
        # The attribute that holds each object, by its identity.
        self.wishes: dict[int, str] = {}
        self._names: dict[object, str] = {}

    def name(self, table: str, value: Any, key: object, usual: str) -> str:
        """The name of `value`, which is the same whenever its `key` is."""
        if (table, key) not in self._names:
            wish = as_name(self.wishes.get(id(value), usual))
            numbered = (f"{wish}_{number}" for number in range(2, len(self.taken) + 3))
            name = wish if wish not in self.taken else next(own for own in numbered if own not in self.taken)
            self.taken.add(name)
            self._names[table, key], self.tables[table][name] = name, value
        return self._names[table, key]


class Trace:
    """One run of the function that has this `code`."""

    def __init__(self, declarations: Declarations, code: object, is_training: bool) -> None:
        self.declarations, self._code, self._is_training = declarations, code, is_training
        self.asked_for_mode = False
        self.layers_called: list[str] = []
        self._nodes: list[Node] = []
        self._given: dict[str, Node] = {}
        self._frame: FrameType | None = None
        self._count = self._open_gradients = 0
        self._new_layers: dict[int, tuple[int, Any]] = {}

    @property
    def training(self) -> bool:
        self.asked_for_mode = True
        return self._is_training

    @property
    def timestep(self) -> Traced:
        return self.given("timestep")

    def given(self, name: str) -> Traced:
        return Traced(self, self._given.setdefault(name, given(name)))

    def param(self, param: Param) -> Traced:
        return self.given(self.declarations.name("params", param, id(param), "p"))

    def state(self, attribute: str, shape: Sequence[int] | None) -> Traced:
        name = self.declarations.name("state", shape, attribute, attribute)
        return self.given(name)

    def check_assignment(self) -> None:
        if self._open_gradients:
            refuse("the function of a gradient cannot assign to the state")

    def note(self, parts: Parts, binding: int = ATOM, effect: object = None) -> Traced:
        """The result of an operation that is written in these `parts`: words, and values with how tightly each must bind."""
        self._count += 1
        if active.get() is not self:
            refuse("this tensor is left over from the trace of another function")
        if self._count > MAX_OPERATIONS:
            refuse(f"a formula may have {MAX_OPERATIONS} operations")
        frame = None if self._frame else sys._getframe()
        while frame and frame.f_code is not self._code:
            frame = frame.f_back
        self._frame = self._frame or frame
        written = [own for part in parts for own in ([part] if isinstance(part, str) else self._write(*part))]
        self._nodes.append(node := Node(written, binding, effect=effect))
        return Traced(self, node)

    def listed(self, values: Iterable[Any]) -> list[Any]:
        return [part for value in values for part in (", ", (value, LOOSE))][1:]

    def call(
        self, callee: Parts, ordered: Sequence[Any], named: Mapping[str, Any], effect: object = None
    ) -> Traced:
        by_name = [
            part
            for key, own in named.items()
            if own is not None or key not in ("device", "dtype")
            for part in (f", {key}=", (own, LOOSE))
        ]
        if by_name and not ordered:
            by_name[0] = str(by_name[0]).removeprefix(", ")
        return self.note([*callee, "(", *self.listed(ordered), *by_name, ")"], effect=effect)

    def operation(
        self, name: str, ordered: Sequence[Any], named: Mapping[str, Any], is_method: bool = False
    ) -> Any:
        """The result of a member of `fb.ops`. That of `chunk` is a tuple, as its length is known."""
        callee: list[Any] = [(ordered[0], ATOM), f".{name}"] if is_method else [name]
        result = self.call(callee, ordered[is_method:], named)
        count = named.get("chunks", ordered[1] if len(ordered) > 1 else None)
        return (
            tuple(self.unpack(result, count))
            if name == "chunk" and type(count) is int and 0 < count <= 64
            else result
        )

    def call_layer(self, layer: Any, x: Any) -> Traced:
        # One that `forward` makes is another object in each run, so it goes by its turn.
        is_held = id(layer) in self.declarations.wishes
        key = (
            id(layer)
            if is_held
            else (
                self._is_training and self.asked_for_mode,
                self._new_layers.setdefault(id(layer), (len(self._new_layers), layer))[0],
            )
        )
        self.layers_called.append(
            name := self.declarations.name("layers", layer, key, type(layer).__name__.lower())
        )
        return self.call([name], [x], {}, effect=name)

    def unpack(self, values: Traced, count: int) -> list[Traced]:
        whole = self.note([(values, LOOSE)])._node
        whole.items = [Node([], source=whole) for _ in range(count)]
        return [Traced(self, item) for item in whole.items]

    def gradient(self, f: Callable[[Any], Any], at: Any) -> tuple[Traced, Traced]:
        """The value of `f` and its gradient, as calls of a function of the formula."""
        if not isinstance(at, Traced):
            refuse("inside a traced function, a gradient is taken by one tensor")
        outer, self._nodes, parameter = self._nodes, [], Node([], wish="at")
        self._open_gradients += 1
        self.note([(f(Traced(self, parameter)), LOOSE)], LOOSE)
        self._open_gradients -= 1
        function, self._nodes = Node([], wish="function", items=[parameter], body=self._nodes), outer
        outer.append(function)
        own = (Traced(self, function), ATOM)
        return self.call([own], [at], {}, effect=True), self.call(["grad(", own, ")"], [at], {}, effect=True)

    def _write(self, value: Any, binding: int) -> list[Any]:
        value = self.param(value) if isinstance(value, Param) else value
        if isinstance(value, Traced):
            if value._trace is not self:
                refuse("this tensor is left over from the trace of another function")
            return ["*", (value._node, ATOM)] if isinstance(value, Spread) else [(value._node, binding)]
        if isinstance(value, list | tuple):
            return [
                "[",
                *(
                    own
                    for part in self.listed(value)
                    for own in ([part] if isinstance(part, str) else self._write(*part))
                ),
                "]",
            ]
        if isinstance(value, slice):
            bounds = [
                [] if own is None else self._write(own, LOOSE)
                for own in (value.start, value.stop, value.step)
            ]
            return [*bounds[0], ":", *bounds[1], *([":", *bounds[2]] if bounds[2] else [])]
        if isinstance(value, np.dtype | type):
            value = {"f": "float32", "b": "bool"}.get(np.dtype(value).kind, "int64")
        if hasattr(value, "__array__"):
            array = np.asarray(value)
            if array.ndim:
                array = array.astype(np.float32) if array.dtype.kind == "f" else array.copy()
                wishes, key = self.declarations.wishes, (array.dtype.kind, array.shape, array.tobytes())
                return [
                    (
                        self.given(
                            self.declarations.name("constants", array, key, wishes.get(id(value), "c"))
                        )._node,
                        ATOM,
                    )
                ]
            value = array.item()
        if (
            not (value is None or value is ... or isinstance(value, int | float | str))
            or isinstance(value, float)
            and math.isnan(value)
        ):
            refuse(f"a formula cannot hold {value!r}")
        text = "..." if value is ... else repr(value)
        return [f"({text})" if text.startswith("-") and binding > SIGN else text]

    def lines(self, result: Any, state: Mapping[str, Any]) -> tuple[list[str], set[str]]:
        """The lines that give `y` and the next `state`, and the declared names that they use."""
        wanted = []
        for name, value in [*state.items(), ("y", result)]:
            node = value._node if isinstance(value, Traced) else None
            if node is None or node.name or not node.parts or node not in self._nodes:
                node = self.note([(value, LOOSE)])._node
            node.name = name
            wanted.append(node)
        for name, value in (self._frame.f_locals if self._frame else {}).items():
            node = value._node if isinstance(value, Traced) and value._trace is self else None
            if node and not (
                node.name or node.wish or name.startswith("_") or name in self.declarations.taken
            ):
                node.wish = as_name(name)
                wanted.append(node)
        live = alive(self._nodes, wanted)
        used = {node.name for node in live if node.name} | {
            node.effect for node in live if isinstance(node.effect, str)
        }
        return Printer(self._nodes, live, self.declarations.taken).lines, used
