"""`python -m velle_host` is `velle`."""

from velle_host.cli import main

raise SystemExit(main())
