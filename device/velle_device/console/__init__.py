"""The console: one web page that sets up a wearer. Only `velle-device console` imports it."""
