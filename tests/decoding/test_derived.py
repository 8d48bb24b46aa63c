"""Tests derived fields: their steps and operators, their arrays, and their mistakes."""

import re
from collections import Counter

import pytest

from pipeline.config.load import parse_config
from pipeline.core.errors import UsageError
from pipeline.state.plan import plan_sketches
from pipeline.transforms.steps import STEPS, Action, StepType
from tests.harness.decoding import Source
from tests.harness.product import sketchpipe

URL = "HTTPS://ann:pw@Shop.Example:8443/a%20b?q=red+shoes&q=gr%C3%BCn&empty=#top"


def applied(steps, *values, member=""):
    return Source(f"d{member}", fields={"d": {"from": "v", "apply": steps}}).read(
        [{"v": value} for value in values]
    )


@pytest.mark.parametrize(
    ("steps", "member", "value", "items"),
    [
        (["trim", "lower"], "", " ÄB\r\n", ["äb"]),
        ("lower", "[]", ["A", 1, True], ["a", "1", "true"]),
        ("url", ".scheme", URL, ["https"]),
        ("url", ".host", URL, ["shop.example"]),
        ("url", ".port", URL, ["8443"]),
        ("url", ".path", URL, ["/a%20b"]),
        ("url", ".query.q", URL, ["grün"]),
        ("url", ".query.empty", URL, [""]),
        ("url", ".fragment", URL, ["top"]),
        ("url", ".host", "http://[2001:DB8::1]:80/", ["2001:db8::1"]),
        ("url", ".path", "http://a.example?x=/y", ["/"]),
        ("url", ".path", "//xmlrpc.php?rsd", ["//xmlrpc.php"]),
        ("url", ".path", "/go?to=http://a.example/b", ["/go"]),
        ("url", ".path", "/a#b?c", ["/a"]),
        ("url", ".path", " /to/http://a.example/b ", ["/to/http://a.example/b"]),
        ("url", ".fragment", "/a#b?c", ["b?c"]),
        ({"split": r"\t"}, "[]", "a\tb", ["a", "b"]),
        ("json", ".a[].b", '{"a":[{"b":1},{"b":2}]}', ["1", "2"]),
        ("json", ".a", {"a": "parsed already"}, ["parsed already"]),
        (["base64", "json"], ".a", "eyJhIjoiPz8_In0", ["???"]),
        ("ip", "", "2001:0DB8:0:0:0:0:0:1", ["2001:db8::1"]),
        ("ip", "", "[fe80::1%eth0]:443", ["fe80::1"]),
        ("ip", "", "192.0.2.1:80", ["192.0.2.1"]),
        (["base64", "ip"], "", "AAAAAAAAAAAAAP//wAACAQ==", ["192.0.2.1"]),
        (["base64", "ip"], "", "OjphYg==", ["58.58.97.98"]),
        ({"subnet": [20, 48]}, "[]", ["10.1.31.9", "2001:db8:1:2::1"], ["10.1.16.0/20", "2001:db8:1::/48"]),
        ({"regex": r"(a)(\d)"}, "", "xa1", ["a"]),
        ({"regex": r"\d+"}, "", "é12", ["12"]),
        ({"regex": r"(x)?(?<n>\d)"}, ".n", "é12", ["1"]),
        ({"regex": r"(?<==)(\w+)"}, "", "a=b", ["b"]),
        ([{"split": ","}, "trim"], "[]", "a, b", ["a", "b"]),
        ({"split": ","}, "[0]", "a, b", ["a"]),
    ],
)
def test_what_a_step_makes(steps, member, value, items):
    read = applied(steps, value, member=member)
    assert (read.items, read.skipped) == (items, {})


@pytest.mark.parametrize("pattern", [r"\d+", r"(\d*)", r"^", r"$", r"\b", r"(?P<n>é)|/", r"(?<=/)\d"])
def test_replace_does_what_python_does(pattern):
    replacement = r"<\g<0>\\>" if "(?P" not in pattern else r"<\g<n>\1>"
    texts = ["/é/17/b2", "", "a\n"]
    expected = [re.sub(pattern, replacement, text) for text in texts]
    assert applied({"replace": [pattern, replacement]}, *texts).items == expected


