import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines):
    return {
        each.name: Version(next(iter(each.specifier)).version) for each in map(Requirement, lines)
    }


def test_the_oldest_set_that_ci_installs_is_the_declared_one():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lines = (ROOT / ".ci" / "oldest.txt").read_text().splitlines()
    assert versions(declared).items() <= versions(line for line in lines if line[0] != "#").items()
