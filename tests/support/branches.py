"""Thousands of branches, each one commit on top of main."""

from packchain.formats.index import encode_index
from packchain.formats.manifest import Segment
from packchain.formats.state import Policy, Ref, State
from packchain.formats.state_file import encode_state
from tests.formats.forge import MAIN, Forge, Pack


def add_branches(repo, count):
    base = repo.id()
    stream = "".join(
        f"commit refs/heads/branch/{number}\ncommitter T <t@example.invalid> {number} +0000\ndata 0\n"
        f"from {base}\nM 100644 inline file\ndata {len(str(number))}\n{number}\n"
        for number in range(count)
    )
    repo.git("fast-import", "--quiet", input=stream)
    repo.git("pack-refs", "--all")


def remote_of_branches(folder, count):
    """As a push for each branch leaves it, but for the log. Written directly, since those would take hours."""
    forge = Forge(folder)
    base = _segment(forge, "base", parents=())
    refs = {MAIN: Ref(base.tips[0], forge.manifest([base]))}
    for number in range(count):
        own = _segment(forge, str(number), parents=base.tips)
        refs[f"refs/heads/branch/{number}"] = Ref(own.tips[0], forge.manifest([own, base], generation=2))
    state = State("branches", refs, Policy("sha1", MAIN), revision=1, swaps=("first",))
    (folder / "state.yaml").write_bytes(encode_state(state))
    return forge.url


def _segment(forge, text, parents):
    pack = Pack()
    tree = pack.tree((0o100644, b"file", pack.whole("blob", text.encode())))
    links = "".join(f"parent {parent}\n" for parent in parents)
    tip = pack.whole("commit", f"tree {tree}\n{links}author A <a> 1 +0000\ncommitter A <a> 1 +0000\n\nm\n".encode())
    data, index = pack.data(), pack.index()
    head = forge.put("pack", data, encode_index(index))
    return Segment(head, len(data), len(index), (tip,), parents, generation=1 + len(parents))
