"""The two ways in which a job ends early without being a bug."""

from __future__ import annotations

import errno
import re

from .redaction import without_secrets

# How torch, ONNX Runtime, GDAL, GEOS and Windows say it, none of them with a MemoryError.
_NO_MEMORY = re.compile(
    r"out of memory|not enough memory|(can't|cannot|failed to|unable to) allocate|alloc_failed"
    r"|bad.alloc|paging file is too small|WinError 1455|8007000E",
    re.IGNORECASE,
)


class UserError(Exception):
    """Something that the user can put right. Says what is wrong, then what to do."""

    # For a mistake that a caller can offer to put right, a word by which to know it.
    code = ""

    def __init__(self, cause: str, remedy: str, details: str = "") -> None:
        cause, remedy, details = map(without_secrets, (cause, remedy, details))
        super().__init__(cause, remedy, details)
        self.cause = cause
        self.remedy = remedy
        self.details = details

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class NoWeightsError(UserError):
    """The ImageNet weights have to be downloaded, and cannot be."""


class NewerFormatError(UserError):
    """A file is from a later release. Unlike a damaged one, it must not be replaced."""


class SwappedDatesError(UserError):
    """The map fits the later image clearly better than the earlier one."""

    code = "swapped-dates"


class Cancelled(BaseException):
    """The user stopped the job. Like KeyboardInterrupt, it passes through `except Exception`."""


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    caused = error.__cause__ is not None and is_out_of_memory(error.__cause__)
    return caused or bool(_NO_MEMORY.search(str(error)))
