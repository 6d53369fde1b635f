"""The device's end of `velle flash` and `velle pull`, whether they come over SSH or to a folder."""
