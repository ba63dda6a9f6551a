"""Named columns of numbers from a CSV file, as `jaxgp fit` reads them."""

from jaxgp._command._reading._table import read_columns
from jaxgp._command._reading._text import TableError

__all__ = ["TableError", "read_columns"]
