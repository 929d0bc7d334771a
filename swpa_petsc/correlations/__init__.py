"""Two-time Green functions, and the noise of the current."""
