import ssl
from pathlib import Path

import pytest

from pipeline.config.load import load_config
from pipeline.core.errors import UsageError
from tests.deploy.certificates import Authority
from tests.deploy.serving import TOKEN, Serving, fetch
from tests.harness.product import sketchpipe, write_config

OPEN, GUARDED = ("/", "/-/healthy", "/-/ready"), ("/metrics", "/api/v1/estimates")
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


def statuses(serving, paths, **options):
    return {fetch(serving.url + path, **options).status for path in paths}


def test_a_token_guards_the_data_and_not_the_probes(tmp_path):
    with Serving(tmp_path, token=TOKEN + "\n") as serving:
        serving.publish([{"user": "a"}])
        assert statuses(serving, OPEN) == {200}
        assert statuses(serving, GUARDED, headers=BEARER) == {200}
        assert fetch(serving.url + "/metrics").headers["WWW-Authenticate"].startswith("Bearer")
        for wrong in ("", "Bearer", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}é"):
            assert statuses(serving, GUARDED, headers={"Authorization": wrong}) == {401}
        assert b"shop" not in fetch(serving.url + "/").body


def test_tls_serves_no_plain_http(tmp_path, authority):
    with Serving(tmp_path, tls=authority.issue("server")) as serving:
        assert serving.url.startswith("https://")
        with pytest.raises(ConnectionError):
            fetch(serving.url + "/metrics")
        assert fetch(serving.url + "/metrics", tls=authority.client()).status == 200


def test_client_certificate_and_token_are_both_needed_but_not_by_probes(tmp_path, authority):
    tls = authority.issue("server") | {"client_ca_file": authority.cert_file}
    known = authority.client(authority.issue("prometheus"))
    stranger = authority.client(Authority(tmp_path, "other").issue("stranger"))
    with Serving(tmp_path, tls=tls, token=TOKEN) as serving:
        serving.publish([{"user": "a"}])
        assert statuses(serving, OPEN, tls=authority.client()) == {200}
        assert statuses(serving, GUARDED, tls=authority.client(), headers=BEARER) == {403}
        assert statuses(serving, GUARDED, tls=known) == {401}
        assert statuses(serving, GUARDED, tls=known, headers=BEARER) == {200}
        with pytest.raises((ssl.SSLError, ConnectionError)):
            fetch(serving.url + "/metrics", BEARER, stranger)


def test_a_renewed_certificate_is_taken_up_and_a_broken_one_is_not(tmp_path, authority, caplog):
    files = authority.issue("server")
    with Serving(tmp_path, tls=files) as serving:
        Path(files["key_file"]).write_text("half written")
        assert statuses(serving, OPEN[:2], tls=authority.client()) == {200}
        assert caplog.text.count("keeping the old TLS certificate") == 1
        successor = Authority(tmp_path, "successor")
        successor.issue("server")
        assert statuses(serving, OPEN[:2], tls=successor.client()) == {200}


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"tls": {"cert_file": "a"}}, "metrics.tls.key_file: is required"),
        ({"tls": {"key_file": "a"}}, "metrics.tls.cert_file: is required"),
        ({"tls": {"client_ca_file": "a"}}, "metrics.tls.cert_file: is required"),
        ({"tls": {"cert_file": "a", "key_file": "b", "client_ca_file": None}}, "client_ca_file: is blank"),
        ({"tls": None}, "metrics.tls: is blank"),
        ({"token": None}, "metrics.token: is blank"),
        ({"token": "${SKETCHPIPE_UNSET:-}"}, "metrics.token: is blank"),
        ({"token": "hunter2"}, "metrics.token: use at least 16"),
    ],
)
def test_half_a_set_up_is_an_error(tmp_path, metrics, message):
    with pytest.raises(UsageError, match=rf"line \d+: .*{message}") as error:
        load_config(write_config(tmp_path, metrics=metrics))
    assert "hunter2" not in str(error.value)


def test_unusable_files_are_named(tmp_path, authority):
    good = authority.issue("server")
    for tls, message in (
        (good | {"key_file": authority.issue("other")["key_file"]}, "its own key"),
        (authority.issue("locked", password=b"secret"), "not encrypted"),
        (good | {"client_ca_file": good["key_file"]}, "client_ca_file: .* holds no certificate"),
    ):
        with pytest.raises(UsageError, match=message):
            Serving(tmp_path, tls=tls)


def test_run_stops_at_a_missing_certificate(tmp_path, kafka):
    tls = {"cert_file": str(tmp_path / "absent.crt"), "key_file": str(tmp_path / "absent.key")}
    config = write_config(tmp_path, address=kafka.address, metrics={"listen": "127.0.0.1:0", "tls": tls})
    assert "metrics.tls.cert_file: cannot read" in sketchpipe("run", config, status=2).stderr


def test_the_token_is_a_secret(tmp_path):
    config = load_config(write_config(tmp_path, metrics={"token": TOKEN}))
    assert TOKEN in config.secrets
    assert TOKEN not in repr(config)
