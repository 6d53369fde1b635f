"""The console: one web page that sets up a wearer. Only `velle-device console` imports it.

Pages reach this process by WebSocket, and it is the device's one client however many are open. A page that falls behind
misses signal, and nothing waits for it. `page/` holds plain modules with no build step, which Deno checks.
"""
