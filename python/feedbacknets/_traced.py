"""What stands for a tensor while a function is traced."""

import dis
import os
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NoReturn

from . import _native
from ._printing import AND, ATOM, COMPARISON, OR, POWER, PRODUCT, SIGN, SUM, Node

# The trace, or the run on real tensors, that a `forward` is a part of.
active: ContextVar[Any] = ContextVar("active", default=None)

_ATTRIBUTES = ("shape", "ndim", "T", "mT", "values", "indices")
_ALIASES = ("view", "expand", "repeat", "size", "dim", "numel", "float", "long", "bool")
_NO_VALUES = "has no values while its function is traced into a formula"


def refuse(problem: str) -> NoReturn:
    """Raises an error that names the line of the user's own code."""
    frame: Any = sys._getframe(1)
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
    raise TypeError(f"{frame.f_code.co_filename}, line {frame.f_lineno}: {problem}")


class Traced:
    """A tensor, a size or a list of them, whose operations are noted. It knows neither its values nor its shape."""

    # NumPy's operators then leave it to this class.
    __array_ufunc__ = None
    # A formula computes in float32, on the device of its input.
    device = dtype = None

    def __init__(self, trace: Any, node: Node) -> None:
        self._trace, self._node = trace, node

    def __getattr__(self, name: str) -> Any:
        if name in _ATTRIBUTES:
            return self._trace.note([(self, ATOM), f".{name}"])
        if name in ("item", "numpy", "tolist"):
            refuse(f"a tensor {_NO_VALUES}; use fb.ops")
        if name not in _ALIASES and (name.startswith("_") or not hasattr(_native.Tensor, name)):
            raise AttributeError(f"a tensor has no attribute {name!r}")
        return lambda *ordered, **named: self._trace.operation(name, (self, *ordered), named, is_method=True)

    def clone(self) -> "Traced":
        return Traced(self._trace, self._node)

    contiguous = cpu = __pos__ = clone

    def to(self, where: Any = None, *, dtype: Any = None, device: None = None) -> Any:
        kind = dtype if where is None else where
        return self.clone() if kind is None else self._trace.call(["cast"], (self, kind), {})

    def __getitem__(self, index: Any) -> Any:
        return self._trace.note(
            [(self, ATOM), "[", *self._trace.listed(index if isinstance(index, tuple) else (index,)), "]"]
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        places = list(index) if isinstance(index, tuple) else [index]
        self._node = self._trace.call(["assign"], (self, places, value), {})._node

    def __iter__(self) -> Iterator["Traced"]:
        frame = sys._getframe(1)
        step = next(own for own in dis.get_instructions(frame.f_code) if own.offset == frame.f_lasti)
        if step.opname == "UNPACK_SEQUENCE":
            parts: list[Traced] = list(self._trace.unpack(self, step.argval))
            return iter(parts)
        if step.opname in ("LIST_EXTEND", "CALL_FUNCTION_EX"):
            return iter([Spread(self._trace, self._node)])
        refuse(
            "a loop cannot go over a tensor or its shape, whose length a formula leaves open; unpack it into names, or loop over a setting"
        )

    def __bool__(self) -> NoReturn:  # noqa: PLE0304
        refuse(
            f"a branch cannot go by a tensor or its shape, which {_NO_VALUES}; use fb.ops.where(condition, a, b)"
        )

    def __len__(self) -> NoReturn:  # noqa: PLE0303
        refuse("`len` would fix a size that a formula leaves open; use `.shape[0]`")

    def __index__(self) -> NoReturn:  # noqa: PLE0305
        refuse(f"a tensor or its size {_NO_VALUES}, so it is no plain number; hand it to fb.ops as it is")

    __int__ = __float__ = __index__

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        refuse(f"a tensor {_NO_VALUES}, so NumPy and models cannot take it; use fb.ops and layers")

    def __abs__(self) -> Any:
        return self._trace.call(["abs"], (self,), {})

    def __neg__(self) -> Any:
        return self._trace.note(["-", (self, SIGN)], SIGN)

    def __invert__(self) -> Any:
        return self._trace.note(["~", (self, SIGN)], SIGN)

    def __repr__(self) -> str:
        return "<a tensor that is being traced>"


class Spread(Traced):
    """`*sizes`, among the arguments of an operation."""


def _operator(sign: str, binding: int, is_reversed: bool) -> Callable[[Traced, Any], Any]:
    # A power groups from the right, and comparisons do not group.
    left, right = {POWER: (ATOM, SIGN), COMPARISON: (OR, OR)}.get(binding, (binding, binding + 1))

    def apply(self: Traced, other: Any) -> Any:
        a, b = (other, self) if is_reversed else (self, other)
        return self._trace.note([(a, left), f" {sign} ", (b, right)], binding)

    return apply


_BETWEEN = {
    SUM: {"add": "+", "sub": "-"},
    PRODUCT: {"mul": "*", "truediv": "/", "floordiv": "//", "mod": "%", "matmul": "@"},
    POWER: {"pow": "**"},
    AND: {"and": "&"},
    OR: {"or": "|"},
    COMPARISON: {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "xor": "!="},
}
for _binding, _signs in _BETWEEN.items():
    for _name, _sign in _signs.items():
        setattr(Traced, f"__{_name}__", _operator(_sign, _binding, False))
        if _binding != COMPARISON:
            setattr(Traced, f"__r{_name}__", _operator(_sign, _binding, True))
