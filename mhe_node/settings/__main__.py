"""`python -m mhe_node.settings > docs/parameters.md` writes the manual's page from the definitions."""

import json

from mhe_node.settings import DEFINITIONS, RUN_TIME_GROUPS

print(f"""# Parameters

The node's parameters, the keys of `--config` and `--set`, and those of `Settings.updated` are the same.
An unknown key or a bad value is an error that says what would be right. A running node lets
{", ".join(f"`{group}*`" for group in RUN_TIME_GROUPS)} change; the estimator then starts again.
`model.*` applies to `wls`, `ekf`, `mhe` and `fgo`.

A configuration file is a ROS 2 parameter file, such as [config/mhe_node.yaml](../config/mhe_node.yaml).
`gnss-mhe` also takes the keys with nothing around them.
Under `/**`, [other nodes' keys are ignored](node.md#parameter-files).

<!-- Written by `python -m mhe_node.settings`. -->

| Key | Default | Allowed | Meaning |
|---|---|---|---|""")
for one in DEFINITIONS.values():
    allowed = "{:.10g} to {:.10g}".format(*one.limits) if one.limits else ", ".join(one.choices)
    print(f"| `{one.key}` | `{json.dumps(one.default)}` | {allowed} | {one.description} |")
