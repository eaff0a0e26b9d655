"""`python -m mhe_node.ros` is the node."""

from mhe_node.ros.main import main

raise SystemExit(main())
