"""Tests which events a `where` lets pass, and how a wrong one is explained."""

import pytest

from pipeline.core.errors import UsageError
from tests.harness.streams import tally

EVENTS = [
    {"id": "a", "status": 500, "country": "NO", "path": "/api/cart", "bot": True, "tags": ["x", "y"], "n": 1},
    {"id": "b", "status": "500", "country": "DE", "path": "/about", "bot": False, "tags": ["y"], "n": 2},
    {"id": "c", "status": 200.0, "country": "", "path": "/API", "bot": "true", "tags": [], "n": 2**53 + 1},
    {"id": "d", "status": "broken", "country": None, "zip": "010", "version": "1.10", "n": 2**53},
    {"id": "e", "status": {"code": 503}, "zip": 10, "version": 1.1, "any": 1, "n": -3},
]


@pytest.mark.parametrize(
    ("where", "passing"),
    [
        ("{status: 500}", "ab"),
        ("{status: '500'}", "ab"),
        ("{status: 200}", "c"),
        ("{status: 5e2}", "ab"),
        ("{status.code: 503}", "e"),
        ("{country: NO}", "a"),
        ("{country: ''}", "c"),
        ("{country: null}", "de"),
        ("{zip: 010}", "d"),
        ("{version: 1.10}", "de"),
        ("{version: '1.10'}", "d"),
        ("{bot: True}", "ac"),
        ("{bot: false}", "b"),
        ("{bot: 1}", ""),
        ("{bot: {not: true}}", "bde"),
        ("{country: [NO, DE]}", "ab"),
        ("{country: {in: [DE, null]}}", "bde"),
        ("{country: {not: {in: [NO, DE]}}}", "cde"),
        ("{not: {country: NO, status: 500}}", "bcde"),
        ("{status: {gte: 500}}", "ab"),
        ("{status: {gt: 500}}", ""),
        ("{status: {gt: 199.5, lte: 200}}", "c"),
        ("{status: {lt: 1000}}", "abc"),
        ("{n: {lt: 1.5}}", "ae"),
        ("{n: {gt: 9007199254740992}}", "c"),
        ("{path: {prefix: /a}}", "ab"),
        ("{path: {prefix: [/api, /API]}}", "ac"),
        ("{path: {prefix: ''}}", "abc"),
        ("{path: {regex: '(?i)api'}}", "ac"),
        ("{status: {regex: '^5\\d\\d$'}}", "ab"),
        ("{country: {exists: true}}", "abc"),
        ("{status: {exists: true}}", "abcde"),
        ("{path: {exists: false}}", "de"),
        ("{any: [{country: DE}, {status: 200, bot: true}]}", "bc"),
        ("{any: [{id: a}, {id: e}], status: 500}", "a"),
        ("{$value.any: 1}", "e"),
        ("{tags[]: y}", "ab"),
        ("{tags[]: {not: x}}", "bcde"),
        ("{tags[0]: y}", "b"),
        ("{$topic: events, $partition: 0, id: a}", "a"),
    ],
)
def test_a_filter_passes_the_same_events_in_any_batch(where, passing):
    keys = f"field: id, where: {where}"
    together, apart = tally(keys, EVENTS), tally(keys, [])
    for event in EVENTS:
        apart.feed([event])
    assert together.counts() == apart.counts() == dict.fromkeys(passing, 1)
    assert together.skipped() == {}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("status >= 500", "write fields with their conditions"),
        ("{status: {gtee: 500}}", "gtee is not an operator; did you mean gte"),
        ("{user: {id: 5}}", "write user.id"),
        ("{status: {gt: high}}", "compares numbers"),
        ("{path: {regex: '('}}", "not a regular expression"),
        ("{path: {exists: maybe}}", "true or false"),
        ("{any: {a: 1}}", "list of alternatives"),
        ("{a: []}", "give a value"),
    ],
)
def test_a_wrong_filter_is_explained(where, message):
    with pytest.raises(UsageError, match=f"where: .*{message}"):
        tally(f"field: id, where: {where}", [])
