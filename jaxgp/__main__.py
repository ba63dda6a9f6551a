"""`python -m jaxgp`."""

from jaxgp._command._main import main

if __name__ == "__main__":
    main()
