"""Tracing a module in one mode, with a mark at the output of each of its parts."""

import inspect
import logging
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeAlias

import torch
from torch.export import Dim, ExportedProgram

# Which of a module's results is wanted: a key, a position, or a function of them.
Output: TypeAlias = str | int | Callable[[Any], Any] | None

ROOT = "module"


@torch.library.custom_op("feedbacknets::place", mutates_args=())
def _place(x: torch.Tensor, name: str) -> torch.Tensor:
    return x.clone()


_place.register_fake(lambda x, name: torch.empty_like(x))


class Whole(torch.nn.Module):
    """A module that gives one tensor."""

    def __init__(self, module: torch.nn.Module, output: Output) -> None:
        super().__init__()
        self.module, self.pick = module, lambda results: _picked(results, output)
        # A language model would otherwise gather the keys of each layer.
        takes_cache = "use_cache" in inspect.signature(module.forward).parameters
        self.arguments = {"use_cache": False} if takes_cache else {}

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.pick(self.module(x, **self.arguments))  # type: ignore[no-untyped-call]


def _picked(results: Any, output: Output) -> torch.Tensor:
    if callable(output):
        results = output(results)
    elif output is not None:
        results = results[output]
    while isinstance(results, Mapping | list | tuple) and results:
        is_named = isinstance(results, Mapping)
        first: Any = ("logits" if "logits" in results else next(iter(results))) if is_named else 0
        results = results[first]
    if not isinstance(results, torch.Tensor):
        raise TypeError(f"the module gives {type(results).__name__}; choose a tensor with `output`")
    return results


def _marked(name: str, _: Any, __: Any, results: Any) -> Any:
    if isinstance(results, torch.Tensor):
        return _place(results, name)
    if type(results) in (tuple, list) and results and isinstance(results[0], torch.Tensor):
        return type(results)([_place(results[0], name), *results[1:]])
    if isinstance(results, dict) and isinstance(results.get("last_hidden_state"), torch.Tensor):
        results["last_hidden_state"] = _place(results["last_hidden_state"], name)
    return results


@contextmanager
def in_mode(module: torch.nn.Module, is_training: bool) -> Iterator[None]:
    modes = [(part, part.training) for part in module.modules()]
    module.train(is_training)
    try:
        yield
    finally:
        for part, was_training in modes:
            part.training = was_training


@contextmanager
def _tracing(whole: Whole) -> Iterator[None]:
    with ExitStack() as stack:
        for name, part in whole.module.named_modules():
            if name:
                stack.enter_context(part.register_forward_hook(partial(_marked, name)))
        # PyTorch's own transformer would be one opaque operation.
        stack.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
        torch.backends.mha.set_fastpath_enabled(False)
        # What PyTorch says of its tracing is nothing that the user could act on.
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        yield


def exported(
    whole: Whole, example: torch.Tensor, is_training: bool, open_axes: int, kept: Collection[str]
) -> ExportedProgram:
    """With the first so many axes of any size. Operations that are not `kept` are taken apart where PyTorch can."""
    with in_mode(whole, is_training), _tracing(whole):
        sizes = {axis: Dim.AUTO for axis in range(open_axes)}
        program = torch.export.export(whole, (example,), dynamic_shapes=(sizes,), strict=False)
        table = torch.export.default_decompositions()
        for operation in [own for own in table if name_among(own, kept)]:
            del table[operation]
        decomposed: torch.export.ExportedProgram = program.run_decompositions(table)
        return decomposed


def name_among(operation: Any, names: Collection[str]) -> str | None:
    """What `names` call an `operation`: by its overload, as `max.dim`, or else plainly."""
    both = str(operation).removeprefix("aten."), str(operation).removeprefix("aten.").split(".")[0]
    return next((name for name in both if name in names), None)
