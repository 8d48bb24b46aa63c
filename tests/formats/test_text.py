"""Tests the text format: bare values, patterns, and an access log."""

import gzip
from collections import Counter

import pytest

from tests.harness.decoding import Source

LINE = b'10.0.0.1 - ann [17/May/2015:10:05:03 +0200] "GET /a?b=\\"c HTTP/1.1" 404 - "-" "curl \\"8\\""'


def access_log(*fields, **keys):
    return Source(*fields, format="text", pattern="combined", **keys)


def test_a_bare_value_is_the_text_without_its_line_end():
    read = Source("$value", format="text").read([b" a ", b"b\r\n", b"", None, "ë".encode("utf-16"), b"\xeb"])
    assert (read.items, read.skipped) == ([" a ", "b", "", "ë"], {"tombstone": 1, "invalid_encoding": 1})


@pytest.mark.parametrize(
    "pattern", [r"user=(?P<user>\S+)(?: n=(?P<n>\d+))?", r"(?<=user=)(?<user>\S+)( n=(?<n>\d+))?"]
)
def test_named_groups_are_fields_and_a_bare_value_needs_no_match(pattern):
    user, n, value = Source("user", "n", "$value", format="text", pattern=pattern).read_each(
        [b"\xff user=ann n=1", b"user=bob", b"nobody"]
    )
    assert (user.items, n.items, value.items) == (["ann", "bob"], ["1"], ["user=bob", "nobody"])
    assert user.skipped == {"no_match": 1}


def test_a_code_page_is_read_through_encoding():
    assert Source("$value", format="text", encoding="cp1251").items(["Юля".encode("cp1251")]) == [["Юля"]]


def test_the_access_log_s_fields_and_time_are_ready_made():
    expected = {"client": "10.0.0.1", "ident": None, "user": "ann", "method": "GET", "path": '/a?b=\\"c'}
    expected |= {"protocol": "HTTP/1.1", "status": "404", "bytes": "0", "referrer": None}
    expected |= {"user_agent": 'curl \\"8\\"'}
    assert access_log(*expected).items([LINE]) == [[item] if item else [] for item in expected.values()]
    assert access_log({"field": "client", "window": "1m"}, time="time").read([LINE]).times == [
        1_431_849_903_000
    ]


@pytest.mark.parametrize(
    "rest", [b'"GET / HTTP/1.0" 200 5', b'"-" 408 0 "-" "-"', b'"\\x16\\x03 a b c" 400 0 "-" "-" "forwarded"']
)
def test_the_common_format_broken_requests_and_added_fields_still_count(rest):
    assert access_log("client").items([b"::1 - - [17/May/2015:10:05:03 +0000] " + rest]) == [["::1"]]


def test_a_real_access_log_gives_the_known_counts_and_its_damaged_line_loses_only_the_agent(test_data):
    lines = gzip.decompress((test_data / "apache-access" / "access.log.gz").read_bytes()).splitlines()
    source = access_log("client", "path", "user_agent")
    clients, paths, _ = map(Counter, source.items(lines))
    for counts, moments in ((clients, [1753, 10_000, 741_928]), (paths, [1498, 10_000, 2_356_722])):
        assert [sum(count**k for count in counts.values()) for k in range(3)] == moments
    client, _, agent = source.read_each([lines[8898]])
    assert (len(client.items), agent.skipped) == (1, {"no_item": 1})
