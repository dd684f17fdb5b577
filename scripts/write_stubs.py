"""Writes the stubs of the layers and the operations, and the manual's list of those, from the installed package."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from feedbacknets import _tensor, layers, ops

ROOT = Path(__file__).parents[1]
LIST_OF_OPERATIONS = "## The operations\n"
HEAD = """\
# Written by scripts/write_stubs.py.
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypeAlias

from numpy.typing import ArrayLike

from ._layer import Layer
from ._network import Network

_Int: TypeAlias = SupportsIndex | Literal["$classes"]
_Layer: TypeAlias = Layer | str | Mapping[str, Any] | Callable[..., Any]
"""
OPERATIONS_HEAD = """\
# Written by scripts/write_stubs.py.
# mypy: disable-error-code="overload-overlap"
import builtins
from collections.abc import Sequence
from typing import Any, TypeAlias, overload

from numpy.typing import ArrayLike, DTypeLike

from ._native import Tensor
from ._tensor import Extremes

TensorLike: TypeAlias = Tensor | ArrayLike

_facts: list[dict[str, Any]]
"""
NATIVE_OPERATORS = [side + own for own in ("add", "sub", "mul", "truediv", "matmul") for side in ("", "r")]
NATIVE_OPERATORS += ["lt", "le", "gt", "ge"]
# What a class takes besides the settings of its layer.
OTHER_HINTS = {
    "label": "str | None",
    "input_shape": "Sequence[int] | None",
    "classes": "int | None",
    "step_ms": "float | None",
    "timesteps": "int | None",
    "seed": "int | None",
    "device": "str",
}


def hint(member: Any, key: str) -> str:
    if key not in member._type_hints:
        return OTHER_HINTS[key]
    widened = re.sub(r"\b(int|Layer)\b", lambda word: f"_{word[0].title()}", member._type_hints[key])
    return f"{widened} | None"


def class_lines(member: Any) -> list[str]:
    doc = [
        textwrap.fill(line, 100, subsequent_indent="  " * line.startswith("- "))
        for line in member.__doc__.splitlines()
    ]
    keys = [f"{key}: {hint(member, key)} = ..." for key in inspect.signature(member).parameters]
    keys.insert(len(member._arguments), "*")
    body = ['"""' + "\n".join(doc), '"""', "", "def __init__(", *(f"    {key}," for key in ["self", *keys])]
    head = f"class {member.__name__}({member.__base__.__name__}):"
    return [head, textwrap.indent("\n".join([*body, ") -> None: ..."]), "    ")]


def layers_stub() -> str:
    lines = [HEAD, "__all__ = [", *(f'    "{name}",' for name in layers.__all__), "]"]
    for name in layers.__all__:
        member = getattr(layers, name)
        lines += ["", *([f"{name}: str"] if isinstance(member, str) else class_lines(member))]
    return "\n".join(lines) + "\n"


def forms(fact: dict[str, Any]) -> list[dict[str, Any]]:
    return [fact, *(own for own in ops._facts if own["name"] in fact["overloads"])]


def function_lines(fact: dict[str, Any], is_method: bool) -> Iterator[str]:
    for form in forms(fact):
        keys = [
            f"{key}: {own}" + f" = {default}" * (default is not None)
            for key, own, default in form["parameters"]
        ]
        if form["gathers"] is not None:
            keys.insert(form["gathers"] + 1, "*more: Any")
        keys[0] = "self" if is_method else keys[0]
        result = (
            form["result"]
            .replace("TensorLike", "Tensor")
            .replace("Tensor | Sequence[Tensor]", "tuple[Tensor, ...]")
        )
        yield from ["@overload"] * bool(fact["overloads"])
        yield f"def {fact['name']}({', '.join(keys)}) -> {result}:"
        yield f'    """{form["doc"]}"""'


def operations_stub() -> str:
    lines = [OPERATIONS_HEAD, f"__all__ = {ops.__all__}".replace("'", '"'), ""]
    lines += [line for fact in ops._facts for line in function_lines(fact, False)]
    of_input = [fact for fact in ops._facts if fact["parameters"][0][0] == "input"]
    methods = [line for fact in of_input for line in function_lines(fact, True)]
    methods += [f"def {name}(self, *operands: Any) -> Tensor: ..." for name in _tensor._OTHERS]
    methods += [f"def __{name}__(self, other: Any) -> Tensor: ..." for name in NATIVE_OPERATORS]
    methods += [
        f"def __{name}__(self, other: Any) -> Tensor: ...  # type: ignore[override]" for name in ("eq", "ne")
    ]
    # Two methods have the names of types.
    body = re.sub(r"(?<=: )(bool|float)\b", r"builtins.\1", "\n".join(methods))
    return "\n".join([*lines, "", "class _Operations:", textwrap.indent(body, "    "), ""])


def manual(page: str) -> str:
    """`page` with the tables that end it."""
    lines = [page[: page.index(LIST_OF_OPERATIONS)] + LIST_OF_OPERATIONS]
    for family, facts in groupby(ops._facts, lambda fact: fact["family"]):
        lines += [f"| {family} | |", "|---|---|"]
        for fact in facts:
            keys = [key + f"={default}" * (default is not None) for key, _, default in fact["parameters"]]
            lines.append(f"| `{fact['name']}({', '.join(keys)})` | {fact['doc']} |")
        lines.append("")
    return "\n".join(lines)


def files() -> dict[Path, str]:
    package, page = ROOT / "python/feedbacknets", ROOT / "docs/tensors.md"
    return {
        package / "layers.pyi": layers_stub(),
        package / "ops.pyi": operations_stub(),
        page: manual(page.read_text()),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
