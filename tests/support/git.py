"""Real git and the installed commands, as a user runs them."""

import json
import os
import random
import subprocess
from pathlib import Path

TIMEOUT = 300


def run(*command, cwd=None, input=None, env=None, check=True):
    """The finished process, with its output as text."""
    result = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        input=input or "",
        env={**os.environ, **(env or {})},
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        timeout=TIMEOUT,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert not check or result.returncode == 0, f"{result.args} exited with {result.returncode}\n{result.stderr}"
    return result


def gitwal(*arguments, **options):
    return run("gitwal", *arguments, **options)


def gitwal_json(*arguments, **options):
    return json.loads(gitwal(*arguments, "--json", **options).stdout)


def complaint(result):
    """The one sentence that a failed command gave."""
    assert result.returncode != 0, result.stderr
    (sentence,) = {line for line in result.stderr.splitlines() if line.startswith("gitwal: ")}
    return sentence


def remote_refs(url):
    lines = run("git", "ls-remote", "--refs", url).stdout.splitlines()
    return {name: id for id, name in (line.split("\t") for line in lines)}


def noise(size, seed=0):
    """Bytes that do not compress."""
    return random.Random(seed).randbytes(size)


class Repo:
    def __init__(self, path):
        self.path = Path(path)
        self._commits = 0

    @classmethod
    def init(cls, path, *options, origin=None):
        run("git", "init", "-q", *options, path)
        repo = cls(path)
        if origin:
            repo.git("remote", "add", "origin", origin)
        return repo

    @classmethod
    def clone(cls, url, path, *options, **run_options):
        run("git", "clone", "-q", *options, url, path, **run_options)
        return cls(path)

    def run(self, *arguments, **options):
        return run("git", *arguments, cwd=self.path, **options)

    def git(self, *arguments, **options):
        return self.run(*arguments, **options).stdout.strip()

    def attempt(self, *arguments, **options):
        return self.run(*arguments, check=False, **options)

    def commit(self, files=None):
        """Write the files, or else one new one, and commit them. None deletes a file."""
        self._commits += 1
        for name, content in (files or {f"{self.path.name}-{self._commits}": f"{self._commits}\n"}).items():
            file = self.path / name
            file.parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                file.unlink()
            else:
                file.write_bytes(content.encode() if isinstance(content, str) else content)
        self.git("add", "-A")
        self.git("commit", "-q", "--allow-empty", "-m", f"{self.path.name} {self._commits}")
        return self.id()

    def push(self, *refspecs):
        return self.run("push", "origin", *(refspecs or ["HEAD"]))

    def commit_and_push(self, files=None, times=1):
        for _ in range(times):
            id = self.commit(files)
            self.push()
        return id

    def pre_push(self, script):
        """Have each push run the shell script, after git has listed the remote."""
        hook = self.path / ".git/hooks/pre-push"
        hook.write_text(f"#!/bin/sh\n{script}\n")
        hook.chmod(0o755)

    def id(self, revision="HEAD"):
        return self.git("rev-parse", revision)

    def refs(self):
        lines = self.git("for-each-ref", "--format=%(refname) %(objectname)").splitlines()
        return dict(line.split(" ") for line in lines)

    def has(self, id):
        return self.attempt("cat-file", "-e", id, env={"GIT_NO_LAZY_FETCH": "1"}).returncode == 0

    def fsck(self):
        self.git("fsck", "--full", "--no-dangling")
