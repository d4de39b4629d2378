"""The part of fsspec's own suite that writes nothing to the file system under test."""

import posixpath

import fsspec
import pytest
from fsspec.tests import abstract

from tests.support.users import push_in_process


class Fixtures(abstract.AbstractFixtures):
    """The suite makes its scenarios by writing to the file system. Here they are made in a clone, and pushed."""

    @pytest.fixture
    def push(self, team, local_fs):
        def push(make_scenario):
            repo = team.repo()
            make_scenario(local_fs, posixpath.join, str(repo.path))
            repo.commit({"README": ""})
            push_in_process(team, repo, "main")
            return "source"

        return push

    @pytest.fixture
    def fs(self, request, team):
        for name in request.fixturenames:
            if name.startswith("fs_"):
                request.getfixturevalue(name)  # A file system sees only what was pushed before it was made.
        return fsspec.filesystem("gitwal", remote=team.url)

    @pytest.fixture
    def fs_join(self):
        return posixpath.join

    @pytest.fixture
    def fs_bulk_operations_scenario_0(self, push):
        return push(self._bulk_operations_scenario_0)

    @pytest.fixture
    def fs_glob_edge_cases_files(self, push):
        return push(self._glob_edge_cases_files)

    @pytest.fixture
    def fs_dir_and_file_with_same_name_prefix(self, push):
        return push(self._dir_and_file_with_same_name_prefix)

    @pytest.fixture
    def fs_10_files_with_hashed_names(self, push):
        return push(self._10_files_with_hashed_names)


class TestGet(abstract.AbstractGetTests, Fixtures):
    test_get_directory_recursive = None  # It writes its source in the test itself.
