"""The public objects: priors, observations and posteriors."""
