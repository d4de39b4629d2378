"""`packchain.plugin` under the project's own name."""

from packchain.plugin import *  # noqa: F403
