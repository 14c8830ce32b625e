"""functools.cached_property without its lock.

Before Python 3.12 that lock is shared by all instances of a class, so threads would solve their markets in turn.
"""

from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        def __init__(self, compute):
            self.compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = self.compute(instance)
            instance.__dict__[self.compute.__name__] = value
            return value
