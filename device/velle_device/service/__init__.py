"""Runs the device under systemd."""
