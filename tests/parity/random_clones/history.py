"""A random history in a bare repository, which goes on changing."""

EPOCH = 1_600_000_000
# How far behind each committer's clock is. One world's committers are one of these lists.
CLOCK_ERRORS = ([0], [0], [0] * 9 + [10**6], [0, 500, 5000], [0] * 5 + [10**8, -(10**7)])
CHANGES = {"add": 6, "fork": 3, "merge": 3, "force": 2, "orphan": 1, "tag": 4, "delete": 1, "pull_ref": 1}
TAG_TARGETS = {"commit": 12, "tree": 1, "blob": 1, "tag": 2}


def weighted(chance, weights):
    return chance.choices(list(weights), list(weights.values()))[0]


class History:
    """`git` runs a command in the repository. `long` is a number of commits that is too many to pick one by one."""

    def __init__(self, chance, git, long):
        self.chance = chance
        self.git = git
        self.long = long
        self.clock = EPOCH
        self.clock_errors = chance.choice(CLOCK_ERRORS)
        self.file_sizes = {20: 30, 400: 40, 3000: 24, 40_000: chance.choice([0, 1, 5])}
        # For each branch, the files of each commit along its first parents, as {path: content}.
        self.branches = {}
        self.annotated_tags = []
        self._serial = 0

    @property
    def has_wrong_clocks(self):
        return any(self.clock_errors)

    def change(self):
        """Change one ref, and return the refspec that publishes that."""
        self._serial += 1
        branch = self.chance.choice(["main", *self.branches])
        return getattr(self, f"_{weighted(self.chance, CHANGES)}")(branch)

    def _add(self, branch, merged=None):
        self.commit(branch, weighted(self.chance, {1: 10, 2: 6, 5: 4, self.long // 10: 2, self.long: 1}), merged)
        return f"+refs/heads/{branch}:refs/heads/{branch}"

    def _merge(self, branch):
        others = [name for name in self.branches if name != branch]
        return self._add(branch, self.chance.choice(others) if others else None)

    def _orphan(self, _):
        return self._add(f"b{self._serial}")

    def _fork(self, branch):
        return self._reset(f"b{self._serial}", branch, self.chance.choice([0, 1, 5, self.long // 3]))

    def _force(self, branch):
        return self._reset(branch, branch, self.chance.choice([1, 2, 9]))

    def _reset(self, branch, base, back):
        line = self.branches[base]
        back = min(back, len(line) - 1)
        self.git("update-ref", f"refs/heads/{branch}", f"refs/heads/{base}~{back}")
        self.branches[branch] = line[: len(line) - back]
        if self.chance.random() < 0.8:
            return self._add(branch)
        return f"+refs/heads/{branch}:refs/heads/{branch}"

    def _delete(self, branch):
        if branch == "main":
            return self._add(branch)
        self.git("update-ref", "-d", f"refs/heads/{branch}")
        del self.branches[branch]
        return f":refs/heads/{branch}"

    def _pull_ref(self, branch):
        name = f"refs/pull/{self._serial}/head"
        self.git("update-ref", name, self._recent_commit(branch)[0])
        return name

    def _tag(self, branch):
        name = f"t{self._serial}"
        target, files = self._recent_commit(branch)
        type = weighted(self.chance, TAG_TARGETS)
        if type == "tree":
            target += "^{tree}"
        elif type == "blob" and files:
            target += ":" + self.chance.choice(sorted(files))
        elif type == "tag" and self.annotated_tags:
            target = self.chance.choice(self.annotated_tags)
        if self.chance.random() < 0.6:
            self.git("tag", "-m", name, name, target)
            self.annotated_tags.append(name)
        else:
            self.git("tag", name, target)
        return f"refs/tags/{name}"

    def _recent_commit(self, branch):
        line = self.branches[branch]
        back = self.chance.randrange(min(len(line), 30))
        return f"{branch}~{back}", line[-1 - back]

    def commit(self, branch, count, merged=None):
        """Add commits to a branch. The first of them merges the branch `merged`."""
        line = self.branches.setdefault(branch, [])
        clock_error = 0
        stream = []
        for number in range(count):
            if number == 0 or self.chance.random() < 0.3:  # One committer makes several commits in a row.
                clock_error = self.chance.choice(self.clock_errors)
            self.clock += 60
            stream.append(f"commit refs/heads/{branch}\ncommitter T <t@x> {self.clock - clock_error} +0000\n")
            stream.append(f"data <<.\n{self.clock}\n.\n")
            old = line[-1] if line else {}
            if number == 0 and line:
                stream.append(f"from refs/heads/{branch}^0\n")
            if number == 0 and merged:
                stream.append(f"merge refs/heads/{merged}^0\n")
                new = old | self.branches[merged][-1]
            else:
                new = self._next_files(line)
            stream += [f"D {path}\n" for path in old if path not in new]
            changed = {path: text for path, text in new.items() if old.get(path) != text}
            stream += [f"M 644 inline {path}\ndata {len(text)}\n{text}\n" for path, text in changed.items()]
            line.append(new)
        self.git("fast-import", "--quiet", "--force", input="".join(stream))

    def _next_files(self, line):
        chance = self.chance
        files = dict(line[-1]) if line else {}
        kind = weighted(chance, {"edit": 70, "revert": 10, "squash": 5, "copy": 6, "remove": 5, "nothing": 4})
        if kind == "revert" and line:
            return chance.choice(line[-8:])
        if kind == "squash":
            other_line = chance.choice(list(self.branches.values()))
            return files | other_line[-1] if other_line else files
        if kind == "copy" and files:
            files[self._path()] = files[chance.choice(sorted(files))]
        elif kind == "remove" and files:
            del files[chance.choice(sorted(files))]
        elif kind == "edit":
            for _ in range(chance.randint(1, 4)):
                path = chance.choice(sorted(files)) if files and chance.random() < 0.7 else self._path()
                files[path] = self._text(files.get(path))
        return files

    def _path(self):
        folders = [f"d{self.chance.randrange(3)}" for _ in range(self.chance.randrange(4))]
        return "/".join([*folders, f"f{self.chance.randrange(12)}"])

    def _text(self, old):
        chance = self.chance
        if old and chance.random() < 0.8:
            position = chance.randrange(len(old))
            return old[:position] + chance.randbytes(12).hex() + old[position + chance.randrange(20) :]
        return chance.randbytes(weighted(chance, self.file_sizes) // 2).hex()
