"""The library under the project's own name: `gitwal.status` is `packchain.status`.

This folder is installed as the package `gitwal`.
"""

from typing import TYPE_CHECKING

import packchain

__version__ = packchain.__version__

if TYPE_CHECKING:
    from packchain import *  # noqa: F403
else:
    __all__ = packchain.__all__

    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(packchain, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
