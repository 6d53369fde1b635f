"""One module for each `velle` command, and the arguments that they share."""
