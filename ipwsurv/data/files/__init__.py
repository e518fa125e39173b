"""Users' files in, and weights back out."""

from ipwsurv.data.files.read import read_data
from ipwsurv.data.files.write import write_data

__all__ = ["read_data", "write_data"]
