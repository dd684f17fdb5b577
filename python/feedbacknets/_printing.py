"""The lines of a formula, from the operations that a trace has noted."""

import keyword
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count

# How tightly each kind of expression binds.
LOOSE, COMPARISON, OR, AND, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)

# An expression of more letters gets a line of its own.
_LONGEST = 80


@dataclass(eq=False)
class Node:
    """One operation. Its `parts` are words, and operands with how tightly each must bind."""

    parts: list["str | tuple[Node, int]"]
    binding: int = ATOM
    # The name that it must have, and the one that the user's code gave it.
    name: str | None = None
    wish: str | None = None
    # The layer that it calls, or what else keeps it in its place among the lines.
    effect: object = None
    # What it is unpacked into, and for each of those the node that is.
    items: list["Node"] = field(default_factory=list)
    source: "Node | None" = None
    # For a function: its parameters are the `items`, and its result is the last of these.
    body: list["Node"] | None = None

    def operands(self) -> Iterator["Node"]:
        yield from (part[0] for part in self.parts if not isinstance(part, str))
        yield from [self.source] if self.source else (self.body or [])[-1:]


def given(name: str) -> Node:
    """What has its name before the first line."""
    return Node([], name=name)


def alive(nodes: list[Node], wanted: Iterable[Node]) -> set[Node]:
    """What the `wanted` nodes need. A layer may have a state, so all its calls count if one does."""
    found, left = set[Node](), list(wanted)
    while left:
        while left:
            if (node := left.pop()) not in found:
                found.add(node)
                left += node.operands()
        layers = {node.effect for node in found if isinstance(node.effect, str)}
        left = [node for node in nodes if node.effect in layers and node not in found]
    return found


class Printer:
    """Writes `nodes`, of which the `live` ones count, and uses none of the `taken` names for another."""

    def __init__(self, nodes: list[Node], live: set[Node], taken: Iterable[str]) -> None:
        self.live, self.taken, self.numbers = live, set(taken), count(1)
        self.uses = Counter(operand for node in live for operand in node.operands())
        self.names = {node: node.name for node in live if node.name and not node.parts and not node.source}
        self.own_line: set[Node] = set()
        self.lengths: dict[Node, int] = {}
        self._choose(nodes)
        self.lines = self._block(nodes)

    def _choose(self, block: list[Node]) -> None:
        """Decides which nodes get a line."""
        inside = set(block)
        for node in filter(self.live.__contains__, block):
            self._choose(node.body or [])
            for operand in node.operands():
                # A function would compute it again, as a part of its gradient.
                if operand not in inside and operand in self.lengths and node.body is None:
                    self.own_line.add(operand)
            self.lengths[node] = sum(
                len(part) if isinstance(part, str) else self._length(part[0]) for part in node.parts
            )
            is_wanted = node.name or node.wish or node.items or node.body or node.effect is True
            is_called_again = node.effect and sum(other.effect == node.effect for other in self.live) > 1
            if is_wanted or is_called_again or self.uses[node] > 1 or self.lengths[node] > _LONGEST:
                self.own_line |= {node} if node.parts or node.body else set()

    def _length(self, node: Node) -> int:
        return 4 if node in self.own_line or not node.parts else self.lengths.get(node, 4)

    def _read(self, node: Node) -> Iterator[Node]:
        """The named nodes that the line of `node` reads."""
        for own in [*node.operands(), *filter(self.own_line.__contains__, node.body or [])]:
            yield own
            if own not in self.own_line or own in (node.body or []):
                yield from self._read(own)

    def _block(self, block: list[Node]) -> list[str]:
        statements = [node for node in block if node in self.own_line]
        last_read = {read: at for at, node in enumerate(statements) for read in self._read(node)}
        lines = []
        for at, node in enumerate(statements):
            if node.body is not None:
                lines.append(f"def {self._name(node)}({', '.join(map(self._name, node.items))}):")
                inner = [*self._block(node.body), f"return {self._text(node.body[-1])}"]
                lines += [f"    {line}" for line in inner]
                continue
            text = self._expression(node)
            for old in (
                [old for old, name in self.names.items() if name == node.name and last_read.get(old, -1) > at]
                if node.name
                else []
            ):
                self.names[old] = self._fresh(f"{node.name}_before")
                lines.append(f"{self.names[old]} = {node.name}")
            targets = ", ".join(map(self._name, node.items)) + "," * (len(node.items) == 1)
            lines.append(f"{targets or self._name(node)} = {text}")
        return lines

    def _name(self, node: Node) -> str:
        self.names[node] = node.name or self._fresh(node.wish)
        return self.names[node]

    def _fresh(self, wish: str | None) -> str:
        names = (
            (f"{wish}_{number}" for number in count(2)) if wish else (f"v{number}" for number in self.numbers)
        )
        name = (
            wish if wish and wish not in self.taken else next(own for own in names if own not in self.taken)
        )
        self.taken.add(name)
        return name

    def _text(self, node: Node, binding: int = LOOSE) -> str:
        if node in self.names:
            return self.names[node]
        return self._expression(node) if node.binding >= binding else f"({self._expression(node)})"

    def _expression(self, node: Node) -> str:
        return "".join(part if isinstance(part, str) else self._text(*part) for part in node.parts)


def as_name(words: str) -> str:
    """`words` as a name that a formula can have."""
    name = "".join(letter if letter.isalnum() else "_" for letter in words).strip("_") or "own"
    return f"{name}_" if keyword.iskeyword(name) or name in ("type", "grad", "pi", "inf") else name
