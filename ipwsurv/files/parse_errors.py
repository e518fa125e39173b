"""One error for whatever a library raises on a file that it cannot parse."""

from collections.abc import Iterator
from contextlib import contextmanager

from ipwsurv.errors import IpwsurvError, IpwsurvWarning


@contextmanager
def reading(kind: str, remedy: str = "Save or copy it again.") -> Iterator[None]:
    """Wrap a call into a parsing library. Each has its own, undocumented, exceptions."""
    try:
        yield
    except (IpwsurvError, IpwsurvWarning, ImportError, MemoryError):
        raise
    except Exception as error:
        raise IpwsurvError(
            f"The file cannot be read as {kind} ({str(error) or type(error).__name__}). "
            f"It may be damaged, protected, or of another format. {remedy}"
        ) from error
