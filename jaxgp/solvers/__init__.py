"""Linear algebra behind one small interface. It knows nothing of operators."""

from jaxgp.solvers._cholesky import Cholesky
from jaxgp.solvers._spectral import Spectral

__all__ = ["Cholesky", "Spectral"]
