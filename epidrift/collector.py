"""Keeps Python's garbage collector from slowing the processes that epidrift starts."""

import atexit
import gc


def quieten() -> None:
    """The libraries import many lasting objects. By default they are searched again and again, and at exit."""
    gc.set_threshold(50_000, 5, 5)
    atexit.register(gc.freeze)
