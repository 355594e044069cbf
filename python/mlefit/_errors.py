"""What can go wrong."""

import sys
import warnings
from collections.abc import Sequence
from types import FrameType


class Error(Exception):
    """The base of mlefit's exceptions."""


class DataError(Error, ValueError):
    """The data cannot be used."""


class UsageError(Error, ValueError):
    """A keyword, a formula or an expression is wrong."""


class NoResultError(Error):
    """No optimum exists, or none was reached. `status` says which, and `last_point` where the search ended."""

    def __init__(self, message: str, status: str, last_point: Sequence[float] = ()) -> None:
        super().__init__(message, status, last_point)
        self.status = status
        self.last_point = list(last_point)

    def __str__(self) -> str:
        return str(self.args[0])


class FitWarning(UserWarning):
    """Something that may make a result misleading."""


def announce(notes: list[str], cautions: list[str]) -> None:
    """Warns from the caller's own line. Rows that were left out unasked are worth a warning too."""
    messages = [note for note in notes if "missing value" in note or note.startswith("left out")] + cautions
    if not messages:
        return
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=depth)
