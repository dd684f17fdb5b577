"""Shows how the API of the installed package differs from api/python.txt. With --write, adds to that list.

Each line is one thing that a program may rely on, so an addition changes no line:

    feedbacknets.load: function
    feedbacknets.load(path)             a parameter that must be given
    feedbacknets.load(device='auto')    one with a default
    feedbacknets.load(path) at 0        one that may be given by position
"""

import argparse
import importlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PACKAGE = "feedbacknets"
LIST = Path(__file__).parents[1] / "api" / "python.txt"
# The special methods that make a protocol. Others come and go with Python's version.
PROTOCOLS = re.compile(r"__(call|fspath|len|iter|getitem|setitem|contains|enter|exit|array|dlpack)__")
REQUIRED = re.compile(r"([\w.]+)\(\w+\)")


def _parameters(path: str, function: Any, skipped: int = 0) -> Iterator[str]:
    try:
        parameters = list(inspect.signature(function).parameters.values())[skipped:]
    except ValueError:  # A class with the constructor of a built-in type.
        return
    for position, own in enumerate(parameters):
        if own.name.startswith("_"):
            continue
        if own.kind is own.VAR_KEYWORD:
            yield f"{path}(**)"
        elif own.kind is own.VAR_POSITIONAL:
            yield f"{path}(*) at {position}"
        else:
            name = f"_{position}" if own.kind is own.POSITIONAL_ONLY else own.name
            yield f"{path}({name})" if own.default is own.empty else f"{path}({name}={own.default!r})"
            if own.kind is not own.KEYWORD_ONLY:
                yield f"{path}({name}) at {position}"


def _is_ours(kind: type) -> bool:
    return kind.__module__.split(".")[0] == PACKAGE


def _class(path: str, kind: type) -> Iterator[str]:
    yield from _parameters(path, kind)
    for base in kind.__mro__[1:-1]:
        if not base.__name__.startswith("_"):
            yield f"{path}: is a {base.__name__}"
    ours = filter(_is_ours, kind.__mro__)
    for name in {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}:
        if name.startswith("_") and not PROTOCOLS.fullmatch(name):
            continue
        member = inspect.getattr_static(kind, name, None)
        if inspect.isroutine(member):
            yield f"{path}.{name}: method"
            yield from _parameters(f"{path}.{name}", getattr(kind, name), inspect.isfunction(member))
        else:
            yield f"{path}.{name}: attribute"
            if isinstance(member, property) and member.fset:
                yield f"{path}.{name}: can be set"


def lines() -> Iterator[str]:
    """The API of the package and of its public modules."""
    inside = pkgutil.iter_modules(importlib.import_module(PACKAGE).__path__)
    first: dict[int, str] = {}
    yield f"{PACKAGE}.__version__: {type(sys.modules[PACKAGE].__version__).__name__}"
    for module in [PACKAGE, *sorted(f"{PACKAGE}.{own.name}" for own in inside if own.name[0] != "_")]:
        yield f"{module}: module"
        for name in importlib.import_module(module).__all__:
            path, member = f"{module}.{name}", getattr(sys.modules[module], name)
            if inspect.ismodule(member):
                yield f"{path}: module"
            elif not callable(member):
                yield f"{path}: {member!r}"
            elif first.setdefault(id(member), path) != path:
                yield f"{path}: same as {first[id(member)]}"
            elif inspect.isclass(member):
                yield f"{path}: class"
                yield from _class(path, member)
            else:
                yield f"{path}: function"
                yield from _parameters(path, member)


def breaks(listed: set[str], found: set[str]) -> list[str]:
    """The differences that would stop a program which was written for the `listed` API."""
    optional = {line.split("=")[0] + ")" for line in found if "=" in line}
    known = {line.split(":")[0] for line in listed}
    lost = [f"lost: {line}" for line in listed - found - optional]
    required = (REQUIRED.fullmatch(line) for line in found - listed)
    return sorted(lost + [f"now required: {match[0]}" for match in required if match and match[1] in known])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="add what is new to the list")
    is_writing = parser.parse_args().write
    listed, found = set(LIST.read_text().splitlines() if LIST.exists() else []), set(lines())
    if broken := breaks(listed, found):
        sys.exit("\n".join([*broken, "error: this would break programs that use Python's released API"]))
    if is_writing:
        LIST.write_text("".join(f"{line}\n" for line in sorted(found)))
    elif found != listed:
        new = [f"new: {line}" for line in sorted(found - listed)]
        remedy = "error: Python's API has grown. If that is meant, run scripts/python_api.py --write"
        sys.exit("\n".join([*new, remedy]))


if __name__ == "__main__":
    main()
