"""The errors that are the user's to fix. Commands print them as one line, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, an array or a setting that cannot be used. The message names it and the cause."""


class DamagedError(InputError):
    """A stored result that is missing a part, was altered, or belongs to other inputs."""


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put `source`, a file or an argument's name, in front of any InputError raised inside that lacks it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None


def require_one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}.")
