"""The one decorator for numba kernels."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from platformdirs import user_cache_path

_Function = TypeVar("_Function", bound=Callable[..., object])


def _cache_folder() -> str:
    """A folder named after all kernel source.

    numba checks only the file of the cached function, so it would keep a kernel whose callee in
    another file has changed.
    """
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("kernels/*.py"), *package.glob("*/*kernels.py")])
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    root = Path(numba.config.CACHE_DIR or user_cache_path("bao-planner"))
    return str(root / f"kernels-{digest[:16]}")


_CACHE_FOLDER = _cache_folder()
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
"""What lets sums be vectorized. Infinities keep their meaning, as a cut-off may be one."""


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Kernels live in files named `*kernels.py`."""
    # numba reads the folder while it decorates; other users of numba keep their own.
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        compile_lazily = numba.njit(
            cache=True,
            nogil=True,
            no_cfunc_wrapper=True,
            error_model="numpy",
            fastmath=_FAST_MATH,
        )
        return cast("_Function", compile_lazily(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


def inlined(function: _Function) -> _Function:
    """A piece of a kernel's inner loop, which only kernels can call."""
    compile_lazily = numba.njit(
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        error_model="numpy",
        fastmath=_FAST_MATH,
    )
    return cast("_Function", compile_lazily(function))
