"""`make fuzz`: runs each target under atheris in turn, on one core, with caps for each input."""

import argparse
import logging
import multiprocessing
import os
import re
import sys
import time
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import atheris

# libFuzzer's own time-out is by the wall clock, so it is only for an input that never returns.
CPU_SECONDS, WALL_SECONDS = 3, 120
MEMORY_MB = 600


with redirect_stderr(StringIO()), atheris.instrument_imports(include=["pipeline"]):
    from tests.fuzz.targets import TARGETS, source_of, stretched

    # This imports the Avro reader, so that it is instrumented too.
    source_of("avro")


def fuzz(name, folder, seconds):
    """Fuzzes one target. It needs a process of its own, since libFuzzer ends the one that it runs in."""
    with (folder / f"{name}.log").open("wb") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
        os.dup2(log.fileno(), sys.stdout.fileno())
    logging.disable()
    run, seeds = TARGETS[name]
    corpus = folder / name
    corpus.mkdir(exist_ok=True)
    for index, seed in enumerate(seeds):
        run(seed)
        (corpus / f"seed-{index}").write_bytes(seed)

    def run_capped(data):
        data, start = stretched(data), time.process_time()
        try:
            run(data)
            assert time.process_time() - start < CPU_SECONDS, "the input took too long"
        except Exception:
            (folder / f"{name}-failure").write_bytes(data)
            print(f"The input is in {folder / name}-failure", flush=True)
            raise

    flags = {
        "max_total_time": seconds,
        "timeout": WALL_SECONDS,
        "rss_limit_mb": MEMORY_MB,
        "max_len": 400,
        "artifact_prefix": f"{folder / name}-",
        "len_control": 0,
    }
    atheris.Setup([name, str(corpus), *(f"-{key}={value}" for key, value in flags.items())], run_capped)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="all, if none is named")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--folder", type=Path, default=Path("build/fuzz"), help="for inputs and logs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    failures = 0
    for name in options.targets or TARGETS:
        log = options.folder / f"{name}.log"
        child = multiprocessing.get_context("fork").Process(
            target=fuzz, args=(name, options.folder, options.seconds)
        )
        child.start()
        child.join()
        inputs = re.findall(rb"(?m)^#(\d+)", log.read_bytes())
        verdict = f"FAILED, see {log}" if child.exitcode else "ok"
        print(f"{name:10} {int(inputs[-1]) if inputs else 0:>11,} inputs  {verdict}", flush=True)
        failures += bool(child.exitcode)
    return 1 if failures else 0


sys.exit(main())
