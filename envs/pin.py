"""Print the installed versions of all that gbsmps needs. `make requirements` writes them to envs/requirements.txt."""

from importlib.metadata import distribution

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

pins: dict[str, str] = {}
waiting, seen = [("gbsmps", "")], set()
while waiting:
    name, extra = waiting.pop()
    for requirement in map(Requirement, distribution(name).requires or []):
        if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
            found = canonicalize_name(requirement.name)
            pins[found] = distribution(found).version
            new = {(found, wanted) for wanted in ("", *requirement.extras)} - seen
            seen |= new
            waiting += new

print("# The versions that gbsmps was tested with, on Linux and Python 3.11. Written by `make requirements`.")
print("\n".join(f"{name}=={version}" for name, version in sorted(pins.items())))
