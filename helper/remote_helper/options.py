"""The `option` commands of a conversation."""

from packchain.errors import InvalidInput
from packchain.formats.names import is_object_id
from packchain.operations.fetch.request import FetchRequest
from packchain.text import is_true, printable

# The field of `FetchRequest` that each of these options sets.
_FETCH_FLAGS = {
    "deepen-relative": "deepen",
    "from-promisor": "promisor",
    "refetch": "refetch",
    "cloning": "cloning",
    "followtags": "follow_tags",
    "check-connectivity": "check_connectivity",
}
# Git enforces these itself, or they concern a remote that is shallow, which a gitwal remote never is.
_ACCEPTED = ("force-if-includes", "family", "updateshallow", "update-shallow", "rejectshallow")


class Options:
    """The options that git has set so far."""

    def __init__(self) -> None:
        self.verbosity = 1
        self.progress = False
        self.object_format = False
        self.dry_run = False
        self.atomic = False
        self.leases: dict[str, str] = {}  # From `--force-with-lease`: the id that each ref must have, or "" for none.
        self.push_options: list[str] = []
        self.fetch = FetchRequest()

    def set(self, name: str, value: str) -> bool:
        """Record an option, and return whether it is supported."""
        if value.startswith('"'):
            from .quoting import unquote

            value = unquote(value)
        is_on = not value or is_true(value)  # Git gives `object-format` no value.
        match name:
            case "verbosity":
                self.verbosity = _number(name, value)
            case "progress":
                self.progress = is_on
            case "object-format":
                self.object_format = is_on
            case "dry-run":
                self.dry_run = is_on
            case "atomic":
                self.atomic = is_on
            case "cas":
                self._add_lease(value)
            case "push-option":
                self.push_options.append(value)
            case "pushcert":
                return value != "true"  # There is no server to check a signature.
            case "depth":
                self.fetch = self.fetch._replace(depth=_number(name, value))
            case "deepen-since":
                self.fetch = self.fetch._replace(since=value)
            case "deepen-not":
                self.fetch = self.fetch._replace(exclude=[*self.fetch.exclude, value])
            case "filter":
                self.fetch = self.fetch._replace(filter=value)
            case _ if name in _FETCH_FLAGS:
                self.fetch = self.fetch._replace(**{_FETCH_FLAGS[name]: is_on})  # type: ignore[arg-type]
            case _:
                return name in _ACCEPTED
        return True

    def _add_lease(self, value: str) -> None:
        ref, _, id = value.rpartition(":")
        if not is_object_id(id):
            raise _bad_value("cas", value)
        is_null_id = not id.strip("0")
        self.leases[ref] = "" if is_null_id else id


def _number(name: str, value: str) -> int:
    if not (value.isascii() and value.isdigit() and len(value) <= 10):
        raise _bad_value(name, value)
    return int(value)


def _bad_value(name: str, value: str) -> InvalidInput:
    return InvalidInput(f"git sent a bad value for the option {name}: '{printable(value[:80])}'")
