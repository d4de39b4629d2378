"""The marker: an object that shows a replica for one when its state, which says so too, is lost.

Everything else in a replica is its source's, byte for byte. Without the marker, a repair would rebuild the source's
state there, and leave two remotes that both take pushes.
"""

from packchain.chains.state.session import Session
from packchain.formats import fields
from packchain.formats.frame import Frame, encode_frame, to_json

MARKER_KIND = "replica"


def write_marker(replica: Session, remote_id: str, source: str) -> str:
    """Store a marker and return its content id. The nonce makes it a new object, which no run is about to delete."""
    body = to_json({"remote": remote_id, "source": source, "nonce": replica.new_id()})
    return replica.store.write(encode_frame(Frame(MARKER_KIND, 0, body)))


def source_in_marker(frame: Frame) -> str:
    """The address of the source, as it was when the marker was written."""
    return frame.fields(MARKER_KIND).get("source", fields.text)


def remote_in_marker(frame: Frame) -> str:
    """The id that the source and the replica share."""
    return frame.fields(MARKER_KIND).get("remote", fields.token)
