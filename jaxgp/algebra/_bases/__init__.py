"""The sparse algorithms: reduction, Gröbner and Janet bases, under a budget of steps."""
