"""What ROS gets wrong, or passes over in silence, on the node's command line."""

import logging
from collections.abc import Sequence
from itertools import pairwise

from mhe_node.errors import MheError
from mhe_node.settings import definition_of
from mhe_node.storage.config import Sections, read_sections

_log = logging.getLogger(__name__)


def last_rules(words: Sequence[str]) -> list[str]:
    """The `-p` rules after the last parameter file. Given to the node once more, they win over every file.

    ROS merges them into a file's `/**` section, where they lose to any later section for the node.
    """
    rules: list[str] = []
    for flag, value in pairwise(words):
        if flag == "--params-file":
            rules.clear()
        elif flag in ("-p", "--param"):
            rules += ["-p", value]
    return rules


def check_files(words: Sequence[str], name: str, namespace: str) -> None:
    """A section with the node's name is for it alone, so any unknown key there raises SettingsError."""
    for path in (value for flag, value in pairwise(words) if flag == "--params-file"):
        for section, values in sections_of(path).items():
            if section == name.lower() and namespace != "/":
                _log.warning("%s: the section %s does not apply in %s; name it /**/%s", path, name, namespace, name)
            elif section.rpartition("/")[2] == name.lower():
                for key in values:
                    definition_of(key)


def sections_of(path: str) -> Sections:
    """Empty for a file that we cannot read: ROS is the judge of that."""
    try:
        return read_sections(path)
    except MheError:
        return {}
