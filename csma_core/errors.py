"""The errors and warnings that are meant for users. Their text is the whole message."""

import re
import warnings


class CsmanetError(Exception):
    """Work that was asked for correctly could not be done. Exit status 1."""


class InputError(CsmanetError, ValueError):
    """A file or argument is wrong. The message names the place and the cause. Exit status 2."""

    def __init__(self, message: str) -> None:
        # It quotes the user's text, which must not break the line or steer the terminal.
        super().__init__(re.sub(r"[\0-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], message))


class CsmanetWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


def warn(message: str) -> None:
    """Issue a `CsmanetWarning`."""
    warnings.warn(message, CsmanetWarning, stacklevel=3)
