"""The exceptions that every layer raises."""


class JaxGPError(Exception):
    """Base of every error that jaxgp raises."""


class InputError(JaxGPError, ValueError):
    """A bad argument. The message names the cause and the remedy."""


class NumericalError(JaxGPError):
    """A computation that cannot give a trustworthy number."""
