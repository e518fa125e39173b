"""The errors that Stata would give too."""

from ipwsurv.errors import IpwsurvError


class StataError(IpwsurvError):
    """Only these are caught by `capture`, which puts their `code` in `_rc`.

    Any other error is ours, as for an option that we lack. Passing over it would change the run.
    """

    def __init__(self, message: str, code: int = 198) -> None:
        super().__init__(message)
        self.code = code


def check_observations(count: int) -> None:
    """Raise if a command has no rows to work on."""
    if not count:
        raise StataError("no observations", 2000)
