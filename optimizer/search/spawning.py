"""Child processes that do not run the caller's script again.

Python's `spawn` imports the main module in each child. A script without an `if __name__` guard
would then start its comparison again there, and one read from standard input is not found at all.
The pool's children need nothing from it.
"""

import sys
import threading
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType

_starting = threading.Lock()


class _Child(SpawnProcess):
    def start(self) -> None:
        with _starting:
            main = sys.modules["__main__"]
            # With the same names for other threads, but no origin for the child to import.
            stand_in = ModuleType("__main__")
            vars(stand_in).update(vars(main), __spec__=None, __file__=None)
            sys.modules["__main__"] = stand_in
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main


class ScriptlessSpawn(SpawnContext):
    Process = _Child
