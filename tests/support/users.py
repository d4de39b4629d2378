"""Acting as another Unix user."""

import json
import os

import pytest

from packchain.git.repository import Repository
from packchain.operations.push.request import PushOptions, Refspec
from tests.support.sessions import push

GROUP = 5000
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")


def as_user(user, umask, action):
    """Run `action` in a fork, since that user may not be able to read this Python. Returns its result or error."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.setgroups([GROUP])
            os.setgid(user)
            os.setuid(user)
            os.umask(umask)
            os.chdir("/")
            os.environ["HOME"] = "/nonexistent"
            outcome = action()
        except BaseException as error:
            outcome = f"{type(error).__name__}: {error}"
        os.write(writing, json.dumps(outcome).encode())
        os._exit(0)
    os.close(writing)
    os.waitpid(child, 0)
    with open(reading) as pipe:
        return json.load(pipe)


def push_in_process(team, repo, branch):
    """The engine's push, as the helper calls it."""
    session = team.session()
    refspecs = [Refspec("HEAD", f"refs/heads/{branch}")]
    result = push(session, Repository.at(repo.path), session.state_to_change(), refspecs, PushOptions())
    assert not result.refused
