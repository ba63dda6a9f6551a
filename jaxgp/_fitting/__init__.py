"""Maximum likelihood: what is unknown, where to start, and how to climb."""
