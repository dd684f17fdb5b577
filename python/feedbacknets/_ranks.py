"""A script that `mpirun` has started several times."""

import atexit
import sys

from . import _native


def rank() -> int:
    """The number of this process among those that train one model under `mpirun`, from 0. Alone it is 0."""
    # Not on import: the command line leaves by itself, and must not do so after an error.
    atexit.unregister(_leave)
    atexit.register(_leave)
    return _native.rank()


def _leave() -> None:
    # Leaving waits for the others, which after an uncaught exception may be waiting for this one.
    if not hasattr(sys, "last_value"):
        _native.leave_ranks()
