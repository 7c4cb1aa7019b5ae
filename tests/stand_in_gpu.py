"""A GPU that the CPU plays. As a script, it is the step runner on such a GPU, with so many bytes of memory.

The product's own `Gpu` batches and launches. Each warp's jobs are then run by the CPU's build of the kernel, in a
workspace of rubbish. The arrays refuse to mix with the host's, as CuPy's do.
"""

import os
import sys
from types import SimpleNamespace

import numpy as np

from gbsmps.runtime.device import CPU, Jobs, each_in, members_of
from gbsmps.runtime.gpu.card import Card, Gpu
from gbsmps.runtime.gpu.cubins import cubin, types_of
from gbsmps.runtime.jit import WARPS_ON_THE_CPU
from gbsmps.simulation import devices

#: The cards that each kernel is also compiled for when it is first launched, such as "80 90".
CAPABILITIES = [divmod(int(card), 10) for card in os.environ.get("GBSMPS_COMPILE_FOR", "").split()]


class OnCard(np.lib.mixins.NDArrayOperatorsMixin):
    """An array that NumPy's functions work on, but only among its own kind and numbers."""

    def __init__(self, values):
        self.held = np.asarray(values)

    def __array__(self, *_, **__):
        raise TypeError("An array on the GPU was used on the host.")

    def __array_ufunc__(self, ufunc, method, *arguments, **options):
        return _among_their_kind(getattr(ufunc, method))(*arguments, **options)

    def __array_function__(self, function, kinds, arguments, options):
        if function is np.asarray:  # with like=
            return OnCard(*arguments)
        return _among_their_kind(function)(*arguments, **options)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self.held, name)
        return (
            _among_their_kind(found) if callable(found) else OnCard(found) if isinstance(found, np.ndarray) else found
        )

    def __getitem__(self, index):
        return OnCard(self.held[_held(index, hosts_too=True)])

    def __setitem__(self, index, values):
        self.held[_held(index, hosts_too=True)] = _held(values)

    def __iter__(self):
        return map(OnCard, self.held)

    def __len__(self):
        return len(self.held)

    def __bool__(self):
        return bool(self.held)

    def __int__(self):
        return int(self.held)

    def __float__(self):
        return float(self.held)

    def get(self, stream):
        return self.held.copy()


def _held(value, hosts_too=False):
    if isinstance(value, np.ndarray) and value.ndim and not hosts_too:
        raise TypeError("An array on the host was used on the GPU.")
    if isinstance(value, list | tuple):
        return type(value)(_held(each, hosts_too) for each in value)
    return value.held if isinstance(value, OnCard) else value


def _among_their_kind(function):
    def call(*arguments, **options):
        result = function(*_held(arguments), **{name: _held(value) for name, value in options.items()})
        return OnCard(result) if isinstance(result, np.ndarray | np.generic) else result

    return call


def _rubbish(shape, dtype=float):
    values = CPU.zeros(np.atleast_1d(shape).tolist(), dtype)
    values.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN, or -1
    return OnCard(values)


def _anything(*_, **__):
    return SimpleNamespace(record=_anything, synchronize=_anything, free_all_blocks=_anything)


_CUPY = SimpleNamespace(
    asarray=lambda values: OnCard(values.copy()),
    arange=_among_their_kind(np.arange),
    zeros=_among_their_kind(np.zeros),
    empty=_rubbish,
    cuda=SimpleNamespace(Stream=_anything, Event=_anything),
    get_default_memory_pool=_anything,
)


class StandInGpu(Gpu):
    """Its blocks are small. It has a warp's constants only if the CPU's kernels were built with them."""

    scale = 2
    launched = set()  # noqa: RUF012

    def __init__(self, memory=1e9):
        super().__init__(_CUPY, Card("stand-in", "0", (9, 0), multiprocessors=1, cuda=13), memory)

    def value(self, constant):
        return super().value(constant) if WARPS_ON_THE_CPU else int(constant)

    def _launch(self, kernel, warps, arguments):
        if (kernel, types_of(arguments)) not in self.launched:
            self.launched.add((kernel, types_of(arguments)))
            assert all(cubin(kernel, arguments, capability, self.card.cuda) for capability in CAPABILITIES)
        assert all(each.flags.c_contiguous for each in members_of(arguments) if isinstance(each, OnCard))
        _, jobs, spacing, workspace, given = each_in(arguments, _held)
        arena = self._arena.held
        for warp in reversed(range(warps)):
            own = arena[warp * spacing :][:spacing]
            own[:] = 0xFF

            def moved(array, own=own):
                if not isinstance(array, np.ndarray):
                    return array
                start = array.ctypes.data - arena.ctypes.data if array.size else 0
                return own[start : start + array.nbytes].view(array.dtype).reshape(array.shape)

            kernel(Jobs(jobs * warp // warps, jobs * (warp + 1) // warps), each_in(workspace, moved), *given)


if __name__ == "__main__":
    from gbsmps.workflow.steps.__main__ import main

    devices.open_gpu = lambda: StandInGpu(float(sys.argv[1]))
    main(sys.argv[2:])
