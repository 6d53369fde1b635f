"""How other programs reach and change the device: the link, which is a socket in its home, and SSH."""
