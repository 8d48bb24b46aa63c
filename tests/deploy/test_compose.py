"""The Compose file, with its services run as plain processes."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from pipeline.config.load import load_config
from tests.deploy.files import CONFIG_PATH, DEPLOY, PANELS, RULES, interpolate, on_loopback
from tests.deploy.prometheus import running_prometheus
from tests.harness.broker import QUICK_SETTINGS, QUICK_START, Node, free_port
from tests.harness.product import environment
from tests.harness.waiting import PATIENCE_SECONDS, wait_for

FOLDER = DEPLOY / "compose"


def services(**variables):
    text = (FOLDER / "compose.yaml").read_text()
    text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: variables.get(match[1], match[2]), text)
    return yaml.safe_load(text)["services"]


def on_host(service, path):
    """The file that a container sees at `path`."""
    for source, target, _ in (volume.split(":") for volume in service["volumes"]):
        if Path(path).is_relative_to(target):
            return FOLDER / source / Path(path).relative_to(target)
    raise AssertionError(f"nothing is mounted at {path}")


def test_it_fits_the_schema_and_publishes_on_loopback_only():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, FOLDER / "compose.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    ports = [port for service in services().values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    build = services()["worker"]["build"]
    assert (FOLDER / build["context"] / build["dockerfile"]).samefile(DEPLOY / "Dockerfile")


def test_grafana_finds_its_dashboards_and_prometheus():
    grafana, prometheus = services()["grafana"], services()["prometheus"]

    def provisioned(kind):
        (path,) = on_host(grafana, f"/etc/grafana/provisioning/{kind}").iterdir()
        return yaml.safe_load(path.read_text())

    (provider,) = provisioned("dashboards")["providers"]
    home = on_host(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert home in on_host(grafana, provider["options"]["path"]).iterdir()
    (source,) = provisioned("datasources")["datasources"]
    assert source["url"] == f"http://prometheus:{prometheus['ports'][0].split(':')[-1]}"
    scraping = yaml.safe_load(on_host(prometheus, "/etc/prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]


def test_the_variables_point_it_at_another_topic(monkeypatch):
    worker = services(KAFKA_BROKERS="broker:9092", TOPIC="orders", FIELD="customer.id")["worker"]
    for name, value in worker["environment"].items():
        monkeypatch.setenv(name, value)
    config = load_config(on_host(worker, CONFIG_PATH))
    (source,) = config.sources
    assert (config.kafka["bootstrap.servers"], source.topics) == ("broker:9092", ("orders",))
    assert config.state_topic == "sketches-of-orders-sketchpipe-state"
    assert {sketch.field[0].text for sketch in source.sketches} == {"customer.id"}


def test_clicks_reach_the_dashboards(kafka_jars, program, start, tmp_path):
    compose = services()
    ports = {port: free_port() for port in ("19092", "9092", "9093")}

    def local(text):
        return re.sub(r"[\w.]*:(19092|9092|9093)", lambda match: f"127.0.0.1:{ports[match[1]]}", text)

    def clicks(name):
        _, script, *arguments = compose[name]["entrypoint"]
        return [sys.executable, on_host(compose[name], script), *map(local, arguments)]

    settings = {
        key.removeprefix("KAFKA_").lower().replace("_", "."): local(value)
        for key, value in compose["kafka"]["environment"].items()
    }
    broker = Node(tmp_path / "kafka", QUICK_SETTINGS | settings, QUICK_START)
    with ExitStack() as stack:
        broker.start()
        stack.callback(broker.kill)
        # The first waits for the broker; the second is a second `up`.
        for _ in range(2):
            subprocess.run(clicks("topic"), env=environment(), check=True, timeout=2 * PATIENCE_SECONDS)

        scraping = yaml.safe_load(
            on_host(compose["prometheus"], "/etc/prometheus/prometheus.yml").read_text()
        )
        (job,) = scraping["scrape_configs"]
        (discovery,) = job.pop("dns_sd_configs")
        running = []
        for service in map(compose.get, discovery["names"]):
            assert service["command"][-1] == f"0.0.0.0:{discovery['port']}"
            config = Path(shutil.copy(on_host(service, CONFIG_PATH), tmp_path))
            variables = {key: local(value) for key, value in service["environment"].items()}
            for _ in range(service.get("deploy", {}).get("replicas", 1)):
                running.append(start(config, *on_loopback(service["command"]), env=variables))
        # With `start: latest`, a window is complete only if no click came before the workers began.
        for one in running:
            wait_for(lambda one=one: one.get("/-/ready")[0] == 200, "the service to be ready")
        traffic = stack.enter_context(subprocess.Popen(clicks("traffic"), env=environment()))
        stack.callback(traffic.kill)
        job["static_configs"] = [{"targets": [urlsplit(one.url).netloc for one in running]}]
        scraping["rule_files"] = [str(on_host(compose["prometheus"], one)) for one in scraping["rule_files"]]
        prometheus = stack.enter_context(running_prometheus(program, tmp_path, scraping))

        checks = [("Workers", "", "== 2"), ("Complete", "", "== 1"), ("Throughput", "", "> 0")]
        sketches = yaml.safe_load(config.read_text())["sources"][0]["sketches"]
        checks += [("With its bounds", sketch["name"], "> 100") for sketch in sketches]
        for title, sketch, condition in checks:
            query = interpolate(
                PANELS[title]["targets"][0]["expr"], pipeline="sketches-of-clicks", row_sketch=sketch
            )
            prometheus.await_true(f"({query}) {condition}")
        assert sum(len(group["rules"]) for group in prometheus.api("rules")["groups"]) == len(RULES)


def test_promtool_accepts_the_scrape_config(program):
    command = [program("promtool"), "check", "config", "--syntax-only", FOLDER / "prometheus.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
