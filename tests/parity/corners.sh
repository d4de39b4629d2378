# Corners of push and fetch, where a helper must do what git's own server does.

porcelain() { git push --porcelain "$@" 2>/dev/null | grep -v '^To ' | sed 's/\(remote rejected\]\).*/\1/' || true; }
history() { git log --format=%s "$@"; cat "$(git rev-parse --git-path shallow)" 2>/dev/null | sort; }
git_before() { ! printf '%s\n' "git version $1" "$(git version)" | sort -VC; }
objects() { git cat-file --batch-all-objects --batch-check='%(objectname)'; }

case_porcelain_names_each_outcome() {
  new a; cp_each 1; git tag t; git push origin t main:gone main:ahead; clone b
  at a; cp_each 2; git push origin main:ahead
  at b; only 3; git tag -f t
  see porcelain origin main +main:ahead main:refs/heads/new :gone t
  see porcelain origin main:new
  git fetch; see porcelain origin main
}
case_follow_tags_pushes_only_annotated_ones_in_reach() {
  new a; c 1; git tag -am v1 v1; git tag light; git switch -c side; c 2; git tag -am v2 v2
  git push --follow-tags origin main; see remote_refs
}
case_push_prune_and_fetch_prune() {
  new a; c 1; git branch x; git branch y; git tag -am v v; git push origin --all; git push origin --tags; clone b
  at a; git branch -D x; git tag -d v; git push --prune origin 'refs/heads/*:refs/heads/*' 'refs/tags/*:refs/tags/*'
  at b; git fetch --prune --prune-tags; see git for-each-ref
}
case_push_options_and_optional_signing() {
  new a; c 1; try git push -o ci.skip -o 'é "quoted"' -o '' origin main
  c 2; try git push --signed=if-asked origin main; c 3; try git push --signed=true origin main
}
case_only_commits_on_branches_and_no_funny_names() {
  new a; cp_each 1; git tag -am v v
  try git push origin 'HEAD^{tree}:refs/heads/tree'; try git push origin v:refs/heads/tag
  try git push origin main:refs/one-level; try git push origin HEAD:1:refs/blobs/one
  try git push origin HEAD:big.txt:refs/blobs/one; try git push origin +HEAD:big.txt:refs/blobs/one
}
case_a_ref_makes_way_for_a_folder() {
  new a; cp_each 1; git push origin main:x main:y
  try git push origin :x main:refs/heads/x/1
  try git push --atomic origin :y main:refs/heads/y/1
  try git push origin main:refs/heads/z main:refs/heads/z/1
  # One of the two lands, but which depends on the version of git.
  git push origin :"$(git ls-remote origin 'refs/heads/z*' | cut -f2)"
}
case_deleting_what_is_not_there() {
  new a; cp_each 1; try git push origin :refs/heads/never; try git push origin :never
  try git push origin :refs/heads/main/inside
}
case_leases_on_deletions_tags_and_new_refs() {
  new a; cp_each 1; git tag v; git push origin v main:x; old=$(git rev-parse HEAD); c 2; git tag -f v
  try git push --force-with-lease="v:$old" origin v
  try git push --force-with-lease="x:$(git rev-parse HEAD)" origin :x
  try git push --force-with-lease="x:$old" origin :x
  try git push --force-with-lease=v: origin +main:refs/tags/v
}
case_dry_run_predicts_only_what_the_client_knows() {
  new a; cp_each 1; clone b
  at a; cp_each 2; try git push --dry-run origin :main
  at b; only 3; try git push --dry-run origin main; see remote_refs
}
case_grafts_do_not_cut_what_is_stored() {
  new a; c 1 2 3; git replace --graft HEAD~1; git push origin main
  clone b; see git log --format=%s
}
case_push_from_a_partial_clone() {
  new a; c 1 2 3; git config uploadpack.allowFilter true; git config uploadpack.allowAnySHA1InWant true
  git clone --filter=blob:none "file://$ROOT/a" "$ROOT/p"; at p; c 4; try git push "$URL" main
}
case_push_from_a_shallow_clone_after_the_remote_moved() {
  new a; cp_each 1 2 3; clone b --depth 1
  at a; cp_each 4 5; maintain
  at b; only 6; try git push origin HEAD:side
}
case_one_shallow_ref_is_refused_and_the_other_lands() {
  new a; c 1 2; git clone --depth 1 "file://$ROOT/a" "$ROOT/s"
  at s; git switch --orphan whole; only 3; try git push "$URL" whole main
}
case_a_clone_holds_nothing_that_was_forced_away() {
  new a; c 1 2 3; git push origin main; git push -f origin HEAD~1:refs/heads/main
  clone b; see objects
}
case_single_branch_clone_takes_only_its_own_tags() {
  new a; c 1; git tag -am v1 v1; git tag l1; git switch -c side; c 2; git tag -am v2 v2; git tag l2; git switch main
  git push origin --all --follow-tags; git push origin --tags
  clone b --single-branch; see git tag; see objects; git fetch; see git tag
  clone c --no-tags; see git tag
}
case_tags_whose_names_sort_around_a_peeled_line() {
  new a; cp_each 1; clone b
  at a; git tag -am v v20; git tag -am v v20.1; git tag -am v v20-rc; git push origin --tags
  at b; git fetch --atomic; see git tag; see git ls-remote origin
}
case_clone_with_a_reference() {
  new a; cp_each 1 2; clone b
  at a; cp_each 3 4; clone c --reference "$ROOT/b"; git fsck; see git log --format=%s
}
case_present_is_not_complete() {
  new a; cp_each 1 2 3; git cat-file commit HEAD~1 >"$ROOT/commit"
  new b; git hash-object -w -t commit "$ROOT/commit"; git fetch origin; git fsck; see git log --format=%s origin/main
}
case_revert_of_something_the_reader_has() {
  new a; cp_each 1 2; clone b
  at a; cp_each 3; for round in 1 2 3; do tick; git revert --no-edit HEAD; git push origin main; done
  at b; git -c transfer.fsckObjects=true pull; git fsck --strict; see git rev-parse HEAD
}
case_fsck_on_fetch() {
  new a; cp_each 1
  id=$(git cat-file commit HEAD | sed 's/^\(author .*>\) .*/\1 1 +9/' | git hash-object -t commit -w --stdin --literally)
  git push origin main:good "$id:refs/heads/bad"; cd "$ROOT"
  try git clone -q -c transfer.fsckObjects=true "$URL" strict
  try git clone -q -c transfer.fsckObjects=true --depth 1 -b bad "$URL" shallow
  try git clone -q -c transfer.fsckObjects=true -c fetch.fsckObjects=false "$URL" lax
  try git clone -q -c transfer.fsckObjects=true -c fetch.fsck.badTimezone=ignore "$URL" tolerant
  try git clone -q -c transfer.fsckObjects=true --single-branch -b good "$URL" good
  at a; git push origin :bad
}
case_unrelated_histories() {
  new a; cp_each 1; git switch --orphan pages; only p; git push origin pages; maintain
  git switch main; merge --allow-unrelated-histories pages; git push origin main :pages; maintain
}
case_octopus_of_branches_pushed_by_others() {
  new a; cp_each 1
  for n in 1 2 3; do clone "r$n"; only "r$n"; git push origin "HEAD:r$n"; done
  at a; git fetch; merge origin/r1 origin/r2 origin/r3; git push origin main :r1 :r2 :r3
}
case_fetch_any_object_by_id() {
  new a; cp_each 1 2 3; commit=$(git rev-parse HEAD~1)
  new b; git fetch origin "$commit"; see objects; try git fetch origin "$(printf '%040d' 7)"
}
case_depth_over_merges_and_branches() {
  new a; cp_each 1; git switch -c f; only f1; only f2; git switch main; c 2 3; merge f; c 4; git tag -am v v
  git push origin main f v
  clone b --depth 3 --no-single-branch; see history --all; see git tag; see objects
  git fetch --depth 1; see history --all
  # Newer servers count a deepening from the tips instead.
  if git_before 2.54; then git fetch --deepen 1; see history --all; fi
  git fetch --depth 50; see history --all; git fsck
  clone whole --depth 5; see history; git fetch --unshallow; see history
}
case_a_full_clone_is_made_shallow_and_whole_again() {
  new a; cp_each 1 2; since=$NOW; cp_each 3 4; clone b
  git fetch --deepen 1; see history
  git fetch --depth 1; see history; git fetch --shallow-since="$since"; see history
  git fetch --unshallow; see history; try git fetch --shallow-since="$((NOW + 9))"
  try git fetch --shallow-exclude=nothing
}
case_a_filtered_clone_takes_no_tags_beyond_its_reach() {
  new a; cp_each 1; git tag -am old old; git switch -c side; c s; git tag -am s s; git switch main; cp_each 2 3
  git push origin side old s
  clone b --filter=blob:none --depth 1; see git tag; see objects
  git fetch --refetch; see git tag; see objects
  clone single --filter=blob:none --single-branch; see git tag; see objects
  try git fetch --depth 1 --shallow-since="$((NOW - 9))"
}
case_a_filtered_clone_can_be_checked() {
  new a; cp_each 1 2
  for filter in blob:none tree:0; do clone "$filter" -c transfer.fsckObjects=true --filter=$filter; see git log --stat; done
}
case_shallow_submodule() {
  new a; cp_each 1 2; git init "$ROOT/super"; at super; git submodule add "$URL" s; commit add
  at a; cp_each 3 4
  git clone --recurse-submodules --shallow-submodules "$ROOT/super" "$ROOT/c"; at c/s; see git log --format=%s
}
case_filters_leave_out_what_git_leaves_out() {
  new a; mkdir -p d/e; echo deep >d/e/f; cp_each 1 2; echo deeper >d/e/f; cp_each 3; git tag -am v v; git push origin v
  for filter in blob:limit=1k blob:limit=2 tree:0 tree:1 tree:2 combine:blob:none+tree:2; do
    clone "p$filter" --no-checkout --filter="$filter"; see objects
  done
  clone t --filter=tree:0; see git log --stat --format=%s; git fsck
  at a; cp_each 4
  at t; git pull; cp_each 5; git gc --quiet; git fsck
}
case_partial_and_shallow_together() {
  new a; cp_each 1 2 3; clone b --depth 1 --filter=blob:none; see history; see missing
  git fetch --unshallow; see history; see missing
  git fetch --refetch --filter=blob:limit=1m; see missing; git fsck
}
case_sha256_shallow_and_partial() {
  new a; cp_each 1 2 3; git tag -am v v; git push origin v; maintain
  clone b --depth 2 --filter=blob:none; see history; see git tag; see git show HEAD~1:2; cp_each 4
}

case_a_reference_lends_no_tag_of_another_branch() {
  new a; c base; git push -q origin main; git switch -qc side; c side; git push -q origin side
  git clone -q "$URL" "$ROOT/cache"
  git tag -am t foreign; git switch -q main; c more; git tag -am t own; git push -q origin main foreign own
  clone b --single-branch --reference "$ROOT/cache"
  see git tag
}

case_an_ambiguous_shallow_exclude_is_refused() {
  new a; c one two three; git push -q origin main main~1:refs/heads/x main~2:refs/tags/x
  at .
  try git clone -q --shallow-exclude=x "$URL" refused
  clone b --shallow-exclude=tags/x
  see git log --oneline
}

case_a_loose_commit_without_its_tree_is_not_complete_in_a_partial_clone() {
  new a; c one; git push -q origin main
  clone b --filter=blob:none
  at a; c two; git push -q origin main
  git cat-file commit HEAD | git -C ../b hash-object -t commit -w --stdin >/dev/null
  at b; git fetch -q
  see env GIT_NO_LAZY_FETCH=1 git ls-tree origin/main
  git merge -q origin/main; git fsck --no-dangling
}
