"""The model at a path, or a published one."""

import importlib.util
import os

from ._arrays import PathLike
from ._native import Model as Native


def is_converted(name: PathLike) -> bool:
    """Whether it is a published model that is not built in, and that PyTorch could give."""
    return any(map(importlib.util.find_spec, ("timm", "transformers"))) and Native.is_foreign(name)


def loaded(path: PathLike) -> Native:
    if not is_converted(path):
        return Native.load(path)
    from ._from_torch.hub import published

    return published(os.fspath(path))
