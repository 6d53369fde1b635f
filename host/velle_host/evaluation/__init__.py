"""Judges finished methods: one bundle on new recordings, several side by side, and the reports of both."""
