"""`python -m mhe_node.cli` is `gnss-mhe`."""

from mhe_node.cli.main import main

raise SystemExit(main())
