"""What a model knows while it is handed to a function that is being differentiated."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

# Whether a gradient is being taken by an array, which nothing has standardised yet.
has_raw_arrays = ContextVar("has_raw_arrays", default=False)


@dataclass
class Live:
    """It is shared by the models that are made from that one."""

    is_training: bool = False
    is_over: bool = False
    thread: int = field(default_factory=threading.get_ident)

    def check_thread(self) -> None:
        if self.thread != threading.get_ident():
            raise RuntimeError(
                "in train mode a model must run on the thread that was given it, "
                "which has its random numbers and its running statistics"
            )


@contextmanager
def ending(*lives: Live) -> Iterator[None]:
    try:
        yield
    finally:
        for live in lives:
            live.is_over = True
