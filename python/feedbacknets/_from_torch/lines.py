"""The code between layers, as the text of a formula."""

import json
import keyword
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import sympy

from .. import ops
from .operations import RULES, Unsupported, cast
from .values import Value, among, leading_to

# A longer expression gets a line of its own.
LONGEST = 70
TRAIN, TEST = 1, 2
RESERVED = {
    "x",
    "y",
    "f",
    "type",
    "timestep",
    "training",
    "pi",
    "inf",
    "tensor",
    "range",
    "len",
    "size",
    "dim",
}

_FORMS = {
    "FloorDiv": "({} // {})",
    "CleanDiv": "({} // {})",
    "Mod": "({} % {})",
    "PythonMod": "({} % {})",
    "Pow": "({} ** {})",
    "PowByNatural": "({} ** {})",
    "FloatPow": "({} ** {})",
    "IntTrueDiv": "({} / {})",
    "FloatTrueDiv": "({} / {})",
    "ToFloat": "({} * 1.0)",
    "Max": "({0} if {0} > {1} else {1})",
    "Min": "({0} if {0} < {1} else {1})",
}
_JOINTS = {"Add": " + ", "Mul": " * ", "And": " and ", "Or": " or "}


def size_text(size: Any, symbols: dict[Any, str]) -> str:
    """An expression of SymPy's, given the text of its `symbols`."""
    if size in symbols or size.is_Number:
        return symbols.get(size) or (str(size) if size.is_Integer and size >= 0 else f"({size})")
    kind, parts = type(size).__name__, [size_text(own, symbols) for own in size.args]
    if kind in _JOINTS or size.is_Relational:
        joint = _JOINTS.get(kind) or f" {size.rel_op} "
        return f"({joint.join(parts)})"
    if kind not in _FORMS or len(parts) > 2:
        raise Unsupported
    return _FORMS[kind].format(*parts)


