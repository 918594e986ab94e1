"""Settings of a serving process that keep its calls quick and its memory flat."""

import ctypes
import gc
import platform
import sys

_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """Call before threads start. glibc would give each its own heap, and an outage of Redis starts dozens."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def tune_interpreter() -> None:
    """Call once the services are imported."""
    # Full collections would otherwise walk every object of the numerical libraries, in mid-call.
    gc.collect()
    gc.freeze()
    # A measurement takes the interpreter lock several times, and waits this long each time that a thread
    # is charting a large plan.
    sys.setswitchinterval(0.002)
