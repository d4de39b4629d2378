"""A push: for each ref, take its lock, check, upload a whole bundle, and delete the old one."""

import os
from collections.abc import Sequence

from packchain.chains.state.session import Snapshot
from packchain.errors import BundleEngine, Refused, warn
from packchain.formats.names import BRANCHES
from packchain.formats.state import Ref, State
from packchain.git.folders import temporary_folder
from packchain.git.history import find_new_commits
from packchain.git.incoming import pack_of
from packchain.git.repository import Repository, Tip
from packchain.git.shallow import read_shallow
from packchain.operations.files.branch_zip import ZIP_FILE, leave_zip
from packchain.operations.files.bundle import bundle_header
from packchain.operations.push.push import SHALLOW, PushOptions, PushResult, Refspec, first_head
from packchain.operations.push.ref_rules import MOVED, Rules, Update
from packchain.operations.push.sources import Sources
from packchain.text import to_bytes

from .layout import HEAD, Bundles, Listing, RefFolder, bundle_name, is_reserved
from .lock import locked


def push_bundles(
    bundles: Bundles,
    repository: Repository,
    listed: Listing,
    refspecs: Sequence[Refspec],
    options: PushOptions,
    sources: Sources | None = None,
    *,
    zip: bool = False,
) -> PushResult:
    if options.atomic:
        raise BundleEngine("has no atomic pushes")
    if options.notes:
        warn("the bundle engine has no log, so push options are dropped")
    state = listed.state
    state.check_hash(repository.layout.hash)
    tips = (sources or Sources(repository).with_head()).resolve([spec.source for spec in refspecs if spec.source])
    updates = [Update(spec.ref, tips.get(spec.source), spec.force, spec.lease) for spec in refspecs]
    rules, shallow = Rules(repository, state.refs, atomic=False), read_shallow(repository)
    refused = rules.judge(state, updates, {}, dry_run=options.dry_run)
    spellings = {name.casefold(): name for name in state.refs}
    for update in updates:
        if update.tip and is_reserved(update.ref):
            refused.setdefault(update.ref, "the bundle engine keeps that name for its own files")
        if (
            update.tip
            and spellings.setdefault(update.ref.casefold(), update.ref) != update.ref
            and update.ref not in state.refs
        ):
            refused.setdefault(update.ref, "another ref differs only in case, and some stores would mix their bundles")
        if update.tip and shallow and find_new_commits(repository, [update.tip], ()).roots & shallow:
            refused.setdefault(update.ref, SHALLOW)
    accepted = [] if options.dry_run else [update for update in updates if update.ref not in refused]
    if not listed.exists and any(update.tip for update in accepted):
        bundles.create(wants_encryption=bundles.session.settings.key_file is not None)
    for update in sorted(accepted, key=lambda update: bool(update.tip)):
        try:
            _RefPush(bundles, repository, rules, state, update, zip).run()
        except Refused as refusal:
            refused[update.ref] = str(refusal)
    pushed = {update.ref: update.new_id for update in updates if update.ref not in refused}
    branches = [ref for ref, id in pushed.items() if id and ref.startswith(BRANCHES)]
    if accepted and branches and not listed.head:
        bundles.files.create(HEAD, to_bytes(first_head(repository, branches) or ""))
    return PushResult(pushed, refused, False, Snapshot(state, None))


class _RefPush:
    def __init__(
        self, bundles: Bundles, repository: Repository, rules: Rules, listed: State, update: Update, zip: bool
    ) -> None:
        self._bundles = bundles
        self._repository = repository
        self._rules = rules
        self._listed = listed
        self._update = update
        self._zip = zip

    def run(self) -> None:
        ref, tip = self._update.ref, self._update.tip
        with temporary_folder(self._repository.layout.objects) as folder:
            path = os.path.join(folder, "bundle")
            if tip:
                self._write(tip, path)
            with locked(self._bundles, ref):
                before = self._bundles.look_at(ref)
                self._judge(before)
                if tip:
                    self._upload(tip, path, before)
                self._bundles.remove(ref, (old for old in before.bundles if old.id != self._update.new_id))
                if not tip and before.has_zip:
                    self._bundles.files.delete(f"{ref}/{ZIP_FILE}")
                elif tip and self._zip:
                    leave_zip(self._bundles.session, self._repository, ref, tip.id)

    def _write(self, tip: Tip, path: str) -> None:
        alone = State("", {self._update.ref: Ref(tip.id, "")})
        with open(path, "wb") as file:
            file.write(bundle_header(alone._replace(policy=alone.policy._replace(hash=self._repository.layout.hash))))
            file.writelines(pack_of(self._repository, [tip.id], [], self._bundles.session.progress))

    def _judge(self, folder: RefFolder) -> None:
        """Against each bundle that is there, so that a push which contains them all mends a ref with two."""
        ref = self._update.ref
        policy = self._listed.policy._replace(protected=(ref,) * folder.is_protected)
        for refs in [{ref: Ref(bundle.id, "")} for bundle in folder.bundles] or [{}]:
            state = self._listed._replace(policy=policy, refs=refs)
            if reason := self._rules.judge(state, [self._update], {}).get(ref):
                raise Refused(
                    reason if len(folder.bundles) < 2 else "the ref has two bundles; run `gitwal doctor --repair`"
                )

    def _upload(self, tip: Tip, path: str, before: RefFolder) -> None:
        ref, known = self._update.ref, {bundle.id for bundle in before.bundles}
        if tip.id in known:
            return
        progress = self._bundles.session.count("Uploading", os.path.getsize(path))
        self._bundles.files.upload(bundle_name(ref, tip.id), path)
        progress.finish()
        # The lock may have expired meanwhile. This bundle would then hide one that was acknowledged.
        if {bundle.id for bundle in self._bundles.look_at(ref).bundles} - known - {tip.id}:
            self._bundles.files.delete(bundle_name(ref, tip.id))
            raise Refused(MOVED)