class Lines:
    """The formula that gives `result` from `stops`. Its input is `current` if it needs that, or else another.

    A size comes from the shape of an input, or else from that of `first`, the input of the network.
    """

    def __init__(self, result: Value, stops: Collection[Value], current: Value, first: Value) -> None:
        values = leading_to(result, stops)
        given = [own for own in values if own in stops and own is not result]
        self.inputs = sorted(given, key=lambda own: own is not current) or [current]
        self.weights: dict[str, Value] = {}
        self.missing: list[Value] = []
        self._sizes = self._find_sizes([own for own in values if own not in given], first)
        self._texts = {own: _of_kind(self._input(at), own) for at, own in enumerate(self.inputs)}
        self._lines: list[tuple[int, str]] = []
        inner = [own for own in values if own not in given]
        uses, self._modes = Counter(own for value in inner for own in value.operands()), _modes(inner)
        for value in inner:
            self._write(value, uses[value] > 1, value is result)

    def _input(self, at: int) -> str:
        return "x" if at == 0 else "f" if len(self.inputs) == 2 else f"f[{at - 1}]"

    def _find_sizes(self, values: Sequence[Value], first: Value) -> dict[Any, str]:
        def symbols(argument: Any) -> set[Any]:
            is_list = isinstance(argument, list)
            return (
                set().union(*map(symbols, argument))
                if is_list
                else set(getattr(argument, "free_symbols", ()))
            )

        def source(symbol: Any, at: int, own: Value) -> tuple[int, int, Any, Any] | None:
            for axis, size in enumerate(own.shape or ()):
                offset, rest = sympy.sympify(size).as_coeff_Add()
                factor, plain = rest.as_coeff_Mul()
                if plain == symbol:
                    return at, axis, offset, factor
            return None

        sources = {}
        for symbol in sorted(symbols([list(own.arguments.values()) for own in values]), key=str):
            found = (source(symbol, at, own) for at, own in enumerate([*self.inputs, first]))
            sources[symbol] = next(filter(None, found))
            self.inputs += [first] * (sources[symbol][0] == len(self.inputs))
        sizes = {symbol: f"{self._input(at)}.shape[{axis}]" for symbol, (at, axis, *_) in sources.items()}
        for symbol, (*_, offset, factor) in sources.items():
            sizes[symbol] = f"({sizes[symbol]} - {offset})" if offset else sizes[symbol]
            sizes[symbol] = f"({sizes[symbol]} // {factor})" if factor != 1 else sizes[symbol]
        return sizes

    def _argument(self, argument: Any) -> str:
        if isinstance(argument, Value):
            return self._texts[argument]
        if isinstance(argument, list):
            return f"[{', '.join(map(self._argument, argument))}]"
        if isinstance(argument, sympy.Basic):
            return size_text(argument, self._sizes)
        if isinstance(argument, float) and math.isnan(argument):
            return "(inf - inf)"
        return json.dumps(argument) if isinstance(argument, str) else repr(argument)

    def _write(self, value: Value, is_shared: bool, is_result: bool) -> None:
        try:
            text = self._weight(value) if value.operation == "weight" else self._expression(value)
        except Unsupported:
            self.missing.append(value)
            text = "x"
        name, mode = "y" if is_result else f"t{len(self._lines) + 1}", self._modes[value]
        if replaced := re.fullmatch(r"replaced\((\w+|\(.*\))(\[.*\]), (\w+)\)", text):
            whole, index, part = replaced.groups()
            self._lines += [(mode, f"{name} = {whole}"), (mode, f"{name}{index} = {part}")]
        elif is_result or not text.isidentifier() and (is_shared or len(text) > LONGEST):
            self._lines.append((mode, f"{name} = {_bare(text)}"))
        else:
            name = text
        self._texts[value] = name

    def _expression(self, value: Value) -> str:
        if value.operation == "place":
            return self._texts[value["x"]]
        if value.operation not in RULES:
            raise Unsupported
        if any(own.shape is None and own in self.missing for own in value.operands()):
            return "x"
        rule, texts = (
            RULES[value.operation],
            {name: self._argument(own) for name, own in value.arguments.items()},
        )
        text = rule.format_map(texts) if isinstance(rule, str) else rule(value, texts)
        # What is written twice, or is assigned to, needs a name.
        repeated = [own for own in value.operands() if not self._texts[own].isidentifier()]
        repeated = [
            own for own in repeated if text.count(self._texts[own]) > 1 or text.startswith("replaced(")
        ]
        for own in dict.fromkeys(repeated):
            name = f"t{len(self._lines) + 1}"
            self._lines.append((self._modes[own], f"{name} = {_bare(self._texts[own])}"))
            self._texts[own] = name
        return self._expression(value) if repeated else text

    def _weight(self, value: Value) -> str:
        if 0 in (value.shape or ()):
            return _of_kind(f"zeros({list(value.shape or ())})", value)
        name = re.sub(r"\W|^(?=\d)", "_", value["name"].rsplit(".", 1)[-1], flags=re.ASCII)
        while (
            name in {*RESERVED, *self.weights}
            or hasattr(ops, name)
            or keyword.iskeyword(name)
            or re.fullmatch(r"t\d+", name)
        ):
            name += "_"
        self.weights[name] = value
        return _of_kind(name if value.shape else f"{name}[0]", value)

    @property
    def text(self) -> str:
        lines, last = [], TRAIN | TEST
        for mode, line in self._lines:
            if mode not in (last, TRAIN | TEST):
                lines.append("if training:" if mode == TRAIN else "if not training:")
            lines.append(line if mode == TRAIN | TEST else f"    {line}")
            last = mode
        return "\n".join(lines)


def _of_kind(text: str, value: Value) -> str:
    """Layers pass on numbers, and weights are stored as such."""
    return text if value.dtype is None or value.dtype.is_floating_point else cast(text, value.dtype)


def _bare(text: str) -> str:
    """Without brackets round the whole."""
    depths = [text[:end].count("(") - text[:end].count(")") for end in range(1, len(text))]
    return text[1:-1] if text.startswith("(") and text.endswith(")") and 0 not in depths else text


def _modes(values: Sequence[Value]) -> dict[Value, int]:
    """In which modes each is needed for the last."""
    modes = Counter({values[-1]: TRAIN | TEST})
    for value in reversed(values):
        for name, argument in value.arguments.items():
            mask = {"train": TRAIN, "test": TEST}[name] if value.operation == "choice" else TRAIN | TEST
            for own in among(argument):
                modes[own] |= modes[value] & mask
    return modes
