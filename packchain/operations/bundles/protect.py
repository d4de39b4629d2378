"""Protected refs in a remote of bundles. There are no patterns here: a mark lies beside each protected ref."""

from packchain.errors import InvalidInput, RefNotFound, warn
from packchain.formats.names import BRANCHES, is_ref_name, matches_any
from packchain.formats.state import Policy
from packchain.operations.refs.protect import pattern_as_meant, warn_of_no_match
from packchain.text import printable

from .layout import PROTECTED, Bundles, is_reserved


def protect(bundles: Bundles, pattern: str) -> tuple[str, ...]:
    """Mark the refs that the pattern matches today, and return them. A plain name may be of a branch to come."""
    state = bundles.list_existing().state
    pattern = pattern_as_meant(state, pattern, bundles.session.alias)
    matched = [name for name in state.refs if matches_any(name, [pattern])]
    if not matched and not is_ref_name(_full_name(pattern)):
        raise RefNotFound(
            f"'{printable(pattern)}' matches no ref, and the bundle engine keeps no patterns; name a branch"
        )
    if not matched and is_reserved(pattern):
        raise InvalidInput(f"the bundle engine keeps the name '{printable(pattern)}' for its own files; name a branch")
    for name in matched or [_full_name(pattern)]:
        _mark(bundles, name)
    if not matched:
        warn_of_no_match(state, pattern)
    return tuple(matched)


def unprotect(bundles: Bundles, pattern: str) -> None:
    state = bundles.list_existing().state
    pattern = pattern_as_meant(state, pattern, bundles.session.alias)
    matched = [name for name in state.policy.protected if matches_any(name, [pattern])]
    if not matched:
        known = ", ".join(map(printable, state.policy.protected)) or "none"
        raise InvalidInput(f"'{printable(pattern)}' is not protected; the remote has: {known}")
    for name in matched:
        bundles.files.delete(f"{name}/{PROTECTED}")


def adopt_policy(bundles: Bundles, policy: Policy) -> None:
    """Protect what another remote protects, and warn of the settings that this engine cannot keep."""
    if policy.quota or policy.retention:
        warn("the bundle engine has no quota and no retention, so those are not copied")
    refs = bundles.list_existing().state.refs
    for pattern in policy.protected:
        matched = [name for name in refs if matches_any(name, [pattern])]
        if not is_ref_name(_full_name(pattern)):
            warn(f"the bundle engine keeps no patterns, so {printable(pattern)} protects only the refs of today")
        elif not matched and not is_reserved(pattern):
            matched = [_full_name(pattern)]
        for name in matched:
            _mark(bundles, name)


def _mark(bundles: Bundles, ref: str) -> None:
    bundles.files.write(f"{ref}/{PROTECTED}", b"")


def _full_name(pattern: str) -> str:
    return pattern if pattern.startswith("refs/") else BRANCHES + pattern
