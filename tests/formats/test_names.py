"""Ref names, patterns and the folders that they make."""

import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from packchain.formats.names import Namespace, is_pattern, is_ref_name, matches_any
from tests.formats.strategies import joined, seeded
from tests.support.git import gitwal, run


def git_accepts(name):
    return run("git", "check-ref-format", name, check=False).returncode == 0


@seeded(150)
@given(joined("a", "/", ".", "..", ".lock", "@", "{", "-", "é").filter(lambda name: "\0" not in name))
def test_ref_names_agree_with_git(name):
    assert is_ref_name(f"refs/heads/{name}") == git_accepts(f"refs/heads/{name}")


def test_each_ascii_character_is_allowed_where_git_allows_it():
    names = [f"refs/heads/a{chr(code)}b" for code in range(1, 128) if not chr(code).isalnum()]
    assert list(filter(is_ref_name, names)) == list(filter(git_accepts, names))


@pytest.mark.parametrize(
    "name", ["HEAD", "-x", "refs/stash", "heads/a/b", "refs/a/\0", "refs/a/\ud800", "refs/a/" + "é" * 2045]
)
def test_what_no_git_server_would_keep_is_no_ref_name(name):
    assert not is_ref_name(name)


def test_a_name_typed_in_an_ascii_locale_cannot_garble_the_state(team):
    gitwal("init", team.url)
    gitwal("protect", team.url, "é", env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, check=False)
    assert team.state().policy.protected in ((), ("é",))


@pytest.mark.filterwarnings("error")
@seeded(200)
@given(joined(*"[]!-*?az&|/"))
def test_any_accepted_pattern_can_be_matched(pattern):
    if is_pattern(pattern):
        is_literal = not set(pattern) & set("[*?")
        assert matches_any(f"refs/heads/{pattern}", [pattern]) or not is_literal


paths = st.lists(st.sampled_from(["a", "a-", "a0", "b"]), min_size=1, max_size=3).map("/".join)


@seeded(100)
@given(st.lists(paths), st.lists(paths), paths)
def test_a_name_is_blocked_only_by_one_above_or_inside_it(first, added, name):
    namespace = Namespace(first)
    for other in added:
        namespace.add(other)
    blocking = {other for other in first + added if other.startswith(name + "/") or name.startswith(other + "/")}
    assert namespace.conflicting_ref(name) in (blocking or {None})


def test_deep_names_cost_no_more_than_their_length():
    names = [f"refs/{number}" + "/a" * 2000 for number in range(100)]
    tracemalloc.start()
    Namespace(names)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < sum(map(len, names))
