"""`gnss-mhe convert`."""

import argparse

from mhe_node.cli.common import progress_bar
from mhe_node.formats import bags
from mhe_node.formats.atomic import refuse_to_replace
from mhe_node.formats.ubx import read_epochs


def run(arguments: argparse.Namespace) -> None:
    refuse_to_replace(arguments.output, [arguments.input])
    bags.require_rosbags(arguments.output)
    from mhe_node.formats.bags.writer import write_ubx_topic

    with progress_bar() as progress:
        write_ubx_topic(read_epochs(arguments.input, progress), arguments.output)
