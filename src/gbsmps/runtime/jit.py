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

#: The lanes of a vector on a GPU.
WARP = 32
#: Makes the CPU's kernels just as a GPU's are, with 32 lanes, so that those can be checked without one.
WARPS_ON_THE_CPU = bool(os.environ.get("GBSMPS_WARPS_ON_THE_CPU"))

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_LEAN_OPTIONS: dict[str, Any] = _HELPER_OPTIONS | {"_nrt": False}
_LOCK_SECONDS = 120


class ByDevice(int):
    """A constant of the kernels that has another value on a GPU. What Python works out from it is the CPU's alone."""

    on_a_gpu: int


def by_device(*, cpu: int, gpu: int) -> ByDevice:
    constant = ByDevice(gpu if WARPS_ON_THE_CPU else cpu)
    constant.on_a_gpu = gpu
    return constant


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
        with global_compiler_lock, locked(folder / f"{function.__name__}.lock"):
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


def device_kernel(*, warps: int) -> Callable[[Function], Function]:
    """A kernel for `Device.run`. It takes its `Jobs`, its workspace, and then any arguments. It may not allocate.

    So many `warps` run at once on each of a GPU's multiprocessors, up to 32. With more, each gets fewer registers.
    """

    def decorate(function: Function) -> Function:
        dispatcher: Any = kernel(function)
        dispatcher.warps = warps
        return dispatcher

    return decorate


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the system's lock on a file, which ends with its process. Some parallel file systems have none."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, timeout=_LOCK_SECONDS, fallback_to_soft=False))
        yield


def sources_of(module: str) -> bytes:
    """The text of all that its kernels are built from."""
    return b"".join(Path(inspect.getfile(sys.modules[name])).read_bytes() for name in sorted(_imported_by(module)))


@cache
def _folder_for(module: str) -> Path | None:
    processor = f"{numba.__version__} {_CONFIG.CPU_NAME} {CPU_FEATURES} {WARPS_ON_THE_CPU}"
    digest = hashlib.sha256(processor.encode() + sources_of(module))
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
