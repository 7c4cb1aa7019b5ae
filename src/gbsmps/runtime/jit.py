"""Numba compilation, with a disk cache that is safe on a cluster.

Numba's own cache sits beside the source, which may be read-only, and it notices a change only in a kernel's own
file. Here each kernel has a folder in the user's cache, named after the sources it is built from and the
processor. A file lock lets one of many simultaneous jobs compile while the others wait and then load. Where no
folder can be written, or an entry is damaged, the kernel is compiled in memory.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from gbsmps.runtime.resources import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config  # its names are made at run time

CPU_FEATURES: str = _CONFIG.CPU_FEATURES
if CPU_FEATURES is None:
    CPU_FEATURES = binding.get_host_cpu_features().flatten()

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_LEAN_OPTIONS: dict[str, Any] = _HELPER_OPTIONS | {"_nrt": False}
_LOCK_SECONDS = 120


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    return cast(Function, numba.njit(function, **_HELPER_OPTIONS))


def lean(function: Function) -> Function:
    """A helper that neither makes nor returns an array, and so need not count references to those that it is given."""
    return cast(Function, numba.njit(function, **_LEAN_OPTIONS))


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, without the GIL, and keep the result on disk."""
    dispatcher: Any = numba.njit(function, **_OPTIONS)
    folder = _folder_for(function.__module__)
    if folder is None or _CONFIG.DISABLE_JIT:
        return dispatcher
    with _numba_cache_in(folder):
        dispatcher.enable_caching()
    compile_or_load = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        # Numba's lock comes first, as it does for a kernel that another calls. Two orders would block two threads.
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # some parallel file systems have no locks
                stack.enter_context(FileLock(folder / f"{function.__name__}.lock", timeout=_LOCK_SECONDS))
            try:
                return compile_or_load(signature)
            except numba.core.errors.NumbaError:
                raise
            except Exception:  # a damaged entry fails in many ways, and so does a full disk
                with suppress(OSError):
                    dispatcher._cache.flush()
                dispatcher._cache.disable()
                return compile_or_load(signature)

    dispatcher.compile = compile_safely
    return dispatcher


@cache
def _folder_for(module: str) -> Path | None:
    digest = hashlib.sha256(f"{numba.__version__} {_CONFIG.CPU_NAME} {CPU_FEATURES}".encode())
    for name in sorted(_imported_by(module)):
        digest.update(Path(inspect.getfile(sys.modules[name])).read_bytes())
    folder = cache_folder("kernels") / f"{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@cache
def _imported_by(module: str) -> frozenset[str]:
    """The module, and those of this package whose functions and classes it can reach."""
    homes = {getattr(thing, "__module__", None) for thing in vars(sys.modules[module]).values()} - {module}
    ours = [home for home in homes if isinstance(home, str) and home.startswith("gbsmps.")]
    return frozenset([module]).union(*map(_imported_by, ours))


@contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    before, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        _CONFIG.CACHE_DIR = before
