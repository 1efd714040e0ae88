"""The library's exceptions and its warning."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class LimitError(ValueError):
    """The work asked for is past a stated limit. Nothing was started."""


class FormatError(ValueError):
    """A file is damaged, ambiguous, or not of the expected kind."""


class DesignWarning(UserWarning):
    """A result was returned, but it rests on something that the caller should check."""


def warn(message: str) -> None:
    """Issue a DesignWarning that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DesignWarning, stacklevel=level)
