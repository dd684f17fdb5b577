"""Gradients of functions, by tensors and by models."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from . import _native, ops
from ._live import Live, ending, has_raw_arrays
from ._model import Model
from ._native import Tensor
from ._state import State
from ._tensor import tensor
from ._traced import active, refuse

MAX_ENTRIES = 2**28
_NO_RULE = "backward rule of its own; write `soft + (hard - soft).detach()`"


def mapped(tree: Any, change: Callable[[Any], Any]) -> Any:
    """`tree` with `change` applied to each tensor, array, number and model in its lists, tuples and dicts."""
    if isinstance(tree, State):
        return tree.map(lambda own: mapped(own, change))
    if isinstance(tree, Mapping):
        return {name: mapped(own, change) for name, own in tree.items()}
    if isinstance(tree, list | tuple):
        items = [mapped(own, change) for own in tree]
        return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)
    return None if tree is None else change(tree)


class Operands:
    """The tensors and the models in a `tree`, as the library takes them."""

    def __init__(self, tree: Any) -> None:
        self.tree, self.has_arrays = tree, False
        self.tensors: list[Tensor] = []
        self.models: list[Model] = []
        mapped(tree, self._add)
        self.natives = [model._native for model in self.models]

    def _add(self, leaf: Any) -> None:
        if isinstance(leaf, Model):
            self.models.append(leaf)
        elif (own := tensor(leaf)).dtype != "float32" and not isinstance(leaf, int):
            raise TypeError(f"only floats have a gradient, and this is {own.dtype}")
        else:
            self.tensors.append(own.float())
            self.has_arrays |= own.ndim > 1 and not isinstance(leaf, Tensor)

    def with_leaves(self, tensors: Iterable[Any], models: Iterable[Any]) -> Any:
        """The tree with others in the places of its tensors and its models."""
        each: dict[bool, Iterator[Any]] = {False: iter(tensors), True: iter(models)}
        return mapped(self.tree, lambda leaf: next(each[isinstance(leaf, Model)]))


def _inside(named: Sequence[tuple[str, Tensor]], model: int) -> dict[str, Tensor]:
    scope = f"models.{model}."
    return {name.removeprefix(scope): own for name, own in named if name.startswith(scope)}


def _gradient(f: Callable[[Any], Any], at: Any, revises: bool = True) -> tuple[Tensor, Any]:
    if hasattr(trace := active.get(), "gradient"):
        return trace.gradient(f, at)  # type: ignore[no-any-return]
    operands = Operands(at)
    lives = [Live(model.training) for model in operands.models]

    def call(tensors: list[Tensor], models: list[_native.Model]) -> Tensor:
        return as_result(f(operands.with_leaves(tensors, map(Model._of, models, lives))), "the function")

    token = has_raw_arrays.set(operands.has_arrays)
    try:
        with ending(*lives):
            value, gradients, statistics = _native.gradient(operands.tensors, operands.natives, call)
    finally:
        has_raw_arrays.reset(token)
    for number, model in enumerate(operands.models):
        if revises and (revised := _inside(statistics, number)):
            model._state = model._native.with_tensors(revised)
    by_name = dict(gradients)
    of_tensors = (by_name[f"tensors.{number}"] for number in range(len(operands.tensors)))
    of_models = (_inside(gradients, number) for number in range(len(operands.models)))
    return value, operands.with_leaves(of_tensors, of_models)


def _refuse_in_trace(problem: str) -> None:
    if hasattr(active.get(), "gradient"):
        refuse(f"a formula has no {problem}")


def as_result(value: Any, source: str) -> Tensor:
    if not isinstance(value, Tensor):
        raise TypeError(
            f"{source} must give an fb.Tensor, as no gradient goes through {type(value).__name__}"
        )
    return value


def _by_arguments(
    f: Callable[..., Any], argnums: int | Sequence[int], derive: Callable[[Callable[[Any], Any], Any], Any]
) -> Callable[..., Any]:
    """A function with the arguments of `f`, which calls `derive` with `f` of those at `argnums`, and with them."""
    if not callable(f):
        raise TypeError(f"expected a function, not {type(f).__name__}; the call is fb.grad(f)(x)")
    places = [argnums] if isinstance(argnums, int) else list(argnums)

    def derived(*ordered: Any, **named: Any) -> Any:
        if len({at % len(ordered) for at in places if -len(ordered) <= at < len(ordered)}) < len(places):
            raise TypeError(f"argnums={argnums} names no different arguments among {len(ordered)}")

        def of_chosen(chosen: Any) -> Any:
            given = list(ordered)
            for at, own in zip(places, [chosen] if isinstance(argnums, int) else chosen, strict=True):
                given[at] = own
            return f(*given, **named)

        return derive(
            of_chosen, ordered[argnums] if isinstance(argnums, int) else tuple(ordered[at] for at in places)
        )

    return derived


def value_and_grad(
    f: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False
) -> Callable[..., Any]:
    """A function that gives the single number that `f` gives, and its gradient by the argument `argnums`.

    That may be a tensor, an array, a model, or lists and dicts of them. A model's gradient is a dict by
    the names of its parameters, and a pass with `training=True` moves its running statistics. With
    `has_aux`, `f` gives a pair, whose second part comes back beside the first.
    """

    def derive(own: Callable[[Any], Any], at: Any) -> Any:
        if not has_aux:
            return _gradient(own, at)
        others = []

        def first(at: Any) -> Any:
            if not isinstance(pair := own(at), tuple | list) or len(pair) != 2:
                raise TypeError("with has_aux, the function must give a pair")
            others.append(pair[1])
            return pair[0]

        value, gradient = _gradient(first, at)
        return (value, others[0]), gradient

    return _by_arguments(f, argnums, derive)


def grad(
    f: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False
) -> Callable[..., Any]:
    """`value_and_grad` without the value. With `has_aux` it gives the gradient and the second part of the pair.

    It may be used inside the function of another gradient, which then differentiates it.
    """
    both = value_and_grad(f, argnums, has_aux)

    def gradient(*ordered: Any, **named: Any) -> Any:
        value, found = both(*ordered, **named)
        return (found, value[1]) if has_aux else found

    return gradient


def jacobian(f: Callable[..., Any], argnums: int | Sequence[int] = 0) -> Callable[..., Any]:
    """A function that gives the derivative of each value of `f` by each of the argument, with the axes of both in that order.

    It takes a forward and a backward pass for each value of `f`, and moves no running statistics.
    """

    def derive(own: Callable[[Any], Any], at: Any) -> Any:
        _refuse_in_trace("`jacobian`; take `fb.grad` of a sum")
        rows: list[Operands] = []
        outputs: list[Tensor] = []

        def entry(at: Any) -> Tensor:
            outputs[:] = [as_result(own(at), "the function")]
            return outputs[0].flatten()[len(rows) : len(rows) + 1].sum()

        def add_row() -> bool:
            rows.append(Operands(_gradient(entry, at, revises=False)[1]))
            count, width = outputs[0].numel(), sum(part.numel() for part in rows[0].tensors)
            if count * width > MAX_ENTRIES:
                raise ValueError(f"a matrix of {count} by {width} is over the limit of {MAX_ENTRIES} entries")
            return len(rows) < count

        _native.with_same_draws(add_row)
        parts = (
            ops.stack(part)[: outputs[0].numel()] for part in zip(*(row.tensors for row in rows), strict=True)
        )
        return rows[0].with_leaves((part.reshape(outputs[0].shape + part.shape[1:]) for part in parts), [])

    return _by_arguments(f, argnums, derive)


def custom_gradient(f: Any, output: Any = None, backward: Callable[..., Any] | None = None) -> Any:
    """A decorator for a function that gives its result and its own backward rule.

    The rule gets the gradient of the result, and gives one for each tensor among the arguments, or
    `None` for zeros. No other tensor gets a gradient through the result, so pass all that should.

        @fb.custom_gradient
        def step(x):
            return (x > 0).float(), lambda gradient: gradient

    `custom_gradient(inputs, output, backward)` does the same for one result that is there already.
    """
    if backward is not None:
        _refuse_in_trace(_NO_RULE)
        return _with_rule(
            [tensor(own) for own in (f if isinstance(f, list | tuple) else [f])], output, backward
        )

    @functools.wraps(f)
    def ruled(*ordered: Any, **named: Any) -> Any:
        _refuse_in_trace(_NO_RULE)
        # The gradients are in the order of the parameters, however the call names them.
        bound = inspect.signature(f).bind(
            *map(_as_operand, ordered), **{key: _as_operand(own) for key, own in named.items()}
        )
        result, inputs = f(*bound.args, **bound.kwargs), list[Tensor]()
        if not isinstance(result, tuple) or len(result) != 2 or not callable(result[1]):
            raise TypeError(f"{f.__name__} must give its result and a backward function")
        mapped(bound.arguments, lambda own: isinstance(own, Tensor) and inputs.append(own))  # type: ignore[func-returns-value]
        return _with_rule(inputs, *result)

    return ruled


def _as_operand(value: Any) -> Any:
    return tensor(value) if hasattr(value, "__array__") and hasattr(value, "__len__") else value


def _with_rule(inputs: list[Tensor], result: Any, backward: Callable[..., Any]) -> Any:
    is_one = not isinstance(result, tuple | list)
    outputs = [tensor(own).detach() for own in ([result] if is_one else result)]
    likes = [own.detach() for own in inputs]

    def filled(gradients: Sequence[Any], like: list[Tensor]) -> list[Tensor]:
        pairs = zip(gradients, like, strict=True)
        return [ops.zeros_like(other, "float32") if own is None else tensor(own) for own, other in pairs]

    def rule(given: list[Tensor | None]) -> list[Tensor]:
        found = backward(
            *(own.reshape(like.shape) for own, like in zip(filled(given, outputs), outputs, strict=True))
        )
        found = found if isinstance(found, tuple | list) else [found]
        if len(found) != len(likes):
            raise ValueError(f"a backward rule gave {len(found)} gradients for {len(likes)} tensors")
        return filled(found, likes)

    linked = _native.with_rule(inputs, [own.float() for own in outputs], rule)
    return linked[0] if is_one else tuple(linked)
