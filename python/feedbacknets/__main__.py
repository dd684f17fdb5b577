"""The `feedbacknets` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Run the command line on the arguments of this process, and return its exit code."""
    # Python's own handler would wait for the command to return.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_command(["feedbacknets", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
