"""A trace as values, and the traces of the two modes as one."""

import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch.export import ExportedProgram
from torch.export.graph_signature import InputKind, OutputKind

from .exporting import ROOT, name_among

RANDOM = {"rand", "randn", "rand_like", "randn_like", "bernoulli", "uniform", "normal_functional", "dropout"}
RECURRENT = {"lstm.input": "LSTM", "gru.input": "GRU", "rnn_tanh.input": "tanh", "rnn_relu.input": "relu"}
SAME = {"clone", "alias", "contiguous", "lift_fresh_copy"}
BATCH_NORMS = {f"_native_batch_norm_legit{end}" for end in ("", "_functional", "_no_training")}
# What is read here, and so need not be among the operations.
SPECIAL = {*SAME, *BATCH_NORMS, "native_dropout"}


@dataclass(frozen=True, eq=False)
class Value:
    """The result of an operation. Equal ones are one object.

    Besides PyTorch's there are `input`, `weight`, `place`, `item`, `recurrent`, and `choice` between the modes.
    """

    operation: str
    arguments: dict[str, Any]
    # Whole numbers and SymPy's expressions, or `None` unless it is a tensor.
    shape: tuple[Any, ...] | None = None
    dtype: torch.dtype | None = None
    module: str = ""
    # What it is known by in both modes, if anything.
    key: Any = None
    # Whether it depends on the values of the input, or is drawn.
    varies: bool = False

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]

    def operands(self) -> list["Value"]:
        return list(among(list(self.arguments.values())))


def among(argument: Any) -> Iterator[Value]:
    if isinstance(argument, Value):
        yield argument
    elif isinstance(argument, list):
        for own in argument:
            yield from among(own)


def mapped(argument: Any, change: Callable[[Value], Any]) -> Any:
    if isinstance(argument, list):
        return [mapped(own, change) for own in argument]
    return change(argument) if isinstance(argument, Value) else argument


def leading_to(last: Value, stops: Collection[Value] = ()) -> list[Value]:
    """Each value after its operands, without going beyond the `stops`."""
    done, left = dict[Value, None](), [(last, False)]
    while left:
        value, is_ready = left.pop()
        if is_ready or value in done or (value in stops and value is not last):
            done[value] = None
        else:
            left += [(value, True), *((own, False) for own in reversed(value.operands()))]
    return list(done)


class Values:
    """All values of one conversion."""

    def __init__(self) -> None:
        self._known: dict[str, Value] = {}
        # The mode, as an argument.
        self.training = self.made(Value("choice", {"train": True, "test": False}))

    def made(self, value: Value) -> Value:
        arguments = [mapped(own, lambda operand: (id(operand),)) for own in value.arguments.values()]
        varies = value.varies or any(own.varies for own in value.operands())
        return self._known.setdefault(
            repr((value.operation, value.key, value.module, arguments)), replace(value, varies=varies)
        )


def _size(size: Any) -> Any:
    if not isinstance(size, torch.SymInt | torch.SymFloat | torch.SymBool):
        return size
    return int(size.node.expr) if size.node.expr.is_Integer else size.node.expr


