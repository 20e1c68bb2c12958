"""The `zodmc` command."""

import signal
import sys

from . import _mesa, _native


def main() -> int:
    # The command has a handler of its own; Python's would wait for it to return.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _mesa.quieten()
    return _native.main(["zodmc", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
