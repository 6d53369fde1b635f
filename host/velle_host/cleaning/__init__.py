"""Cleans a whole recording with the device's own filter and cleaners, and writes the result."""
