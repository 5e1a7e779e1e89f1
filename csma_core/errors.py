"""The errors and warnings that are meant for users. Their text is the whole message."""

import warnings


class CsmanetError(Exception):
    """Work that was asked for correctly could not be done. Exit status 1."""


class InputError(CsmanetError, ValueError):
    """A file or argument is wrong. The message names the place and the cause. Exit status 2."""


class CsmanetWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, CsmanetWarning, stacklevel=3)