@pytest.mark.parametrize(
    ("steps", "bad", "cause"),
    [
        ("json", "[" * 5000, "the step json is not JSON"),
        ("base64", "a b!", "is not base64"),
        ("ip", "wAACBw==", "apply base64 first"),
        (["base64", "ip"], "dW5rbm93bi1jbGllbnQtMQ==", "is not an IP address"),
        ({"subnet": 8}, "010.0.0.1", "is not an IP address"),
        ({"replace": ["", "x" * 100]}, "y" * 100, "longer than 8,192"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_step_that_fails_spoils_that_field_of_that_event_alone(steps, bad, cause):
    made = {"field": "v", "where": {"d": {"exists": True}}}
    derived, plain, exists = Source("d", "w", made, fields={"d": {"from": "v", "apply": steps}}).read_each(
        [{"v": bad, "w": 1}, {"w": 2}]
    )
    assert derived.skipped == {"step_failed": 1, "no_item": 1}
    assert cause in derived.causes
    assert (plain.items, exists.items) == (["1", "2"], [])


def test_a_step_runs_once_for_each_distinct_value_and_keeps_types_apart(monkeypatch):
    calls = Counter()
    monkeypatch.setitem(STEPS, "lower", StepType(lambda: Action(lambda text: calls.update([text]) or text)))
    source = Source("d", ["d", "v"], fields={"d": {"from": "v", "apply": "lower"}})
    assert (
        source.read([{"v": value} for value in (1, True, 1.0, "a") * 50]).items
        == ["1", "true", "1", "a"] * 50
    )
    assert calls == {"1": 1, "true": 1, "a": 1}


def test_a_field_made_from_elements_moves_with_them():
    fields = {
        "total": {"product": ["items[].price", "items[].qty", "rate", 100]},
        "owner": {"first_of": ["items[].seller", "$header.shop"], "apply": "lower"},
    }
    items = [{"price": 0.1, "qty": "3", "seller": "ANN"}, {"price": 2, "qty": 1}, {"price": "free", "qty": 1}]
    read = Source(["owner", "total"], fields=fields).read(
        [{"items": items, "rate": 2}], None, [[("shop", b"Bo")]]
    )
    assert (read.items, read.skipped) == (["ann|60", "bo|400"], {"step_failed": 1})


@pytest.mark.parametrize("field", ["a[].b[].x", "r.b[].x", "again.b[].x", "bs[].x", "b.x"])
def test_an_array_moves_together_by_whichever_name_it_is_reached(field):
    fields = {"r": {"from": "a[]"}, "again": {"from": "r"}, "bs": {"from": "r.b"}, "b": {"from": "r.b[]"}}
    source = Source({"field": field, "where": {"a[].b[].y": 1}}, fields=fields)
    assert source.read([{"a": [{"b": [{"x": "in", "y": 1}, {"x": "out", "y": 2}]}]}]).items == ["in"]


@pytest.mark.parametrize("field", ["k.id", "again.id", "id"])
def test_a_path_goes_into_the_key_by_another_name(field):
    fields = {"k": {"from": "$key"}, "again": {"from": "k"}, "id": {"from": "again.id"}}
    assert Source(field, "k", fields=fields).items([{}], [{"id": 7}]) == [["7"], ['{"id": 7}']]


def test_a_malformed_host_is_absent_and_not_cut_short():
    read = applied("url", "http://2001:db8::1/a", "http://[::1/a", "http://a.example:/a", member=".host")
    assert (read.items, read.skipped) == (["a.example"], {"no_item": 2})


def test_the_members_of_each_url_in_an_array_move_together():
    fields = {"links": {"from": "v", "apply": [{"split": " "}, "url"]}}
    read = Source(["links[].host", "links[].path"], fields=fields).read([{"v": "http://a/x?1 http://b"}])
    assert read.items == ["a|/x", "b|/"]


def test_first_of_passes_over_what_is_spoiled_and_reads_keys():
    fields = {"inner": {"from": "m", "apply": "json"}, "who": {"first_of": ["inner.u", "$key.u"]}}
    read = Source("who", fields=fields).read(
        [{"m": '{"u":1}'}, {"m": "x"}, {"m": "x"}], [None, {"u": 2}, None]
    )
    assert (read.items, read.skipped) == (["1", "2"], {"step_failed": 1})


def test_a_large_value_is_not_copied_to_every_element():
    source = Source(["d", "a[]"], fields={"d": {"first_of": ["big", "a[]"]}})
    assert source.read([{"big": "x" * 8000, "a": [None] * 1000}]).items == []
    source = Source("d", fields={"d": {"first_of": ["a[]", "big"]}})
    assert source.read([{"big": "x" * 8000, "a": [None] * 1000}]).skipped == {"too_many_elements": 1000}


def test_a_field_that_a_derived_one_hides_can_still_be_named():
    source = Source("u", "$value.u", fields={"u": {"from": "name"}})
    assert source.items([{"u": "own", "name": "derived"}]) == [["derived"], ["own"]]


@pytest.mark.parametrize(
    ("path", "items"),
    [
        ("l[k=a.b].v", ["1"]),
        ("l[k=7].v", ["3"]),
        ("l[k=true].v", ["4"]),
        ("l[o.p='x y'].v", ["5"]),
        ("l[k=1].v", []),
    ],
)
def test_an_element_is_picked_by_a_member(path, items):
    keys = [{"k": "a.b"}, {"k": "a.b"}, {"k": 7.0}, {"k": True}, {"o": {"p": "x y"}}]
    elements = [None, *(key | {"v": number} for number, key in enumerate(keys, start=1))]
    assert Source(path).read([{"l": elements}, {"l": 3}]).items == items


def test_the_subnet_filter_takes_every_form_of_an_address():
    where = {"$key": {"subnet": ["10.9.9.9/8", "2001:db8::/32"]}}
    inside = [b"10.0.0.1", b"::ffff:10.1.1.1", b"\n\0\0\1", b"2001:db8::1:2:34", b"[2001:DB8::]:80"]
    keys = [*inside, b"11.0.0.1", b"a00::", b"ten", None]
    assert Source({"field": "$value", "where": where}).read(list(range(9)), keys).items == list("01234")


@pytest.mark.parametrize(
    ("field", "event", "advice"),
    [
        ("inner.usr", {"message": '{"user":1}'}, "did you mean inner.user?"),
        ("inner.user", {"mesage": "{}"}, "made from message, which is missing too: did you mean mesage?"),
        ("l[k=b].v", {"l": [{"k": "a", "v": 1}]}, "no element with k=b has it"),
    ],
)
def test_a_field_that_is_never_found_is_explained(field, event, advice, caplog):
    Source(field, fields={"inner": {"from": "message", "apply": "json"}}).read([event])
    assert advice in caplog.text


def config_text(fields, field="a", source=""):
    lines = "".join(f"    {line}\n" for line in fields)
    sketch = f"{{name: s, type: distinct, field: {field}}}"
    return f"name: n\nsources:\n- topics: t\n  fields:\n{lines}  sketches: [{sketch}]\n  {source}"


@pytest.mark.parametrize(
    ("second", "field", "source", "line", "message"),
    [
        ("b: {from: y, apply: lowr}", "a", "", 6, "did you mean lower?"),
        ("b:\n      from: y\n      apply:\n      - ip\n      - subnet: 200", "a", "", 10, "0 to 128"),
        ("b: {from: y, apply: subnet}", "a", "", 6, "{subnet: 24}"),
        ("b: {from: y, apply: {lower: 1}}", "a", "", 6, "takes no argument"),
        ("b: {from: y, apply: {regex: '('}}", "a", "", 6, "not a regular expression"),
        (r"b: {from: y, apply: {replace: [a, '\1']}}", "a", "", 6, "which the pattern lacks"),
        ("b: {from: y, apply: {replace: [(a), $1]}}", "a", "", 6, "not with $"),
        ("b: {from: y, apply: [url, lower]}", "a", "", 6, "derive another field from b."),
        ("b: {form: y}", "a", "", 6, "did you mean from?"),
        ("b: {from: b.c}", "a", "", 6, "hides the message's own b"),
        ("x: {from: a}", "a", "", 5, "so that there is no loop"),
        ("b: {product: [p[], q[]]}", "a", "", 6, "different arrays"),
        ("b: {from: y, apply: url}", "b.pth", "", 7, "did you mean path?"),
        ("b: {from: y, apply: {subnet: 24}}", "a, where: {b: {subnet: 10.0.0.0/8}}", "", 7, "is a network"),
        ("b: {from: x}", "a", "format: csv\n  columns: [x, b]", 6, "hides the message's own b"),
        ("b: {from: y}", "a", "format: csv\n  columns: [x]", 6, "there is no column y"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_mistake_is_told_with_its_line(second, field, source, line, message):
    with pytest.raises(UsageError, match=f"line {line}: .*{re.escape(message)}"):
        parse_config(config_text(["a: {from: x}", second], field, source))


def test_check_warns_of_a_step_that_re2_cannot_run(tmp_path):
    (path := tmp_path / "c.yaml").write_text(config_text(["a: {from: x, apply: [trim, {regex: '(?<=a)b'}]}"]))
    assert (
        "line 5: sources[0].fields.a.apply[1]: this pattern looks ahead" in sketchpipe("check", path).stderr
    )


def test_a_fingerprint_follows_the_definition_and_not_the_name():
    def fingerprint(*fields, field="a"):
        return plan_sketches(parse_config(config_text(fields, field)))[0].fingerprint

    lower = fingerprint("a: {from: x, apply: lower}")
    assert lower == fingerprint("c: {from: y}", "b: {from: x, apply: [lower]}", field="b")
    assert lower not in (fingerprint("a: {from: x, apply: trim}"), fingerprint("a: {from: y, apply: lower}"))
    assert fingerprint("b: {from: x}") == fingerprint()
