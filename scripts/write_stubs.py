"""Prints `python/feedbacknets/layers.pyi` for the layers of the package that is installed."""

import inspect
import textwrap

from feedbacknets import layers


def stub() -> str:
    lines = [
        "# Written by scripts/write_stubs.py.",
        "from typing import Any",
        "",
        "from ._layer import Layer",
        "from ._network import Network",
        "",
        "__all__ = [",
        *(f'    "{name}",' for name in layers.__all__),
        "]",
    ]
    for name in layers.__all__:
        member = getattr(layers, name)
        if isinstance(member, str):
            lines += ["", f"{name}: str"]
            continue
        signature = str(inspect.signature(member)).replace("=None", ": Any = ...")[1:]
        doc = "\n\n    ".join(
            "\n    ".join(textwrap.wrap(part, 100)) for part in member.__doc__.split("\n\n")
        )
        lines += ["", f"class {name}({member.__base__.__name__}):", f'    """{doc}', '    """', ""]
        lines.append(f"    def __init__(self, {signature} -> None: ...")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(stub(), end="")
