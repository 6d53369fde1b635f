"""The home folder: the TOML files in it, the installed models, and the recordings."""
