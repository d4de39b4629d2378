"""`gitwal protect` and `gitwal unprotect`."""

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import change_state
from packchain.errors import InvalidInput, Refused, warn
from packchain.formats.limits import MAX_PATTERNS
from packchain.formats.names import BRANCHES, is_pattern, matches_any
from packchain.formats.state import Policy, State
from packchain.text import printable

from .names import as_on_remote


def add_pattern(session: Session, pattern: str) -> tuple[State, tuple[str, ...]]:
    """Protect the refs that match a pattern. Returns the new state, and the refs that it matches today."""
    pattern = pattern_as_meant(session.read_state().state, pattern, session.alias)
    if not is_pattern(pattern):
        raise InvalidInput(f"'{printable(pattern)}' can match no ref; write it like main or 'release/*'")

    def change(state: State) -> State:
        patterns = tuple(sorted({*state.policy.protected, pattern}))
        if len(patterns) > MAX_PATTERNS:
            raise Refused(f"a remote holds at most {MAX_PATTERNS:,} protected patterns; use a glob")
        return state._replace(policy=state.policy._replace(protected=patterns))

    state = change_state(session, "protect", change)
    matched = tuple(sorted(name for name in state.refs if matches_any(name, [pattern])))
    if not matched:
        warn_of_no_match(state, pattern)
    return state, matched


def warn_of_no_match(state: State, pattern: str) -> None:
    warn(f"'{printable(pattern)}' matches no ref today; {_advice_for_unmatched(state, pattern)}")


def _advice_for_unmatched(state: State, pattern: str) -> str:
    # The user may have typed a clone's name for the branch, such as `upstream/main`.
    without_remote = pattern.removeprefix("refs/").removeprefix("remotes/").partition("/")[2]
    if without_remote not in ("", "*") and any(matches_any(name, [without_remote]) for name in state.refs):
        return f"did you mean '{printable(without_remote)}'?"
    return "it will protect those that are pushed later"


def remove_pattern(session: Session, pattern: str) -> State:
    """Remove a protected pattern, which may be given with or without `refs/heads/`."""
    short = pattern_as_meant(session.read_state().state, pattern, session.alias).removeprefix(BRANCHES)

    def change(state: State) -> State:
        patterns = tuple(kept for kept in state.policy.protected if kept.removeprefix(BRANCHES) != short)
        if patterns == state.policy.protected:
            known = ", ".join(map(printable, patterns)) or "none"
            raise InvalidInput(f"'{printable(pattern)}' is not a protected pattern; the remote has: {known}")
        return state._replace(policy=state.policy._replace(protected=patterns))

    return change_state(session, "unprotect", change)


def adopt_policy(session: Session, policy: Policy) -> None:
    """Add another remote's protected patterns. Take its quota and retention too, unless this remote has its own."""

    def change(state: State) -> State:
        own = state.policy
        adopted = own._replace(
            protected=tuple(sorted({*policy.protected, *own.protected})),
            quota=own.quota or policy.quota,
            retention=own.retention or policy.retention,
        )
        return state._replace(policy=adopted)

    change_state(session, "protect", change)


def pattern_as_meant(state: State, pattern: str, alias: str) -> str:
    """Read `origin/main` as `main`, unless the pattern has a meaning on the remote as it is."""
    branch = as_on_remote(pattern, (), alias)
    if branch == pattern or branch not in state.refs:
        return pattern
    is_literal = pattern in state.policy.protected or any(matches_any(name, [pattern]) for name in state.refs)
    return pattern if is_literal else branch.removeprefix(BRANCHES)


def check_unprotected(state: State, name: str) -> None:
    if matches_any(name, state.policy.protected):
        raise Refused(f"{printable(name)} is protected from rewinding and deletion; run `gitwal unprotect` first")
