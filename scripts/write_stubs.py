"""Prints `python/feedbacknets/layers.pyi` for the layers of the package that is installed."""

import inspect
import re
import textwrap
from typing import Any

from feedbacknets import layers

HEAD = """\
# Written by scripts/write_stubs.py.
from collections.abc import Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypeAlias

from numpy.typing import ArrayLike

from ._layer import Layer
from ._network import Network

_Int: TypeAlias = SupportsIndex | Literal["$classes"]
_Layer: TypeAlias = Layer | str | Mapping[str, Any]
"""
# What a class takes besides the settings of its layer.
OTHER_HINTS = {
    "label": "str | None",
    "input_shape": "Sequence[int] | None",
    "classes": "int | None",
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


def stub() -> str:
    lines = [HEAD, "__all__ = [", *(f'    "{name}",' for name in layers.__all__), "]"]
    for name in layers.__all__:
        member = getattr(layers, name)
        lines += ["", *([f"{name}: str"] if isinstance(member, str) else class_lines(member))]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(stub(), end="")
