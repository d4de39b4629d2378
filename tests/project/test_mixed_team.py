"""A team upgrades one person at a time, so earlier releases must go on working with what this one writes."""

import itertools

import pytest

from tests.support.git import gitwal, noise, run
from tests.support.history import generate_history


@pytest.mark.parametrize("first", ["old", "new"])
def test_two_releases_take_turns_on_one_remote(team, old_release, first):
    releases = [old_release, {}] if first == "old" else [{}, old_release]
    run("git", "lfs", "install", "--skip-repo")
    repo = generate_history(team.root / "history", commits=600, files=30, lines=30)
    repo.git("remote", "add", "origin", team.url)
    repo.git("lfs", "track", "*.bin")
    repo.git("push", "--tags", "origin", "main", env=releases[0])

    for number, (one, other) in zip(range(3), itertools.cycle([releases, releases[::-1]])):
        repo.commit({f"{number}.bin": noise(1000, number)})
        repo.git("push", "origin", "main", "main:gone", env=other)
        repo.git("tag", "-m", "week", f"week{number}")
        repo.commit()
        repo.git("push", "--follow-tags", "origin", "main", f"main:topic{number}", ":gone", env=one)
        gitwal("compact", "--force", team.url, env=other)
        gitwal("gc", "--grace-hours", "0.00001" if number else "0", team.url, env=one)
        for options, release in zip(([], ["--depth=3"], ["--filter=blob:none"]), (one, other, one), strict=True):
            clone = team.clone(*options, env=release)
            clone.fsck()
            assert clone.id() == repo.id() and (clone.path / f"{number}.bin").read_bytes() == noise(1000, number)

    for release in releases:
        assert "is healthy" in gitwal("doctor", "--full", team.url, env=release).stdout
    tags = {name: id for name, id in repo.refs().items() if name.startswith("refs/tags/")}
    branches = {f"refs/heads/topic{number}": repo.id(f"main~{4 - 2 * number}") for number in range(3)}
    assert team.audit() == tags | branches | {"refs/heads/main": repo.id()}


@pytest.mark.parametrize("first", range(3))
def test_three_releases_share_an_encrypted_remote(team, old_release, release_1_1, first, monkeypatch):
    """In each round one release pushes, the next maintains, and the third fetches and undoes a forced push."""
    releases = [old_release, release_1_1, {}]
    gitwal("keygen", team.root / "team.key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(team.root / "team.key"))
    run("git", "lfs", "install", "--skip-repo")
    repo = team.repo()
    repo.git("lfs", "track", "*.bin")

    for number in range(3):
        pusher, keeper, reader = (releases[(first + number + role) % 3] for role in range(3))
        repo.commit()
        tip = repo.commit({f"{number}.bin": noise(1000, number)})
        repo.git("push", "origin", "main", env=pusher)
        gitwal("compact", "--force", team.url, env=keeper)
        gitwal("gc", "--grace-hours", "0", team.url, env=keeper)
        repo.git("push", "origin", "+main~:main", env=pusher)
        gitwal("restore", team.url, "main", env=reader)
        clone = team.clone(env=reader)
        assert clone.id() == tip and (clone.path / f"{number}.bin").read_bytes() == noise(1000, number)

    for release in releases:
        assert "is healthy" in gitwal("doctor", "--full", team.url, env=release).stdout
    assert team.audit() == {"refs/heads/main": repo.id()}
