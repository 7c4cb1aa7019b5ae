"""Numba compilation, with a disk cache that is safe on a cluster.

Numba's own cache sits beside the source, which may be read-only, and it notices a change only in a kernel's own
file. Here each kernel has a folder in the user's cache, named after the sources it is built from and the
processor. A file lock lets one of many simultaneous jobs compile while the others wait and then load. Where no
folder can be written, or an entry is damaged, the kernel is compiled in memory.
"""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding

from gbsmps.resources import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config  # its names are made at run time

CPU_FEATURES: str = _CONFIG.CPU_FEATURES
if CPU_FEATURES is None:
    CPU_FEATURES = binding.get_host_cpu_features().flatten()

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_LOCK_SECONDS = 120


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS))


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, without the GIL, and keep the result on disk."""
    dispatcher: Any = numba.njit(function, **_OPTIONS)
    folder = _folder_for(inspect.getfile(function))
    if folder is None or _CONFIG.DISABLE_JIT:
        return dispatcher
    with _numba_cache_in(folder):
        dispatcher.enable_caching()
    compile_or_load = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        with ExitStack() as stack:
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
def _folder_for(source: str) -> Path | None:
    here = Path(__file__)
    digest = hashlib.sha256(f"{numba.__version__} {_CONFIG.CPU_NAME} {CPU_FEATURES}".encode())
    # A kernel may call those of its own subpackage, and the vector operations.
    neighbours = [path for path in sorted(Path(source).parent.glob("*.py")) if b"gbsmps.jit" in path.read_bytes()]
    for path in (*neighbours, here, here.with_name("lanes.py")):
        digest.update(path.read_bytes())
    folder = cache_folder("kernels") / f"{Path(source).stem}-{digest.hexdigest()[:16]}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    before, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        _CONFIG.CACHE_DIR = before
