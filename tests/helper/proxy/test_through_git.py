"""Real git on one side of the proxy, real helpers on the other."""

import re

import pytest

from tests.helper.proxy.http_server import USERINFO, serving
from tests.helper.proxy.tools import commit, git, run, tip

CONNECT_HELPER = """
read command; printf 'connect\\n\\n'
read command service; echo
exec git "${service#git-}" "${2#toy://}"
"""


@pytest.fixture
def server(home, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_PROXY_HELPER", "http")
    with serving(tmp_path) as address:
        yield address


def push_clone_and_fetch(source, url, clone):
    git("-C", source, "push", url, "main")
    git("clone", url, clone)
    assert (clone / "first").read_bytes() == (source / "first").read_bytes()
    second = commit(source, "second")
    git("-C", source, "push", url, "main")
    git("-C", clone, "pull")
    assert tip(clone) == second
    git("-C", clone, "fsck", "--strict")


def assert_logged(log, *patterns):
    text = log.read_text()
    for pattern in patterns:
        assert re.search(f"^{pattern}$", text, re.MULTILINE), f"{pattern} is not in:\n{text}"
    assert "not a pkt-line" not in text
    assert "cut short" not in text
    assert len(text) < 30_000, "a pack was dumped"


FROM_GIT = r"\[GIT -> HELPER\]"
FROM_HELPER = r"\[HELPER -> GIT\]"


def test_http_with_protocol_v2_logs_pkt_lines(server, source, bare, log, tmp_path):
    push_clone_and_fetch(source, f"proxy://{server}/bare.git", tmp_path / "clone")
    assert_logged(
        log,
        rf"\[PROXY\] running \S+/git-remote-http origin http://{server}/bare.git",
        f"{FROM_GIT} stateless-connect git-upload-pack",
        f"{FROM_HELPER} 000e version 2",
        f"{FROM_GIT} 0014 command=ls-refs",
        rf"{FROM_GIT} 0001 \(delim\)",
        rf"{FROM_GIT} 0000 \(flush\)",
        rf"{FROM_HELPER} 0002 \(response-end\)",
        rf"{FROM_HELPER} \(pack begins: version 2, 3 objects\)",
        rf"{FROM_HELPER} \(pack ends: 200,\d\d\d bytes in \d+ pkt-lines\)",
        f"{FROM_GIT} push refs/heads/main:refs/heads/main",
        f"{FROM_HELPER} ok refs/heads/main",
    )


def test_http_with_protocol_v0_logs_plain_lines(server, source, bare, log, tmp_path):
    git("config", "--global", "protocol.version", "0")
    push_clone_and_fetch(source, f"proxy://{server}/bare.git", tmp_path / "clone")
    assert_logged(log, f"{FROM_GIT} list", f"{FROM_GIT} fetch {tip(source)} refs/heads/main")
    assert "(flush)" not in log.read_text()


def test_a_server_without_v2_falls_back_to_plain_lines(server, source, log, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.helper.proxy.http_server.BackendHandler.speaks_v2", False)
    git("clone", f"proxy://{server}/source", tmp_path / "clone")
    assert tip(tmp_path / "clone") == tip(source)
    assert_logged(log, f"{FROM_HELPER} fallback", f"{FROM_GIT} list", f"{FROM_HELPER} {tip(source)} refs/heads/main")


def test_sideband_all_keeps_response_lines_readable(server, source, log, tmp_path):
    git("-C", source, "config", "uploadpack.allowSidebandAll", "true")
    git("clone", f"proxy://{server}/source", tmp_path / "clone")
    assert_logged(log, rf"{FROM_HELPER} 000e \(band 1\) packfile", rf"{FROM_HELPER} \(pack ends: 200,.*")


@pytest.mark.parametrize("prefix", ["proxy://", "proxy::http://"])
def test_a_password_reaches_the_server_but_not_the_log(prefix, server, source, log, tmp_path):
    private = source.rename(tmp_path / "private")
    assert run(["git", "ls-remote", f"{prefix}{server}/private"]).returncode != 0
    assert tip(private) in git("ls-remote", f"{prefix}{USERINFO}@{server}/private")
    assert f"http://***@{server}/private" in log.read_text()
    assert not re.search(USERINFO.replace(":", "|"), log.read_text())


@pytest.mark.parametrize("options", [[], ["-c", "protocol.version=2"]])
def test_replaced_capabilities_steer_git(options, server, source, log, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_PROXY_CAPABILITIES", "fetch,option,push")
    git(*options, "clone", f"proxy://{server}/source", tmp_path / "clone")
    assert tip(tmp_path / "clone") == tip(source)
    assert_logged(log, r"\[HELPER -> PROXY\] stateless-connect", r"\[PROXY -> GIT\] fetch", f"{FROM_GIT} list")
    assert "[GIT -> HELPER] stateless-connect" not in log.read_text()


def test_a_connect_helper_shows_the_raw_pack_and_the_report(install_helper, source, bare, log, tmp_path):
    install_helper(CONNECT_HELPER)
    push_clone_and_fetch(source, f"proxy://{bare}", tmp_path / "clone")
    assert_logged(
        log,
        f"{FROM_GIT} connect git-receive-pack",
        rf"{FROM_GIT} \(pack begins: version 2, 3 objects\)",
        rf"{FROM_GIT} \(pack ends: 200,\d\d\d bytes\)",
        f"{FROM_HELPER}   000e unpack ok",
        f"{FROM_GIT} connect git-upload-pack",
        f"{FROM_HELPER} 0008 NAK",
        rf"{FROM_HELPER} \(pack ends: 200,\d\d\d bytes in \d+ pkt-lines\)",
    )


def test_a_hook_cannot_put_secrets_or_escapes_in_the_log(install_helper, source, bare, log):
    install_helper(CONNECT_HELPER)
    hook = bare / "hooks" / "pre-receive"
    # receive-pack forwards 128 bytes at a time, which cuts this line inside the password.
    hook.write_text(f"#!/bin/sh\nprintf '\\033[2J{'.' * 108} https://ci:qqqqqzzzzz@ci.invalid/\\n'\n")
    hook.chmod(0o755)
    git("-C", source, "push", f"proxy://{bare}", "main")
    assert_logged(log, rf"{FROM_HELPER} \w+ \(band 2\) \\x1b\[2J\.+ https://\*\*\*@ci.invalid/")
    assert not re.search("qq|zz", log.read_text())


def test_an_archive_is_summarised(install_helper, source, log, tmp_path):
    install_helper(CONNECT_HELPER)
    git("archive", f"--remote=proxy://{source}", "-o", tmp_path / "out.tar", "main")
    size = (tmp_path / "out.tar").stat().st_size
    assert_logged(log, rf"{FROM_HELPER} \(data ends: {size:,} bytes in \d+ pkt-lines\)")


def test_the_double_colon_form_passes_the_address_as_it_is(source, log, monkeypatch):
    monkeypatch.setenv("GIT_PROXY_HELPER", "ext")
    assert tip(source) in git("ls-remote", f"proxy::git %s {source}")
    assert_logged(log, f"{FROM_GIT} connect git-upload-pack", rf"{FROM_HELPER} 0000 \(flush\)")


@pytest.mark.parametrize("prefix", ["proxy://", "proxy::"])
def test_gitwal(prefix, source, log, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_PROXY_HELPER", "gitwal")
    push_clone_and_fetch(source, f"{prefix}{tmp_path / 'remote'}", tmp_path / "clone")
    assert_logged(
        log,
        f"{FROM_GIT} list for-push",
        f"{FROM_HELPER} ok refs/heads/main",
        f"{FROM_GIT} fetch {tip(source)} refs/heads/main",
        r"\[PROXY\] git-remote-gitwal exited with status 0",
    )


@pytest.mark.parametrize(
    ("helper", "message"),
    [("absent", b"no executable git-remote-absent"), ("http", b"git-remote-http exited with status 128")],
)
def test_a_missing_or_failing_helper_fails_the_clone(helper, message, server, log, monkeypatch):
    monkeypatch.setenv("GIT_PROXY_HELPER", helper)
    result = run(["git", "clone", f"proxy://{server}/nothing.git"])
    assert result.returncode != 0
    assert message in result.stderr
