"""The commands of `velle-device`."""
