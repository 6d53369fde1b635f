"""What every part of the device stands on: the model's runner, the printed messages, and the command-line frame."""
