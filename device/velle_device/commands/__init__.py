"""One module for each `velle-device` command."""
