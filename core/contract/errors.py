"""The two ways in which a job ends early without being a bug."""

from __future__ import annotations

from .redaction import without_secrets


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


class SwappedDatesError(UserError):
    """The map fits the later image clearly better than the earlier one."""

    code = "swapped-dates"


class Cancelled(BaseException):
    """The user stopped the job. Like KeyboardInterrupt, it passes through `except Exception`."""
