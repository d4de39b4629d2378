"""A botocore that has dropped something which gitwal relies on is refused, before any credential process runs."""

import json
import sys

import pytest
from botocore import credentials, endpoint_provider

from packchain.errors import StoreError

URL = "s3://test/repo"


@pytest.fixture
def process_ran(home, setenv):
    """Sets up a profile with a credential process, and returns a function that tells whether it has run."""
    keys = json.dumps({"Version": 1, "AccessKeyId": "k", "SecretAccessKey": "s"})
    (home / "process").write_text(f"touch {home}/ran; echo '{keys}'")
    (home / "config").write_text(f"[default]\ncredential_process = sh {home}/process\n")
    setenv(AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY=None, AWS_CONFIG_FILE=home / "config")
    return (home / "ran").exists


def refusal(problem):
    advice = "upgrade gitwal, or install an earlier release of botocore"
    return pytest.raises(StoreError, match=rf"^gitwal cannot use botocore [\d.]+, as .*{problem}.*; {advice}$")


def test_the_installed_botocore_has_it_all(process_ran, connect):
    connect(URL)
    assert process_ran()


@pytest.mark.parametrize(
    ("provider", "attribute"),
    [
        (credentials.ProcessProvider, "_popen"),
        (credentials.AssumeRoleProvider, "_prompter"),
        (credentials.AssumeRoleProvider, "_profile_provider_builder"),
        (credentials.AssumeRoleProvider, "cache"),
    ],
)
def test_an_attribute_is_gone(process_ran, connect, monkeypatch, home, provider, attribute):
    (home / ".aws").mkdir()
    original = provider.__init__

    def without_it(self, *arguments, **options):
        original(self, *arguments, **options)
        delattr(self, attribute)

    monkeypatch.setattr(provider, "__init__", without_it)
    with refusal(attribute):
        connect(URL)
    assert not process_ran()


def test_the_builder_of_source_profiles_has_changed(process_ran, connect, monkeypatch):
    builder = credentials.ProfileProviderBuilder
    monkeypatch.delattr(builder, "_create_process_provider")

    def providers(self, profile_name, **_):
        process = credentials.ProcessProvider(profile_name, lambda: self._session.full_config)
        return [self._create_sso_provider(profile_name), process]

    monkeypatch.setattr(builder, "providers", providers)
    with refusal("_create_process_provider"):
        connect(URL)
    assert not process_ran()


def test_a_provider_is_renamed(process_ran, connect, monkeypatch):
    monkeypatch.setattr(credentials.ProcessProvider, "METHOD", "another-name")
    with refusal("custom-process"):
        connect(URL)
    assert not process_ran()


def test_a_class_is_gone(process_ran, connect, monkeypatch):
    monkeypatch.delitem(sys.modules, "packchain.stores.backends.cloud.aws_botocore", raising=False)
    monkeypatch.delattr(credentials, "ProcessProvider")
    with refusal("ProcessProvider"):
        connect(URL)


@pytest.mark.parametrize(
    ("owner", "name"),
    [(endpoint_provider, "EndpointProvider"), (endpoint_provider.EndpointProvider, "resolve_endpoint")],
    ids=["class", "method"],
)
def test_the_endpoint_rules_have_changed(connect, setenv, monkeypatch, owner, name):
    setenv(AWS_ENDPOINT_URL=None, AWS_USE_FIPS_ENDPOINT="true")
    monkeypatch.delattr(owner, name)
    with refusal(name):
        connect(URL)
