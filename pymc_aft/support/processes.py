"""Worker processes that start without running the user's script again.

Where processes are not forked, as on macOS and Windows and from Python 3.14, Python has each new one import
the main script, which must then guard its work with `if __name__ == "__main__":`. Our workers get all that
they need by value, from cloudpickle, so they are not told of the script.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import context
from types import ModuleType
from typing import Any

_LOCK = threading.RLock()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """The stand-in holds the script's names, for any other thread that looks one up meanwhile."""
    with _LOCK:
        script = sys.modules["__main__"]
        stand_in = ModuleType("__main__")
        vars(stand_in).update(vars(script), __spec__=None, __file__=None)
        sys.modules["__main__"] = stand_in
        try:
            yield
        finally:
            sys.modules["__main__"] = script


class _Spawned(context.SpawnProcess):
    def start(self) -> None:
        with _script_hidden():
            super().start()


class _Spawning(context.SpawnContext):
    Process = _Spawned


_WITHOUT_SCRIPT: dict[type, Any] = {context.SpawnContext: _Spawning()}

if sys.platform != "win32":

    class _Served(context.ForkServerProcess):
        def start(self) -> None:
            with _script_hidden():
                super().start()

    class _Serving(context.ForkServerContext):
        Process = _Served

    _WITHOUT_SCRIPT[context.ForkServerContext] = _Serving()


def without_script(given: context.BaseContext) -> context.BaseContext:
    """A context with the same start method. One that forks, or is the user's own, comes back as it is."""
    return _WITHOUT_SCRIPT.get(type(given.get_context()), given)
