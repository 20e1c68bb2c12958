"""The `zodmc` command."""

import os
import signal
import sys

from . import _native


def main() -> int:
    # The command has a handler of its own; Python's would wait for it to return.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # As src/main.rs does: outside a desktop session, Mesa's layer for ordering adapters is noisy.
    if not os.environ.keys() & {"XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"}:
        os.environ["NODEVICE_SELECT"] = "1"
    return _native.main(["zodmc", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
