"""The proxy as a program, with the test in git's place and shell scripts as helpers."""

import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.helper.proxy.tools import HUNG, PROXY, run

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}


def assert_refused(result, words):
    assert (result.returncode, result.stdout) == (2, b"")
    (line,) = result.stderr.decode().splitlines()
    assert line.startswith("git-remote-proxy: ")
    assert words in line


def test_the_log_goes_to_stderr_by_default(install_helper):
    helper = install_helper("read command; printf 'fetch\\n\\n'; read command")
    result = run(PROXY, input=b"capabilities\n")
    assert result.stdout == b"fetch\n\n"
    entries = [line for line in result.stderr.decode().splitlines() if "(end of stream)" not in line]
    assert entries[:4] == [
        f"[PROXY] running {helper} origin toy://somewhere",
        "[GIT -> HELPER] capabilities",
        "[HELPER -> GIT] fetch",
        "[HELPER -> GIT] (blank line)",
    ]


def test_arbitrary_bytes_pass_both_ways_at_once(install_helper, log):
    install_helper("exec cat")
    data = b"\nconnect git-upload-pack\n" + random.Random(1).randbytes(4 << 20)
    result = run(PROXY, input=data)
    assert (result.returncode, result.stderr) == (0, b"")
    assert result.stdout == data


def test_half_a_line_is_passed_on_at_once(install_helper, log):
    install_helper("exec cat")
    with subprocess.Popen(PROXY, **PIPES) as proxy:
        proxy.stdin.write(b"x")
        assert proxy.stdout.read(1) == b"x"
        proxy.communicate(timeout=HUNG)
    assert "[GIT -> HELPER] x (no newline)" in log.read_text()


def test_a_log_that_nobody_reads_does_not_stall_the_relay(install_helper):
    install_helper("exec cat")
    line = b"x" * 999 + b"\n"
    with subprocess.Popen(PROXY, **PIPES) as proxy:
        for _ in range(500):
            proxy.stdin.write(line)
            assert proxy.stdout.read(len(line)) == line
        _, logged = proxy.communicate(timeout=HUNG)
    assert logged.count(line) == 1000


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["proxy:///a/b", "proxy:///a/b"], "toy:///a/b\ntoy:///a/b\n"),
        (["origin", "s3://bucket/a b"], "origin\ns3://bucket/a b\n"),
        (["origin"], "origin\n"),
    ],
)
def test_only_the_scheme_is_rewritten(arguments, expected, install_helper):
    install_helper("printf '%s\\n' \"$@\"")
    assert run([PROXY[0], *arguments], input=b"").stdout.decode() == expected


def test_the_exec_path_is_searched_before_path(install_helper, tmp_path, monkeypatch):
    (tmp_path / "core").mkdir()
    shutil.move(install_helper("echo exec-path"), tmp_path / "core")
    install_helper("echo path")
    monkeypatch.setenv("GIT_EXEC_PATH", str(tmp_path / "core"))
    assert run(PROXY, input=b"").stdout == b"exec-path\n"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (None, "GIT_PROXY_HELPER is not set"),
        ("../bin/sh", "not a helper's name"),
        ("\x1b[2J", r"'\x1b[2J'"),
        ("proxy", "the proxy itself"),
        ("absent", "no executable git-remote-absent"),
    ],
)
def test_a_bad_helper_name_is_refused(name, words, monkeypatch):
    if name:
        monkeypatch.setenv("GIT_PROXY_HELPER", name)
    assert_refused(run(PROXY, input=b""), words)


def test_a_link_to_the_proxy_is_refused(install_helper):
    helper = install_helper("")
    helper.unlink()
    helper.symlink_to(shutil.which(PROXY[0]))
    assert_refused(run(PROXY, input=b""), "the proxy itself")


def test_a_helper_that_cannot_start_is_reported(install_helper, log):
    install_helper("", interpreter="/no/such/interpreter")
    assert_refused(run(PROXY, input=b""), "cannot run")


def test_no_arguments_gives_the_usage():
    assert_refused(run(PROXY[:1], input=b""), "git clone proxy://ADDRESS")


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_a_log_that_cannot_be_opened_stops_before_the_helper_runs(make, install_helper, log):
    install_helper("touch started")
    make(log)
    assert_refused(run(PROXY, input=b""), "cannot open the log")
    assert not Path("started").exists()


def test_a_log_that_fills_up_is_dropped_and_the_relay_goes_on(install_helper, log):
    install_helper("exec cat")
    data = b"line\n" * 1000
    result = run(["sh", "-c", 'ulimit -f 1; exec "$@"', "sh", *PROXY], input=data)
    assert (result.returncode, result.stdout) == (0, data)
    assert result.stderr.count(b"cannot write the log") == 1


def test_the_log_file_is_private_and_appended_to(install_helper, log):
    install_helper("true")
    run(PROXY, input=b"")
    run(PROXY, input=b"")
    assert log.read_text().count("exited with status 0") == 2
    assert log.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("ending", "status", "words"),
    [("exit 3", 3, b"exited with status 3"), ("kill -KILL $$", 137, b"was killed by signal 9")],
)
def test_a_failing_helper_gives_its_last_words_and_status(ending, status, words, install_helper, log):
    install_helper(f"echo last; echo why >&2; {ending}")
    result = run(PROXY, input=bytes(1 << 20))
    assert (result.returncode, result.stdout) == (status, b"last\n")
    assert result.stderr.startswith(b"why\ngit-remote-proxy: git-remote-toy " + words)


def test_the_proxy_ends_with_the_helper_though_both_pipes_stay_open(install_helper, log):
    # The background reader holds the helper's output until the proxy is gone.
    install_helper("exec 3<&0; (read line <&3) & echo done")
    with subprocess.Popen(PROXY, **PIPES) as proxy:
        assert proxy.wait(HUNG) == 0
        assert proxy.stdout.read() == b"done\n"


def test_git_hanging_up_stops_the_helper_quietly(install_helper, log):
    install_helper("exec yes")
    with subprocess.Popen(PROXY, **PIPES) as proxy:
        proxy.stdout.close()
        assert proxy.wait(HUNG) == 128 + signal.SIGPIPE
        assert proxy.stderr.read() == b""


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_a_signal_reaches_the_helper_and_the_log_is_finished(send, number, install_helper, log):
    install_helper("exec cat")
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with subprocess.Popen(PROXY, **PIPES, **options) as proxy:
        proxy.stdin.write(b"x")
        assert proxy.stdout.read(1) == b"x"
        send(proxy.pid, number)
        assert proxy.wait(HUNG) == 128 + number
        assert b"Traceback" not in proxy.stderr.read()
    assert f"was killed by signal {number}" in log.read_text().splitlines()[-1]


def test_replaced_capabilities_still_let_the_helper_hear_the_question(install_helper, log, monkeypatch):
    install_helper("read first; printf 'connect\\n\\n'; read second; echo $first $second")
    monkeypatch.setenv("GIT_PROXY_CAPABILITIES", "fetch, refspec a:b,,*push")
    result = run(PROXY, input=b"capabilities\nlist\n")
    assert result.stdout == b"fetch\nrefspec a:b\n*push\n\ncapabilities list\n"


def test_capabilities_with_a_line_break_are_refused(install_helper, monkeypatch):
    install_helper("true")
    monkeypatch.setenv("GIT_PROXY_CAPABILITIES", "fetch\n\npush")
    assert_refused(run(PROXY, input=b""), "line break")
