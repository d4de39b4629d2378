"""What programs may rely on for good. Add lines to interface.txt; never change or remove one."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import packchain
from gitwal_admin.app import app
from gitwal_admin.exits import exit_code
from tests.support.git import gitwal_json

FOLDER = Path(__file__).parent


def pinned(*kinds):
    return {line for line in (FOLDER / "interface.txt").read_text().splitlines() if line.split()[0] in kinds}


def parameters(name, function):
    """A line for each, so that adding one changes no other."""
    yield f"function {name}"
    for place, item in enumerate(
        item for item in inspect.signature(function).parameters.values() if item.name != "self"
    ):
        default = "" if item.default is item.empty else f"={item.default!r}"
        yield f"parameter {name} {'*' if item.kind is item.KEYWORD_ONLY else place} {item.name}{default}"


def public_api():
    for name in packchain.__all__:
        value = getattr(packchain, name)
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif issubclass(value, Warning):
            yield f"warning {name}({value.__base__.__name__})"
        elif issubclass(value, Exception):
            yield f"error {name}({value.__base__.__name__}) exits {exit_code(value())}"
        elif dataclasses.is_dataclass(value):
            yield from (f"field {name}.{field.name}" for field in dataclasses.fields(value))
        elif issubclass(value, tuple):
            yield from (f"field {name}.{field} {place}" for place, field in enumerate(value._fields))
        else:
            for member, item in vars(value).items():
                if isinstance(item, property):
                    yield f"field {name}.{member}"
                elif not member.startswith("_"):
                    yield from parameters(f"{name}.{member}", item)


def command_line():
    group = typer.main.get_command(app)
    for name, command in {"gitwal": group, **group.commands}.items():
        for place, item in enumerate(item for item in command.params if item.param_type_name == "argument"):
            yield f"argument {name} {place} {re.sub(r'[][.]', '', item.metavar)}{'' if item.required else ' optional'}"
        for item in command.params:
            yield from (f"flag {name} {flag}" for flag in item.opts if flag.startswith("-"))


def keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from keys(item, f"{path}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from keys(value[0], f"{path}[]")
    else:
        yield f"json {path}"


def json_keys(team):
    repo = team.founder(pushes=2)
    repo.push("main:side")
    commands = (
        *(
            "init",
            "status",
            "log",
            "ls -l",
            "protect main",
            "unprotect main",
            "quota 1G",
            "retention 30d",
            "set-head main",
        ),
        *("delete-branch side", "restore side", "compact --force --with-gc", "gc", "archive main -o a.zip"),
        *("bundle -o a.bundle", "restore absent", "remotes", "replicate replica", "copy copied"),
    )
    for name, *arguments in map(str.split, commands):
        answer = gitwal_json(name, team.url, *arguments, check=False)
        yield from keys(answer, "failure" if "absent" in arguments else name)
    yield from keys(gitwal_json("purge", "--dry-run", team.url, "0123abcd"), "purge")
    yield from keys(gitwal_json("status", "replica")["replica"], "status.replica")
    yield from keys(gitwal_json("promote", "replica"), "promote")
    yield from keys(gitwal_json("logout", "dropbox"), "logout")
    public_key = packchain.keygen("personal.key", personal=True)
    packchain.keygen("team.key")
    packchain.init("secret", encrypt=True, key_file="team.key")
    for verb, *arguments in (("add", "alice", public_key), ("list",), ("remove", "alice")):
        answer = gitwal_json("key", verb, "secret", *arguments, env={"GITWAL_KEY_FILE": "team.key"})
        yield from keys(answer, f"key-{verb}")
    (team.folder / "state.yaml").unlink()
    yield from keys(gitwal_json("doctor", team.url, check=False), "doctor")


def test_the_public_api_is_kept():
    assert set(public_api()) == pinned("function", "parameter", "error", "warning", "field")


def test_the_flags_are_kept_and_documented():
    lines = pinned("argument", "flag")
    # An argument that has become optional can still be given.
    assert set(command_line()) == {line for line in lines if f"{line} optional" not in lines}
    manual = (FOLDER.parents[1] / "docs/reference/commands.md").read_text()
    for name, command in typer.main.get_command(app).commands.items():
        usage = re.search(rf"`{name} [^`]*`", manual)[0]
        options = (item.opts for item in command.params if item.param_type_name == "option" and item.name != "as_json")
        assert all(any(flag in usage for flag in flags) for flags in options), name


def test_the_json_keys_are_kept(team):
    assert set(json_keys(team)) == pinned("json")
