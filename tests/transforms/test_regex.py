"""Users' patterns run on RE2, and match just what Python's `re` matches."""

import itertools
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.formats.charsets import DAMAGE
from pipeline.transforms.regex import compile_regex
from tests.fuzz.targets import assert_same_as_python

# Among them the Kelvin sign, a long s, an Arabic digit, a combining accent and spaces that only Python knows.
CHARACTERS = [*"aaabbAks_1 \n\n-é\u212aſİ٣²\u0301\x1c\x85\xa0😀\ud800\0", DAMAGE]
ATOMS = [*"aab.ké1 😀\n\ud800", *(f"\\{letter}" for letter in "wWdDsS")]
ATOMS += ["[^a]", "[a-s]", r"[^\W\d]", r"[\s\S]", r"[^\s\S]"]
ANCHORS = ["^", "$", r"\b", r"\B", r"\A", r"\Z"]
REPEATS = ["*", "+", "?", "*?", "+?", "??", "{2}", "{0,2}", "{1,2}?", "{2,}", "{0}"]


def larger_patterns(parts):
    return st.one_of(
        st.lists(parts, min_size=2, max_size=3).map("".join),
        st.builds("(?:{}|{})".format, parts, parts | st.just("")),
        st.builds("(?:{}){}".format, parts, st.sampled_from(REPEATS)),
        st.builds("({}{})".format, st.sampled_from(["?P<>", "?P<>", "?P<>", "", "?i:", "?s:", "?m:"]), parts),
    )


def with_named_groups(flags, body):
    numbers = itertools.count()
    return flags + re.sub("<>", lambda _: f"<g{next(numbers)}>", f"(?P<>{body})")


PATTERNS = st.builds(
    with_named_groups,
    st.sampled_from(["", "", "", "(?i)", "(?m)", "(?s)", "(?a)", "(?ai)", "(?ims)"]),
    st.recursive(st.sampled_from(ATOMS + ANCHORS), larger_patterns, max_leaves=8),
)
TEXTS = st.lists(st.sampled_from(CHARACTERS), max_size=6).map("".join)


@settings(max_examples=300)
@given(PATTERNS, st.lists(TEXTS, min_size=5, max_size=5))
def test_any_pattern_finds_the_same_groups_as_in_python(pattern, texts):
    for text in texts:
        assert_same_as_python(pattern, text)


@pytest.mark.parametrize(
    "pattern",
    [
        r"(?P<x>\w+)",
        r"(?P<x>\d|\s)",
        r"\b(?P<x>.)\B",
        r"(?a)(?P<x>\w*)\b",
        r"(?P<x>\B)",
        r"(?P<x>.*)$",
        r"(?P<x>a)$\n",
        r"(?m)^(?P<x>[^a]?)$",
        r"(?P<x>\S)\Z",
        r"(?i)(?P<x>[ks]|i|É)",
        r"(?x) (?P<x> a {,2} ) (?P<y> b )?  # comment",
    ],
)
def test_where_the_engines_differ_re2_runs_it_and_python_s_meaning_holds(pattern):
    assert compile_regex(pattern, captures=True).why_backtracking is None
    for pair in itertools.product(["", *dict.fromkeys(CHARACTERS)], repeat=2):
        assert_same_as_python(pattern, "".join(pair))


@pytest.mark.parametrize("pattern", [r"^(\w+\s?)+$", r"^(a*)*$", r"\b(\w|\w)+\b$", r"\w*\w*\w*\w*="])
def test_what_python_would_never_finish_is_answered(pattern):
    assert not compile_regex(pattern).search("a" * 100_000 + "é!")


@pytest.mark.parametrize(
    ("pattern", "why"),
    [
        (r"(?<=a)(?P<x>b)", "looks ahead or behind"),
        (r"(?P<x>a)\1", "refers back"),
        (r"(?P<x>a++)", "possessive"),
        (r"(?P<x>(?>a))", "atomic"),
        (r"(?P<x>a{1,1001})", "past 1,000"),
        (r"(?P<x>(a{1,900}){1,900})", "too large"),
        (r"(?P<x>a*)*", "can be empty"),
        (r"(?m:^)(?P<x>b)$", "midway"),
        (r"(?P<x>(?a:\W))", "midway"),
        ("(?P<x>a|" + "".join(map(chr, range(0x4E00, 0x4F00))) + ")", "too many different characters"),
    ],
    ids=range(10),
)
def test_what_re2_cannot_express_still_runs_and_says_why(pattern, why):
    assert why in compile_regex(pattern, captures=True).why_backtracking
    assert_same_as_python(pattern, "aab")
