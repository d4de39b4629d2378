"""What the helper tells the user on standard error, other than warnings, errors and progress."""

from gitwal_helper.lifecycle import say
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.upkeep import compaction_hint
from packchain.stores.location import BUNDLE_ENGINE


class Notices:
    """The messages about one remote. `name` is what the user typed for it."""

    def __init__(self, repository: Repository, name: str, engine: Engine, *, is_quiet: bool) -> None:
        self._repository = repository
        self._name = name
        self._engine = engine
        self._is_quiet = is_quiet
        self._has_hinted = False

    def inform(self, message: str) -> None:
        """Print a line, unless git was given `--quiet`."""
        if not self._is_quiet:
            say(message)

    def announce_new_remote(self) -> None:
        """Say that the push created the remote. Even `--quiet` shows this, since a mistyped address does the same."""
        session = self._engine.session
        if self._engine.name == BUNDLE_ENGINE:
            say(f"Created a new remote of bundles at {session.location}.")
        else:
            encryption = "encrypted" if session.store.encrypted else "not encrypted"
            say(f"Created a new remote at {session.location}, {encryption}.")

    def hint_at_compaction(self) -> None:
        """Say that compaction is due, but only once: one `git fetch` may send several batches of wants."""
        if not self._has_hinted:
            self.inform(compaction_hint(self.name_to_type()))
        self._has_hinted = True

    def name_to_type(self) -> str:
        """The remote as a hint should spell it: by its name, or else by its address without any password."""
        is_configured = f"remote.{self._name}.url" in self._repository.config
        return self._name if is_configured else str(self._engine.session.location)
