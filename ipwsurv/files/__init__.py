"""Reading and writing data files."""

from ipwsurv.files.read import read_data
from ipwsurv.files.write import write_data

__all__ = ["read_data", "write_data"]
