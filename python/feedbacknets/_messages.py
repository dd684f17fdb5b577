"""Showing what the library has to say."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any

_is_quiet = ContextVar("is_quiet", default=False)


def tell(is_warning: bool, text: str) -> None:
    """Raise a warning of the library's as one of Python's, and print anything else."""
    if is_warning:
        warnings.warn(text, stacklevel=_users_level())
    elif not _is_quiet.get():
        # A notebook shows standard error in red.
        print(text, file=sys.stdout if is_in_notebook() else sys.stderr, flush=True)


def _users_level() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    return level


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
