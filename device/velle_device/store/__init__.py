"""The models that are installed in a device's home folder."""
