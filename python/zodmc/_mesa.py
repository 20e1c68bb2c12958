"""Keeping Linux's Vulkan drivers quiet, as src/main.rs does."""

import os
import sys


def quieten() -> None:
    """Outside a desktop session, Mesa's layer for ordering adapters prints a Wayland error."""
    needing_the_layer = {"XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"}
    if sys.platform == "linux" and needing_the_layer.isdisjoint(os.environ):
        os.environ.setdefault("NODEVICE_SELECT", "1")