class Trace:
    """The values of one mode. A `weight` has its `tensor`, and a `place` the `name` of the module that gives it."""

    def __init__(self, program: ExportedProgram, values: Values, known: Collection[str]) -> None:
        self._values, self._uses, self._names = values, Counter[Any](), {*known, *SPECIAL}
        # In the order in which they were computed.
        self.keyed: dict[Any, Value] = {}
        found, signature = dict[Any, Any](), program.graph_signature
        given = {spec.arg.name: spec for spec in signature.input_specs}
        for node in program.graph.nodes:
            example = node.meta.get("val")
            if node.op == "output":
                kinds = [spec.kind for spec in signature.output_specs]
                self.output: Value = found[node.args[0][kinds.index(OutputKind.USER_OUTPUT)]]
            elif isinstance(example, torch.SymInt | torch.SymFloat | torch.SymBool | int | float):
                found[node] = self._number(node, example)
            elif node.op != "placeholder":
                found[node] = self._operation(node, found)
            elif given[node.name].kind == InputKind.USER_INPUT:
                found[node] = self.input = values.made(_like(node, Value("input", {}, varies=True)))
                self.conditions = list(example.fake_mode.shape_env.guards)
            else:
                found[node] = values.made(_like(node, _weight(program, str(given[node.name].target))))
        self.changed = [name.removeprefix(f"{ROOT}.") for name in signature.buffers_to_mutate.values()]

    def _number(self, node: Any, example: Any) -> Any:
        """A size is its expression in those of the input, unless it depends on values."""
        size = _size(example)
        if all(symbol in self.input.shape for symbol in getattr(size, "free_symbols", ())):  # type: ignore[operator]
            return size
        return self._values.made(_like(node, Value("a number that is read from a tensor", {})))

    def _operation(self, node: Any, found: dict[Any, Any]) -> Any:
        def read(argument: Any) -> Any:
            if isinstance(argument, list | tuple):
                return [read(own) for own in argument]
            return found[argument] if isinstance(argument, torch.fx.Node) else argument

        if node.target is operator.getitem:
            whole, at = read(node.args)
            if isinstance(whole, list):
                return whole[at] if at < len(whole) else self._made(node, "a further result of this", {})
            return self._made(node, "item", {"self": whole, "at": at})
        if not hasattr(node.target, "_schema"):
            return self._made(node, getattr(node.target, "__name__", node.op), {})
        arguments = {own.name: own.default_value for own in node.target._schema.arguments}
        arguments |= dict(zip(arguments, read(node.args), strict=False))
        arguments |= {key: read(own) for key, own in node.kwargs.items()}
        name = name_among(node.target, self._names) or str(node.target).removesuffix(".default")
        if name in SAME:
            return arguments["self"]
        if name in BATCH_NORMS:
            order = ["input", "running_mean", "running_var", "weight", "bias", "training", "momentum", "eps"]
            own = {key: arguments.get(key, False if key == "training" else None) for key in order}
            return [self._made(node, "batch_norm", own)]
        if name == "native_dropout":
            is_idle = arguments["train"] is False or arguments["p"] == 0
            return [
                arguments["input"] if is_idle else self._made(node, "dropout", arguments | {"train": True})
            ]
        if name in RECURRENT:
            return self._recurrent(node, RECURRENT[name], arguments)
        return self._made(node, name.removeprefix("feedbacknets."), arguments)

    def _made(self, node: Any, operation: str, arguments: dict[str, Any], **others: Any) -> Value:
        value = replace(_like(node, Value(operation, arguments, varies=operation in RANDOM)), **others)
        weights = [own["name"] for own in value.operands() if own.operation == "weight"]
        if operation == "place":
            value = replace(value, module=arguments["name"])
        if operation == "place" or operation in RANDOM or weights:
            use = operation, value.module, *weights
            self._uses[use] += 1
            value = replace(value, key=(*use, self._uses[use]))
        value = self._values.made(value)
        self.keyed |= {value.key: value} if value.key else {}
        return value

    def _recurrent(self, node: Any, kind: str, arguments: dict[str, Any]) -> list[Value]:
        """The outputs and the last hidden states, by one layer for each cell."""
        if not arguments["has_biases"] or any(own.operation != "zeros" for own in among(arguments["hx"])):
            return [self._made(node, "recurrent state", {})] * 3
        x, weights, lasts = arguments["input"], iter(arguments["params"]), []

        def made(operation: str, shape: Any, **own: Any) -> Value:
            return self._made(node, operation, own, shape=tuple(shape))

        def turned(x: Any) -> Any:
            return (
                x
                if arguments["batch_first"]
                else made("transpose", (x.shape[1], x.shape[0], x.shape[2]), self=x, dim0=0, dim1=1)
            )

        x = turned(x)
        for depth in range(arguments["num_layers"]):
            if depth and arguments["train"] and arguments["dropout"]:
                x = made("dropout", x.shape, input=x, p=arguments["dropout"], train=True)
            ways = []
            for is_reversed in [False, True][: 1 + arguments["bidirectional"]]:
                own = {name: next(weights) for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")}
                shape = *x.shape[:2], own["weight_hh"].shape[1]
                ways.append(made("recurrent", shape, input=x, kind=kind, reversed=is_reversed, **own))
                lasts.append(made("select", shape[::2], self=ways[-1], dim=1, index=is_reversed - 1))
            x = ways[0] if len(ways) == 1 else made("cat", (*shape[:2], 2 * shape[2]), tensors=ways, dim=2)
        hidden = made("stack", (len(lasts), *shape[::2]), tensors=lasts, dim=0)
        return [turned(x), hidden, self._made(node, "recurrent state", {})]


def _like(node: Any, value: Value) -> Value:
    """`value` with the shape and the module of `node`. Of several results that become one, it is the first."""
    example, stack = node.meta.get("val"), list(node.meta.get("nn_module_stack", {}).values())
    if value.operation in ("batch_norm", "dropout", "recurrent", "select", "cat", "stack", "transpose"):
        example = example[0] if isinstance(example, list | tuple) else example
    module = stack[-1][0].split("@")[0].removeprefix(ROOT).removeprefix(".") if stack else ""
    if not isinstance(example, torch.Tensor):
        return replace(value, module=module)
    return replace(value, shape=tuple(map(_size, example.shape)), dtype=example.dtype, module=module)


@dataclass(frozen=True, eq=False)
class Held:
    """A tensor as an argument, which stands for its values if PyTorch has no name for it."""

    tensor: torch.Tensor
    text: str

    def __repr__(self) -> str:
        return self.text


def _weight(program: ExportedProgram, target: str) -> Value:
    tensor: Any = program.state_dict[target] if target in program.state_dict else program.constants[target]
    name = target.removeprefix(f"{ROOT}.")
    if target in program.state_dict:
        return Value("weight", {"name": name, "tensor": Held(tensor, name)})
    values = tensor.detach().contiguous().numpy()
    text = f"{values.shape} {values.dtype} {hash(values.tobytes())}"
    return Value(
        "weight", {"name": name if "lifted_tensor" not in name else "constant", "tensor": Held(tensor, text)}
    )


class Joined:
    """The two modes as one output, with a `choice` wherever they differ."""

    def __init__(self, values: Values, train: Trace, test: Trace) -> None:
        self._values, self._traces = values, (train, test)
        self._done: dict[tuple[Value, ...], Value] = {}
        self.output: Value = self._both(train.output, test.output)
        reached = {own.key: own for own in leading_to(self.output)}
        # The places and the users of weights, in the order in which they are computed.
        self.keyed = [reached[key] for key in test.keyed if key in reached]

    def _both(self, train: Any, test: Any) -> Any:
        if isinstance(train, list) and isinstance(test, list) and len(train) == len(test):
            return [self._both(*pair) for pair in zip(train, test, strict=True)]
        if not isinstance(train, Value) or not isinstance(test, Value):
            return self._choice(mapped(train, self._one), mapped(test, self._one))
        if (train, test) not in self._done:
            self._done[train, test] = self._pair(train, test)
        return self._done[train, test]

    def _pair(self, train: Value, test: Value) -> Any:
        outlines = [(own.operation, own.key, own.shape, list(own.arguments)) for own in (train, test)]
        if train is test and not train.operands():
            return train
        if outlines[0] == outlines[1] and train.operation not in ("weight", "choice"):
            arguments = {name: self._both(own, test[name]) for name, own in train.arguments.items()}
            return self._values.made(replace(test, arguments=arguments))
        if train.operation == "dropout":
            arguments = {
                "input": self._both(train["input"], test),
                "p": train["p"],
                "train": self._values.training,
            }
            return self._values.made(replace(train, arguments=arguments))
        return self._choice(self._one(train), self._one(test))

    def _one(self, value: Value) -> Value:
        """A value that only one mode needs here, in terms of what both have."""
        if all(value.key in trace.keyed for trace in self._traces):
            return self._both(*(trace.keyed[value.key] for trace in self._traces))  # type: ignore[no-any-return]
        if (value,) not in self._done:
            arguments = {name: mapped(own, self._one) for name, own in value.arguments.items()}
            self._done[value,] = self._values.made(replace(value, arguments=arguments))
        return self._done[value,]

    def _choice(self, train: Any, test: Any) -> Any:
        if train is test or not isinstance(train, Value) and train == test:
            return train
        like = next(among([train, test]), self._values.training)
        return self._values.made(
            Value("choice", {"train": train, "test": test}, like.shape, like.dtype, like.module)
        )
