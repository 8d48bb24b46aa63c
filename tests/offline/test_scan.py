import json
import subprocess
from pathlib import Path

import pytest

from tests.harness.product import COMMAND, environment, sketchpipe, write_config
from tests.harness.scrape import Scrape
from tests.harness.tables import prose, row
from tests.harness.terminal import Terminal

WORKED_CASE = "".join(f'{{"user": {item}}}\n' for item in "23212982522462252")


def test_the_worked_case_comes_out_exactly_from_standard_input(tmp_path):
    scrape = Scrape(
        sketchpipe("scan", write_config(tmp_path), "-", "-o", "prometheus", input=WORKED_CASE).stdout
    )
    assert scrape.value("items", sketch="users") == 17
    assert (scrape.value("distinct"), *scrape.bounds("distinct")) == (8, 8, 8)
    assert (scrape.value("f2"), *scrape.bounds("f2")) == (91, 91, 91)
    assert scrape.by("item", "heavy_hitter") == {"2": 9, "5": 2}


def test_the_table_has_exact_answers_beside_the_estimates_of_several_files(tmp_path):
    path = tmp_path / "case.jsonl"
    path.write_text(WORKED_CASE)
    done = sketchpipe("scan", write_config(tmp_path), path, path, "--exact")
    assert row(done.stdout, "F2") == [364, 364]
    assert row(done.stdout, 2) == [18, 18, "52.9%"]
    assert "That is as uneven as 3.2 equally busy items." in prose(done.stdout)
    assert done.stderr == ""


def test_a_locale_that_lacks_a_character_gets_it_escaped_in_a_table_and_whole_in_json(tmp_path):
    arguments = "scan", write_config(tmp_path), "-"
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    options = {"input": '{"user": "Zoë"}\n' * 2, "env": ascii_only, "encoding": "utf-8"}
    assert row(sketchpipe(*arguments, **options).stdout, "Zo\\xeb") == [2, "100.0%", "#" * 20]
    assert '"Zoë"' in sketchpipe(*arguments, "-o", "json", **options).stdout


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["scan CONFIG -", "scan CONFIG - -o json", "check CONFIG", "init -"])
def test_a_result_that_cannot_be_written_fails_with_one_message(tmp_path, command):
    arguments = [write_config(tmp_path) if word == "CONFIG" else word for word in command.split()]
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [*COMMAND, *arguments],
            input=WORKED_CASE,
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            env=environment(),
        )
    assert done.returncode == 1
    assert done.stderr.endswith("error: the machine has reached a limit: No space left on device\n")


def test_progress_shows_on_a_terminal_and_stays_out_of_the_result(tmp_path):
    path = tmp_path / "case.jsonl"
    path.write_text(WORKED_CASE)
    with Terminal("scan", write_config(tmp_path), path, "-o", "json", stdout=subprocess.PIPE) as terminal:
        assert terminal.finish() == 0
        assert json.load(terminal.process.stdout)["messages"] == 17
    assert "Scanning" in terminal.written
    assert "100%" in terminal.written


def test_every_sliding_window_that_holds_an_event_is_printed(tmp_path):
    sketch = {"name": "s", "type": "distinct", "field": "user", "window": {"size": "2m", "slide": "1m"}}
    config = write_config(tmp_path, [sketch], source={"time": "ts"})
    minutes = (0, 1, 1, 60, 61)
    events = "".join(
        json.dumps({"ts": 1_500_000_000 + 60 * minute, "user": "a"}) + "\n" for minute in minutes
    )
    output = sketchpipe("scan", config, "-", "--every-window", "-o", "json", input=events).stdout
    series = [
        ((one["window_end"] - 1_500_000_000) / 60, one["groups"][0]["items"])
        for one in json.loads(output)["sketches"]
    ]
    assert series == [(1, 1), (2, 3), (3, 2), (61, 1), (62, 2)]


def test_one_of_several_sources_has_to_be_picked(tmp_path):
    sources = [{"topics": name, "sketches": [{"name": name, "type": "f2", "field": "user"}]} for name in "ab"]
    config = write_config(tmp_path, sources=sources)
    assert "--source: 1 for a, 2 for b" in sketchpipe("scan", config, "-", status=2, input="").stderr
    picked = sketchpipe("scan", config, "-", "--source", 2, "-o", "prometheus", input=WORKED_CASE)
    assert Scrape(picked.stdout).by("sketch", "f2") == {"b": 91}


@pytest.mark.parametrize(
    ("window", "file", "message"),
    [("5m", "-", "a file has no Kafka timestamps"), (None, "absent", "no such file")],
)
def test_what_cannot_work_is_refused_at_once(tmp_path, window, file, message):
    config = write_config(tmp_path, [{"name": "s", "type": "f2", "field": "user", "window": window}])
    assert message in sketchpipe("scan", config, file, status=2, input="").stderr


def test_exact_counting_does_not_double_the_skips_in_the_log(tmp_path):
    sketches = [{"name": "gaps", "type": "missing", "field": "n"}]
    done = sketchpipe("scan", write_config(tmp_path, sketches), "-", "--exact", input='{"n": "x"}\n' * 3)
    assert "3 in 3 messages, mainly as not_a_sequence_number: n is not a sequence number" in done.stderr
