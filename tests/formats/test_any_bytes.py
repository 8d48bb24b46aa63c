"""No bytes in a value, key or header stop the counting, spoil a scrape, or touch another sketch."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client import generate_latest

from pipeline.answering.reporter import Reporter
from pipeline.answering.views import view_of_state
from pipeline.rendering.report_json import report_json
from pipeline.rendering.report_metrics import ReportCollector
from pipeline.rendering.tables import report_lines
from pipeline.state.plan import plan_sketches
from tests.harness.decoding import Source, batch_of
from tests.harness.protos import message, message_class, proto_file
from tests.harness.registry import LoopbackRegistry
from tests.harness.scrape import Scrape
from tests.harness.streams import counter_for

NOW = 1_700_000_000_000
NASTY = '\x1b[2J"\\\n[bold]<b>é'
FIELDS = ["user", "tags[]", "$value", "$key", "$key.user", "$header.h"]
SKETCHES = [
    *({"type": "heavy_hitters", "field": field} for field in FIELDS),
    {"field": "$topic", "where": {"user": None}},
    {"type": "f2", "field": "user", "group_by": ["$key", "$header.h"], "weight": "n", "window": "1h"},
]
Event = message_class(
    "E", proto_file("e.proto", message("E", user="string", tags="repeated string", n="int64"))
)
AVRO_TYPES = {"user": ["null", "string"], "tags": {"type": "array", "items": "string"}, "n": "long"}
AVRO = {"type": "record", "name": "E", "fields": [{"name": n, "type": t} for n, t in AVRO_TYPES.items()]}
EVENT = {"user": NASTY, "tags": ["a", "b"], "n": NOW // 1000}
SPLINTERS = [
    b"\xff",
    b"\0",
    b"\\ud800",
    b"NaN",
    b"1e999",
    b"9" * 30,
    b"[",
    b'"',
    b"\\",
    b"\n",
    b"\xef\xbb\xbf",
]


class Case:
    def __init__(self, name, registry):
        keys = {"format": name, "registry": registry.url, "time": "n"}
        if name == "avro":
            self.good = [registry.avro(AVRO)(EVENT)]
        elif name == "protobuf":
            self.good = [registry.protobuf(Event)(Event(**EVENT))]
        elif name == "text":
            keys["pattern"] = r"(?s)(?P<n>\d+) (?P<tags>\S+) (?P<user>.*)"
            self.good = [f"{NOW // 1000} a {NASTY}".encode(encoding) for encoding in ("utf-8", "utf-16")]
        else:
            self.good = batch_of([EVENT, [EVENT, 7], NASTY]).values()
            self.good += [b"\0\0\0\0\1" + self.good[0], self.good[0].decode().encode("utf-16")]
        self.together = Source(*SKETCHES, **keys)
        self.alone = [Source(sketch, **keys) for sketch in SKETCHES]

    def messages(self):
        def damaged(good, at, length, splinter):
            return good[: at % len(good)] + splinter + good[at % len(good) + length :]

        good = st.sampled_from(self.good)
        splinters = st.sampled_from(SPLINTERS) | st.binary(max_size=3)
        near = st.builds(damaged, good, st.integers(0, 200), st.integers(0, 3), splinters)
        payloads = near | good | st.binary(max_size=30) | st.none()
        names = st.sampled_from(["h", "__value_schema_id", "__key_schema_id"])
        return st.lists(
            st.tuples(payloads, payloads, st.lists(st.tuples(names, payloads), max_size=1)),
            min_size=1,
            max_size=8,
        )


@pytest.fixture(scope="module", params=["json", "text", "avro", "protobuf"])
def case(request):
    with LoopbackRegistry() as registry:
        yield Case(request.param, registry)


@settings(max_examples=60)
@given(st.data())
def test_any_bytes_are_counted_or_skipped_and_every_output_stays_sound(case, data):
    messages = [*data.draw(case.messages()), (case.good[0], None, [])]
    batch = batch_of(*zip(*messages, strict=True))
    plans = plan_sketches(case.together.config)
    plans = [replace(plan, by_stream_clock=True) for plan in plans]
    counter = counter_for(case.together.config, plans, batch.partition, [case.together.decoder])
    counter.feed(batch, NOW)
    state = counter.flushed_state()
    report = Reporter("test", plans, all_topics=True).report([view_of_state(state)], NOW)

    scrape = Scrape(generate_latest(ReportCollector(report)).decode())
    series = [(sample.name, *sorted(sample.labels.items())) for sample in scrape.samples]
    assert len(set(series)) == len(series)
    assert scrape.total("messages_total") == len(messages)
    assert scrape.value("items", sketch="s0") >= 1
    table = "\n".join(report_lines(report))
    assert "\x1b[2J" not in table + scrape.text + report_json(report).decode()
    assert "[bold]" in table


@settings(max_examples=60)
@given(st.data())
def test_what_a_sketch_counts_depends_on_neither_its_neighbours_nor_the_batches(case, data):
    messages = data.draw(case.messages())
    together = case.together.items(*zip(*messages, strict=True))
    for source, items in zip(case.alone, together, strict=True):
        singly = [source.read([value], [key], [headers]).items for value, key, headers in messages]
        assert [item for of_message in singly for item in of_message] == items
