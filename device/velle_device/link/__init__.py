"""The socket through which other programs on the device, such as the console, reach the running one."""
