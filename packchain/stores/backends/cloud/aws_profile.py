"""The profiles of `~/.aws/config` and `~/.aws/credentials`, read as the AWS CLI reads them."""

import re

from packchain.errors import AccessDenied
from packchain.text import printable

from .settings import Section, Setting, from_environment, read_ini, variable

_PROFILE_VARIABLES = ("AWS_PROFILE", "AWS_DEFAULT_PROFILE")


class Profile:
    """One profile, merged from both files. Where both have a setting, the credentials file wins."""

    def __init__(self, name: Setting, *, is_explicit: bool = False) -> None:
        """Read the profile. Raises `AccessDenied` if neither file has it, unless it is `default`."""
        self.name = name.value
        self.is_explicit = is_explicit
        """Whether the remote's own options name it. It then outranks credentials in the environment."""
        self.config_path = variable("AWS_CONFIG_FILE") or "~/.aws/config"
        self.credentials_path = variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials"
        self._config_file = {_plain_heading(heading): values for heading, values in read_ini(self.config_path).items()}
        self._credentials_file = read_ini(self.credentials_path)

        config = self._config_file.get(f"profile {self.name}")
        credentials = self._credentials_file.get(self.name)
        if config is None and self.name == "default":
            config = self._config_file.get("default", {})
        if config is None and credentials is None:
            raise self._not_found(name.source)
        self.credentials: Section = credentials or {}
        """What the credentials file alone says."""
        self.settings: Section = (config or {}) | self.credentials

    @classmethod
    def chosen(cls, option: Setting | None) -> "Profile":
        """The profile that the remote's option names, or else the environment's, or else `default`."""
        name = option or from_environment(*_PROFILE_VARIABLES) or Setting("default", "the default")
        return cls(name, is_explicit=option is not None)

    def get(self, key: str) -> Setting | None:
        """A setting, unless it is absent or empty."""
        value = self.settings.get(key)
        return Setting(value, f"{key} of {self.describe(key)}") if value else None

    def get_for_s3(self, key: str) -> Setting | None:
        """One of the indented settings beneath `s3 =`."""
        value = _nested(self.settings, "s3").get(key)
        return Setting(value, f"s3.{key} of {self.describe('s3')}") if value else None

    def s3_service_endpoint(self) -> Setting | None:
        """The endpoint for S3 in the `[services NAME]` section that the profile names."""
        heading = f"services {self.settings.get('services')}"
        value = _nested(self._config_file.get(heading, {}), "s3").get("endpoint_url")
        return Setting(value, printable(f"[{heading}] in {self.config_path}")) if value else None

    def has_any(self, *keys: str) -> bool:
        return any(key in self.settings for key in keys)

    def base_profile(self) -> "Profile":
        """The profile that signs in first: the end of a role's chain of `source_profile`, or else this one."""
        profile = self
        seen = {self.name}
        while profile.has_any("role_arn") and not profile.has_any("web_identity_token_file"):
            source = profile.get("source_profile")
            if source is None or source.value in seen:
                break
            seen.add(source.value)
            profile = Profile(source)
            if profile.has_any("aws_access_key_id"):
                break  # In a source profile, keys outrank a further role.
        return profile

    def describe(self, key: str) -> str:
        """Name the profile, and the file in which it has this setting."""
        path = self.credentials_path if key in self.credentials else self.config_path
        return printable(f"the profile '{self.name}' in {path}")

    def cli_command(self, words: str) -> str:
        """An `aws` command for the user to run, in backticks, that acts on this profile."""
        if self.name == "default" and not variable(*_PROFILE_VARIABLES):
            return f"`aws {words}`"
        import shlex

        return f"`aws {words} --profile {shlex.quote(printable(self.name))}`"

    def _not_found(self, named_by: str) -> AccessDenied:
        # The two files spell their headings differently, which is easily mixed up.
        if self.name in self._config_file:
            advice = f"write its heading in {self.config_path} as [profile {self.name}]"
        elif f"profile {self.name}" in self._credentials_file:
            advice = f"write its heading in {self.credentials_path} as [{self.name}]"
        else:
            advice = f"correct {named_by}, or run {self.cli_command('configure')}"
        files = f"{self.config_path} or {self.credentials_path}"
        return AccessDenied(printable(f"there is no AWS profile '{self.name}' in {files}; {advice}"))


def _plain_heading(heading: str) -> str:
    """A section's heading without quotes or extra spaces, as `[profile "my work"]` is also valid."""
    return " ".join(re.sub("[\"']", "", heading).split())


def _nested(section: Section, name: str) -> Section:
    """The indented `key = value` lines beneath `name =`."""
    nested = {}
    for line in section.get(name, "").splitlines():
        key, _, value = line.partition("=")
        nested[key.strip()] = value.strip()
    return nested
