"""`solutions`: priors whose latents are finite sums of solutions of their own equations."""
