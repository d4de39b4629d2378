"""Remotes that no honest push would write, and commands run on them with little memory and time."""

import hashlib
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

from packchain.formats.frame import Frame, encode_frame
from packchain.formats.index import encode_index, encode_records
from packchain.formats.manifest import Manifest, Segment, encode_manifest
from packchain.formats.pack_entry import TYPE_NUMBERS, encode_header
from packchain.formats.segment_header import Chunk, encode_table, pack_header
from packchain.formats.state import Policy, Ref, State
from packchain.formats.state_file import encode_state
from tests.support.git import complaint, run

MAIN = "refs/heads/main"
MEMORY_MIB = 400
CPU_SECONDS = 20
_BY_ID = 7


def capped(*command, **options):
    """Each process of the command dies if it passes the caps."""
    script = f'ulimit -d {MEMORY_MIB << 10} && ulimit -t {CPU_SECONDS} && exec "$@"'
    return run("sh", "-c", script, "sh", *command, **options)


def refusal(*command, **options):
    sentence = complaint(capped(*command, check=False, **options))
    assert sentence.isprintable() and len(sentence) < 2000
    return sentence


def framed(stream, label="gitwal 1 manifest 0"):
    return struct.pack("<II", 0x184D2A57, len(label) + 1) + f"{label}\n".encode() + stream


def zstd_of_zeros(size, declared=None):
    """Four bytes for each 128 KiB."""
    header = b"\x28\xb5\x2f\xfd\xc0\x38" + struct.pack("<Q", size if declared is None else declared)
    return header + b"\x02\x00\x10\x00" * ((size >> 17) - 1) + b"\x03\x00\x10\x00"


def zlib_of_zeros(mebibytes):
    """One deflated mebibyte, repeated."""
    deflater = zlib.compressobj(wbits=-15)
    block = deflater.compress(bytes(1 << 20)) + deflater.flush(zlib.Z_FULL_FLUSH)
    adler = ((mebibytes << 20) % 65521) << 16 | 1
    return b"\x78\x9c" + block * mebibytes + deflater.flush() + adler.to_bytes(4)


def git_id(type, data):
    return hashlib.sha1(f"{type} {len(data)}\0".encode() + data).hexdigest()


def delta(base_size, result_size, instructions):
    return _varint(base_size) + _varint(result_size) + instructions


def copy(size):
    """The instruction to copy the start of the base."""
    return b"\xf0" + size.to_bytes(3, "little")


def insert(data):
    return bytes([len(data)]) + data


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


class Pack:
    """An entry may go under any id, true or not."""

    def __init__(self):
        self._body = bytearray()
        self._offsets = {}

    def raw(self, id, entry):
        self._offsets.setdefault(id, 12 + len(self._body))
        self._body += entry
        return id

    def whole(self, type, data):
        id = git_id(type, data)
        if id not in self._offsets:
            self.raw(id, encode_header(TYPE_NUMBERS[type], len(data)) + zlib.compress(data))
        return id

    def delta_by_id(self, id, base, data):
        header = bytearray(encode_header(1, len(data)))
        header[0] |= _BY_ID << 4
        return self.raw(id, header + bytes.fromhex(base) + zlib.compress(data))

    def delta_by_distance(self, id, distance, data):
        return self.raw(id, encode_header(0, len(data), distance) + zlib.compress(data))

    def tree(self, *entries):
        """Of (mode, name, id), in the order given."""
        return self.whole("tree", b"".join(b"%o %b\0" % (mode, name) + bytes.fromhex(id) for mode, name, id in entries))

    def commit(self, tree):
        return self.whole("commit", f"tree {tree}\nauthor A <a> 1 +0000\ncommitter A <a> 1 +0000\n\nm\n".encode())

    def commit_of_file(self, blob):
        return self.commit(self.tree((0o100644, b"file", blob)))

    def data(self):
        data = pack_header(len(self._offsets)) + self._body
        return data + hashlib.sha1(data).digest()

    def index(self):
        return sorted(encode_records((bytes.fromhex(id), offset, 0) for id, offset in self._offsets.items()))


class Forge(NamedTuple):
    """Writes a remote's directory with none of a push's checks."""

    folder: Path

    @property
    def url(self):
        return f"gitwal::{self.folder}"

    def write(self, data, name=None):
        name = name or hashlib.sha256(data).hexdigest()
        (self.folder / "objects").mkdir(parents=True, exist_ok=True)
        (self.folder / "objects" / name).write_bytes(data)
        return name

    def put(self, kind, body, attachment=b""):
        return self.write(encode_frame(Frame(kind, 0, body, attachment)))

    def segment(self, pack, tip, prerequisites=()):
        data, index = pack.data(), pack.index()
        table = encode_table([Chunk(self.put("chunk", data), len(data))], [])
        return Segment(self.put("table", table, encode_index(index)), len(data), len(index), (tip,), prerequisites, 1)

    def manifest(self, segments=(), older=(), generation=1):
        return self.put("manifest", encode_manifest(Manifest(generation, tuple(segments), tuple(older))))

    def state(self, tip, chain, names=(MAIN,), **fields):
        refs = dict.fromkeys(names, Ref(tip, chain))
        state = State("forged", refs, Policy("sha1", names[0]), revision=1, swaps=("first",))._replace(**fields)
        self.folder.mkdir(exist_ok=True)
        (self.folder / "state.yaml").write_bytes(encode_state(state))

    def publish(self, pack, tip, **fields):
        self.state(tip, self.manifest([self.segment(pack, tip)]), **fields)

    def cat(self, path="file"):
        return "gitwal", "cat", self.url, f"main:{path}"

    def clone(self, *options):
        return "git", "clone", "-q", *options, self.url, self.folder.with_name("clone" + "".join(options))

    def archive(self, format="tar"):
        return "gitwal", "archive", self.url, "main", "-o", self.folder.with_name(f"archive.{format}")
