"""What the host's and the device's file readers must agree on: encodings, units and kinds of channel."""
