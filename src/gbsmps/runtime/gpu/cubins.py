"""A GPU's kernels in the user's cache. One that is there needs no compiler, and so loads in a moment."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.runtime.atomic import replacing
from gbsmps.runtime.device import each_in, members_of
from gbsmps.runtime.jit import locked, sources_of
from gbsmps.runtime.progress import log
from gbsmps.runtime.resources import cache_folder

_COMPILER = "compiler.py", "loops.py"
_DIGEST_BYTES = hashlib.sha256().digest_size


def types_of(arguments: tuple) -> tuple:
    """What the machine code depends on."""
    return tuple((each.dtype, each.ndim) if hasattr(each, "dtype") else type(each) for each in members_of(arguments))


def cubin(kernel: Any, arguments: tuple, capability: tuple[int, int], cuda: int) -> bytes:
    """The kernel's machine code for such `arguments`, on a card of this capability, under this major version of CUDA.

    It is stored behind its own digest, since a driver may crash on damaged code.
    """
    about = repr((types_of(arguments), capability, cuda, kernel.warps)).encode()
    sources = sources_of(kernel.__module__) + b"".join(
        Path(__file__).with_name(name).read_bytes() for name in _COMPILER
    )
    path = cache_folder("kernels") / "gpu" / f"{kernel.__name__}-{hashlib.sha256(about + sources).hexdigest()[:16]}"
    with locked(path.with_suffix(".lock")):
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == hashlib.sha256(stored[_DIGEST_BYTES:]).digest():
                return stored[_DIGEST_BYTES:]
        code = _compiled(kernel, arguments, capability)
        with suppress(OSError), replacing(path) as draft:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _compiled(kernel: Any, arguments: tuple, capability: tuple[int, int]) -> bytes:
    from gbsmps.runtime.gpu.compiler import machine_code

    def example(argument: Any) -> Any:
        return np.empty((1,) * argument.ndim, argument.dtype) if getattr(argument, "ndim", 0) else argument

    log.info("Compiling %s for the GPU, once.", kernel.__name__.strip("_"))
    return machine_code(kernel, each_in(arguments, example), capability)
