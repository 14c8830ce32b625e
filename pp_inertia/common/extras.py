"""Optional dependencies."""

from importlib.util import find_spec

from pp_inertia.errors import InputError


def require(package: str, extra: str, purpose: str) -> None:
    """Say how to install a package that is missing."""
    if find_spec(package) is None:
        raise InputError(f"{purpose} needs the package {package}. Install it, or pp_inertia with its extra [{extra}].")
