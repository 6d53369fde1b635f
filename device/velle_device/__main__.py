"""`python -m velle_device` is `velle-device`."""

from velle_device.cli import main

raise SystemExit(main())
