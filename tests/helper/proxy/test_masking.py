import pytest

from gitwal_helper.proxy.log import MAX_ENTRY, sanitise
from gitwal_helper.proxy.masking import mask, mask_address


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:pw@host/a", "https://***@host/a"),
        ("https://ghp_abc@host", "https://***@host"),
        ("https://me:p@ss@host:8080/a@b", "https://***@host:8080/a@b"),
        ("s3://KEY:se/cr+et@bucket/a", "s3://***@bucket/a"),
        ("gitwal://s3://a:b@bucket,ftp://c:d@host", "gitwal://s3://***@bucket,ftp://***@host"),
        ("Authorization: Basic YTpi\nnext", "Authorization: ***\nnext"),
        ("option push-option proxy-authorization:x y", "option push-option proxy-authorization:***"),
        ("Set-Cookie: a=b; c=d", "Set-Cookie: ***"),
        ('{"access_token": "abc"}', '{"access_token": ***'),
        ("sent Bearer eyJhbGc.e30.c2ln twice", "sent Bearer *** twice"),
        ("sent Basic YWxpY2U6cHc= twice", "sent Basic *** twice"),
        ("https://h/p?access_token=abc&page=2", "https://h/p?access_token=***&page=2"),
        ("?X-Amz-Credential=a%2Fb&X-Amz-Signature=f0", "?X-Amz-Credential=***&X-Amz-Signature=***"),
        ("az://c/p?sv=2024&sig=a%3D", "az://c/p?sv=2024&sig=***"),
        ("uri=https://h/p?key=abc\0rest", "uri=https://h/p?key=***\0rest"),
        ('option push-option password="a b" c', "option push-option password=*** c"),
    ],
)
def test_credentials_are_masked(text, expected):
    assert mask(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "push refs/heads/fix-token:refs/heads/fix-token",
        "push main@{1}:refs/heads/a@b",
        "https://host:8080/@scope/repo?region=eu&author=me",
        "http://[::1]:80/a@b",
        "symref=HEAD:refs/heads/main object-format=sha1 agent=git/2.39.5",
        "remote: basic authentication is off",
    ],
)
def test_ordinary_text_is_left_alone(text):
    assert mask(text) == text


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("me:pw@host/a", "***@host/a"),
        ("https://me:two words@host/a?token=t", "https://***@host/a?token=***"),
        ("gitwal:///srv/a@b", "gitwal:///srv/a@b"),
    ],
)
def test_addresses_are_masked_with_or_without_a_scheme(address, expected):
    assert mask_address(address) == expected


def test_a_long_entry_is_masked_before_it_is_cut():
    entry = sanitise("." * (MAX_ENTRY - 15) + "https://opensesame@host/" + "a" * 100)
    assert "open" not in entry
    assert entry.endswith("more characters)")


def test_escapes_and_stray_bytes_are_spelled_out():
    assert sanitise("\x1b]0;é\x07\r\n\udcff\u202e") == r"\x1b]0;é\x07\x0d\x0a\xff\xe2\x80\xae"
