"""The demos of `velle demo`."""
