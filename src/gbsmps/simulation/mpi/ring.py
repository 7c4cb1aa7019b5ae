"""Ranks in a ring, each sending bytes to the next without waiting for it."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

Message = NDArray[np.uint8]


class Ring:
    """The first `size` ranks of `comm`. Messages keep their order, and move only while both ends keep asking."""

    def __init__(self, comm: Any, size: int) -> None:
        from mpi4py import MPI

        self._status = MPI.Status()
        self._comm, self._next, self._previous = comm, (comm.rank + 1) % size, (comm.rank - 1) % size
        self._leaving: deque[tuple[Any, Message]] = deque()  # each request, with its buffer
        self._arriving: tuple[Any, Message] | None = None

    @property
    def receiving(self) -> bool:
        return self._arriving is not None

    def send(self, message: Message) -> None:
        """In synchronous mode, so that even small messages cannot pile up at a slow rank."""
        self._leaving.append((self._comm.Issend(message, self._next), message))

    def unsent(self) -> int:
        """How many messages the next rank has yet to take."""
        while self._leaving and self._leaving[0][0].Test():
            self._leaving.popleft()
        return len(self._leaving)

    def receive(self) -> Message | None:
        """The next message, once all of it is here."""
        if not self._arriving and self._comm.Iprobe(self._previous, status=self._status):
            message = np.empty(self._status.count, np.uint8)
            self._arriving = self._comm.Irecv(message, self._previous), message
        if not self._arriving or not self._arriving[0].Test():
            return None
        message, self._arriving = self._arriving[1], None
        return message
