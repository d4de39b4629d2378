"""A push of bundles. For each ref: take its lock, judge the update, upload a whole bundle, and delete the old one."""

import os
from collections.abc import Iterable, Sequence

from packchain.chains.state.session import Snapshot
from packchain.errors import Refused
from packchain.formats.names import BRANCHES
from packchain.formats.state import Policy, Ref, State
from packchain.git.folders import temporary_folder
from packchain.git.history import find_new_commits
from packchain.git.incoming import pack_of
from packchain.git.repository import Repository, Tip
from packchain.git.shallow import read_shallow
from packchain.operations.files.bundle import bundle_header
from packchain.operations.push.push import first_head
from packchain.operations.push.ref_rules import MOVED, SHALLOW, Rules
from packchain.operations.push.request import PushOptions, PushResult, Refusals, Update, result_of
from packchain.stores.named_files import ZIP_FILE
from packchain.text import to_bytes

from .clashes import RefNames
from .layout import HEAD, Bundles, RefFolder, bundle_name, is_reserved
from .lock import locked


def push_bundles(
    bundles: Bundles, repository: Repository, listed: Snapshot, updates: Sequence[Update], options: PushOptions
) -> PushResult:
    """Make the updates that are allowed, one ref after another. `listed` is what the pusher was shown."""
    push = _Push(bundles, repository, listed.state, updates)
    push.judge(options.dry_run)
    if options.dry_run:
        return result_of(updates, push.refused, listed)
    if listed.version is None and any(update.tip for update in push.accepted()):
        bundles.create_for_push()
    push.run()
    snapshot = bundles.list_refs().snapshot if listed.version is None else listed
    warnings = ["the bundle engine has no log, so push options are dropped"] if options.notes else []
    return result_of(updates, push.refused, snapshot)._replace(warnings=warnings)


def write_bundle(bundles: Bundles, repository: Repository, ref: str, id: str, path: str) -> None:
    """Write the whole history of one ref to a local file."""
    contents = State("", {ref: Ref(id, "")}, Policy(repository.layout.hash))
    with open(path, "wb") as file:
        file.write(bundle_header(contents))
        file.writelines(pack_of(repository, [id], [], bundles.session.progress))


class _Push:
    """One push. Each step may add to `refused`."""

    def __init__(self, bundles: Bundles, repository: Repository, listed: State, updates: Sequence[Update]) -> None:
        self._bundles = bundles
        self._repository = repository
        self._listed = listed
        self._updates = updates
        self._rules = Rules(repository, listed.refs, atomic=False)
        self.refused: Refusals = {}

    def accepted(self) -> list[Update]:
        return [update for update in self._updates if update.ref not in self.refused]

    def judge(self, dry_run: bool) -> None:
        """Refuse what can be refused before anything is written."""
        self.refused = self._rules.judge(self._listed, self._updates, {}, dry_run=dry_run)
        shallow = read_shallow(self._repository)
        for update in self.accepted():
            if update.tip is None:
                continue
            if update.ref not in self._listed.refs and is_reserved(update.ref):
                self.refused[update.ref] = "the bundle engine keeps that name for its own files"
            elif shallow and find_new_commits(self._repository, [update.tip], ()).roots & shallow:
                self.refused[update.ref] = SHALLOW
        deleted = {update.ref for update in self.accepted() if update.tip is None}
        self._refuse_clashing_names(self._listed.refs.keys() - deleted)

    def run(self) -> None:
        """Delete first, so that one push can replace `a` by `a/b`."""
        self._update_each([update for update in self.accepted() if update.tip is None])
        if self._created():
            self._refuse_clashing_names(self._bundles.list_refs().state.refs)
        self._update_each([update for update in self.accepted() if update.tip])
        if self._created():
            self._take_back_clashing_refs()
        branches = [update.ref for update in self.accepted() if update.tip and update.ref.startswith(BRANCHES)]
        head = None if self._listed.policy.head else first_head(self._repository, branches)
        if head:
            self._bundles.files.create(HEAD, to_bytes(head))

    def _created(self) -> list[Update]:
        return [update for update in self.accepted() if update.tip and update.ref not in self._listed.refs]

    def _refuse_clashing_names(self, existing: Iterable[str]) -> None:
        names = RefNames(existing)
        for update in self._created():
            objection = names.objection(update.ref)
            if objection:
                self.refused[update.ref] = objection
            else:
                names.add(update.ref)

    def _take_back_clashing_refs(self) -> None:
        """Delete each new ref that clashes with one that another push has created meanwhile.

        `fix` and `fix/login` have different locks. But each push lists the refs after its upload, so at least one
        of two such pushes sees the other.
        """
        created = self._created()
        others = self._bundles.list_refs().state.refs.keys() - {update.ref for update in created}
        self._refuse_clashing_names(others)
        for update in created:
            if update.ref in self.refused and update.tip:
                self._bundles.files.delete(bundle_name(update.ref, update.tip.id))

    def _update_each(self, updates: Sequence[Update]) -> None:
        for update in updates:
            try:
                self._update(update)
            except Refused as refusal:
                self.refused[update.ref] = str(refusal)

    def _update(self, update: Update) -> None:
        with temporary_folder(self._repository.layout.objects) as folder:
            path = os.path.join(folder, "bundle")
            if update.tip:
                write_bundle(self._bundles, self._repository, update.ref, update.tip.id, path)
            with locked(self._bundles, update.ref):
                before = self._bundles.list_ref(update.ref)
                self._judge_under_lock(update, before)
                if update.tip:
                    self._upload(update.ref, update.tip, path, before)
                replaced = [old for old in (*before.superseded, *before.bundles) if old.id != update.new_id]
                self._bundles.remove(update.ref, replaced)
                if update.tip is None and before.has_zip:
                    self._bundles.files.delete(f"{update.ref}/{ZIP_FILE}")

    def _judge_under_lock(self, update: Update, folder: RefFolder) -> None:
        """Judge the update against each bundle that is there. So a push that contains both mends a ref with two."""
        protected = (update.ref,) if folder.is_protected else ()
        policy = self._listed.policy._replace(protected=protected)
        if update.tip is None:  # The branch may have become HEAD since the listing.
            policy = policy._replace(head=self._bundles.read_head())
        values = [{update.ref: Ref(bundle.id, "")} for bundle in folder.bundles]
        for refs in values or [{}]:
            refusals = self._rules.judge(self._listed._replace(policy=policy, refs=refs), [update], {})
            if refusals and len(values) > 1:
                raise Refused("the ref has two bundles; run `gitwal doctor --repair`")
            if refusals:
                raise Refused(refusals[update.ref])

    def _upload(self, ref: str, tip: Tip, path: str, before: RefFolder) -> None:
        known = {bundle.id for bundle in before.bundles}
        if tip.id in known:
            return
        progress = self._bundles.session.count("Uploading", os.path.getsize(path))
        self._bundles.files.upload(bundle_name(ref, tip.id), path)
        progress.finish()
        for tombstone in before.tombstones:
            if tombstone.id == tip.id:  # The ref had this value before, and the record would hide it.
                self._bundles.files.delete(tombstone.file)
        # The lock may have expired meanwhile. This bundle would then hide one that was acknowledged.
        found = {bundle.id for bundle in self._bundles.list_ref(ref).bundles}
        if found - known - {tip.id}:
            self._bundles.files.delete(bundle_name(ref, tip.id))
            raise Refused(MOVED)
