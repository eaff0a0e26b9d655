"""The manual and its examples say what the code does."""

import re
import subprocess
import sys

import mhe_node
from tests.support import ROOT


def python(*words):
    return subprocess.check_output([sys.executable, *words], cwd=ROOT, text=True)


def test_the_parameter_table_is_current():
    assert (ROOT / "docs/parameters.md").read_text() == python("-m", "mhe_node.settings")


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/library.md").read_text()
    for name in mhe_node.__all__:
        assert getattr(mhe_node, name).__name__ == name
        assert f"`{name}" in page


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_example_that_solves_a_log(drive_log):
    lines = python("examples/solve_log.py", drive_log).splitlines()
    assert (len(lines), sum(" 47.00" in line or " 46.99" in line for line in lines)) == (60, 58)


def test_the_example_without_gnss():
    truth, estimate, sigma = map(float, re.findall(r"-?\d\.\d+", python("examples/pendulum.py")))
    assert abs(estimate - truth) < 3 * sigma < 0.05
