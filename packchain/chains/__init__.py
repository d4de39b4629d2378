"""Reading and writing a remote's chains, log and state: what every operation is made of.

A store holds immutable objects, each named by its content id, and one file that changes, by compare-and-swap:

    state       the refs, each with a git id and a chain (`formats.state`)
    chain       all that a ref reaches, as linked manifests, or pages, which list segments (`formats.manifest`)
    segment     one thin git pack with its index; a push adds one, and compaction merges them
    header      a segment's first object: all of a small pack, or the table of a large one's chunks and index shards

`state` reads and swaps the state, `read` turns chains into git objects, and `write` does the reverse.
A `Snapshot` is a state as it was read. The *tip's snapshot* is something else: one commit with its trees and blobs.
"""
