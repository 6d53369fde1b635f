"""Talking by switch: the device offers rows and then buttons, and the wearer selects one."""
