"""Showing what the library has to say."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any

_is_quiet = ContextVar("is_quiet", default=False)
_shown: dict[str, dict[Any, Any]] = {}


def tell(is_warning: bool, text: str) -> None:
    """Raise a warning of the library's as one of Python's, and print anything else."""
    if is_warning:
        warn(text)
    elif not _is_quiet.get():
        # A notebook shows standard error in red.
        print(text, file=sys.stdout if is_in_notebook() else sys.stderr, flush=True)


def warn(text: str) -> None:
    """A warning at the user's line. The record of those that were shown stays out of the user's globals."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ("feedbacknets", "torch"):
        frame = frame.f_back
    path, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
    warnings.warn_explicit(text, UserWarning, path, frame.f_lineno, module, _shown.setdefault(path, {}))


@contextmanager
def quiet(is_quiet: bool) -> Iterator[None]:
    token = _is_quiet.set(is_quiet)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class NotebookBar:
    """A progress bar that is redrawn in its place, and needs no widgets."""

    def __init__(self) -> None:
        self._place: Any = None

    def draw(self, share: float, figures: str) -> None:
        html = f'<progress value="{share:.4f}"></progress> {escape(figures)}'
        self._show({"text/html": html, "text/plain": figures})

    def clear(self) -> None:
        if self._place:
            self._show({"text/html": "", "text/plain": ""})

    def _show(self, forms: dict[str, str]) -> None:
        if self._place:
            self._place.update(forms, raw=True)
        else:
            self._place = sys.modules["IPython"].display.display(forms, raw=True, display_id=True)
