"""The phrase board and the voice."""
