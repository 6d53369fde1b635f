"""Reaches a device, over SSH or as a folder, for `velle flash` and `velle pull`."""
