"""SSH addresses: gitwal reads them as git does, and lets none pass for a flag or a command."""

import pytest

import packchain
from packchain.stores.location import parse_url, split_ssh_login
from tests.support.git import run

MEANINGS = {
    "me@nas:repos/a b": "ssh://me@nas/~/repos/a b",
    "nas:/srv/x/": "ssh://nas/srv/x",
    "nas:~/x": "ssh://nas/~/x",
    "nas:~ann/x": "ssh://nas/~ann/x",
    "nas:/~ann/x": "ssh://nas/~ann/x",
    "nas:.": "ssh://nas/~/.",
    "nas:/": "ssh://nas/.",
    "jump+nas:x": "ssh://jump+nas/~/x",
    "me@firm.example@nas:x": "ssh://me@firm.example@nas/~/x",
    "FIRM\\Ann Lee@nas:x": "ssh://FIRM\\Ann Lee@nas/~/x",
    "[nas]:x": "ssh://nas/~/x",
    "[nas:2222]:x": "ssh://nas:2222/~/x",
    "[me@nas:2222]:/x": "ssh://me@nas:2222/x",
    "me@[nas:2222]:/x": "ssh://me@nas:2222/x",
    "[::1]:x": "ssh://[::1]/~/x",
    "[me@::1]:x": "ssh://me@[::1]/~/x",
    "me@[fe80::1%eth0]:x": "ssh://me@[fe80::1%eth0]/~/x",
    "ssh://me@nas:2222/srv/a%20b": "ssh://me@nas:2222/srv/a b",
    "ssh://nas:/x": "ssh://nas/x",
    "ssh://nas/~ann": "ssh://nas/~ann/.",
    "ssh://me%40firm.example@nas/x": "ssh://me@firm.example@nas/x",
    "ssh://FIRM%5Cbuild$@nas/x": "ssh://FIRM\\build$@nas/x",
    "ssh://[nas:2222]/x": "ssh://nas:2222/x",
    "ssh://::1/x": "ssh://[::1]/x",
    "ssh://me@2001:db8::22/x": "ssh://me@[2001:db8::22]/x",
    "ssh://me@[::1]:/x": "ssh://me@[::1]/x",
    "ssh://[me@::1]:2222/x": "ssh://me@[::1]:2222/x",
    "ssh://[fe80::1%25eth0]:22/x": "ssh://[fe80::1%eth0]:22/x",
    "git+ssh://nas/~/x": "ssh://nas/~/x",
}


@pytest.mark.parametrize(("url", "meaning"), MEANINGS.items())
def test_an_address_names_the_login_that_git_would_use(url, meaning, tmp_path_factory):
    location = parse_url(f"gitwal::{url}")
    assert str(location) == meaning and parse_url(meaning) == location

    diagnosis = run("git", "fetch-pack", "--diag-url", url, cwd=repository(tmp_path_factory)).stdout
    by_git = dict(line.removeprefix("Diag: ").split("=", 1) for line in diagnosis.splitlines())
    user, host, port = split_ssh_login(location.host)
    assert (f"{user}@{host}".removeprefix("@"), port or "NONE") == (by_git["userandhost"], by_git["port"])


def repository(tmp_path_factory):
    """`git fetch-pack` runs only inside one."""
    folder = tmp_path_factory.getbasetemp() / "for-diag-url"
    if not folder.exists():
        run("git", "init", "-q", folder)
    return folder


@pytest.mark.parametrize(
    "url",
    [
        "-oProxyCommand=x:y",
        "ssh://-oProxyCommand=x/y",
        "ssh://%2DoProxyCommand=x/y",
        "[-oProxyCommand=x]:y",
        "-l@host:y",
        "me -oX=y@host:y",
        "me@-host:y",
        "[host:-p]:y",
        "ssh://host:65536/y",
        "ssh://me:secret@host/y",
        "ssh://me%3Asecret@host/y",
        "[me:secret@host]:y",
        "ssh://me%0A@host/y",
        "ssh://%24HOME@host/y",
        "ssh://a%3Bb@host/y",
        "a`b`:y",
        "host:",
        "ssh://host",
    ],
)
def test_a_host_or_user_is_never_a_flag_or_a_command(url):
    with pytest.raises(packchain.InvalidInput) as refusal:
        parse_url(url)
    assert "secret" not in str(refusal.value)


def test_a_folder_named_like_a_login_that_holds_a_remote_stays_a_folder(home):
    packchain.init("./host:path")
    assert packchain.status("host:path").settings.url == str(home / "host:path")
