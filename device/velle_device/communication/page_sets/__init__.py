"""The wearer's vocabulary, and the files that hold it."""
