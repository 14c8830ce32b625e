"""Tells installations of pp_inertia apart, also under one version number."""

import hashlib
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

try:
    VERSION = version("pp_inertia")
except PackageNotFoundError:
    VERSION = "unknown"


def _identity(package: Path) -> str:
    """cli/ and grids/ do not count: they clear nothing, and lie outside the package in an editable install."""
    digest = hashlib.sha256()
    names = [path.relative_to(package).as_posix() for path in package.rglob("[a-z_]*.py")]
    for name in sorted(names):
        hidden = any(part.startswith(".") for part in name.split("/"))
        if hidden or name.startswith(("cli/", "grids/")):
            continue
        source = (package / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + b"\0" + source)
    return f"pp_inertia {VERSION} (code {digest.hexdigest()[:12]})"


IDENTITY = _identity(Path(__file__).parent.parent)
"""Taken on import, since a process goes on running its old code after an upgrade."""
