"""Logins that need more than passing properties on, and how to try their settings without logging in."""

import re
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pipeline.core.errors import OptionError
from pipeline.kafka.settings import Properties

_MECHANISM_KEYS = ("sasl.mechanism", "sasl.mechanisms")
_OPTIONS = "sasl.oauthbearer.config"
_METHOD = "sasl.oauthbearer.method"
_IDENTITY = "sasl.oauthbearer.metadata.authentication.type"
# AWS_MSK_IAM is the name that Java clients use. On the wire it is OAUTHBEARER, with a token from
# Amazon's signer.
_MSK_IAM, _MSK_SIGNER = "AWS_MSK_IAM", "aws_msk_iam_sasl_signer"


def with_login(properties: Properties) -> dict[str, Any]:
    """Returns the properties for a client that is to connect, with a source of tokens if MSK needs one."""
    key, mechanism = _mechanism(properties)
    if mechanism != _MSK_IAM:
        return dict(properties)
    region, signer = _options(properties)["region"], import_module(_MSK_SIGNER).MSKAuthTokenProvider

    def token(_: str) -> tuple[str, float]:
        text, expires_ms = signer.generate_auth_token(region)
        return text, expires_ms / 1000

    return {**properties, key: "OAUTHBEARER", "oauth_cb": token}


def without_login(properties: Properties) -> Properties:
    """Returns properties that the client checks just as it would these, but with which it contacts nothing.

    A client begins to fetch its token or ticket as soon as it is made, even with no broker to go to.
    """
    offline = {key: value for key, value in properties.items() if key != "bootstrap.servers"}
    # 0 turns kinit off.
    offline["sasl.kerberos.min.time.before.relogin"] = "0"
    key, mechanism = _mechanism(properties)
    if mechanism == _MSK_IAM:
        _require(properties, key, ["region"], _MSK_SIGNER, "aws-msk-iam-sasl-signer-python")
        offline[key] = mechanism = "OAUTHBEARER"
    if properties.get(_IDENTITY, "").lower() == "aws_iam":
        if properties.get(_METHOD) != "oidc":
            raise OptionError(_IDENTITY, f"also needs {_METHOD}: oidc")
        _require(properties, _IDENTITY, ["region", "audience"], "boto3", "'confluent-kafka[oauthbearer-aws]'")
        # On seeing these, the Python client looks for AWS credentials, whatever the protocol.
        del offline[_IDENTITY], offline[_METHOD]
    protocol = properties.get("security.protocol", "").lower()
    if mechanism == "OAUTHBEARER" and protocol.startswith("sasl_"):
        # The OAuth properties are checked under any protocol, but only SASL acts on them.
        offline["security.protocol"] = protocol.removeprefix("sasl_")
    return offline


def _mechanism(properties: Properties) -> tuple[str, str]:
    """Returns the key under which the SASL mechanism is given, and its value."""
    given = [key for key in _MECHANISM_KEYS if key in properties]
    if len(given) > 1:
        raise OptionError(given[1], f"is another name of {given[0]}; keep one of the two")
    # The client ignores spaces before a value.
    return (given[0], properties[given[0]].lstrip()) if given else (_MECHANISM_KEYS[0], "GSSAPI")


def _options(properties: Properties) -> dict[str, str]:
    return dict(re.findall(r"(\w+)=([^,\s]+)", properties.get(_OPTIONS, "")))


def _require(properties: Properties, key: str, options: list[str], module: str, package: str) -> None:
    if not _options(properties).keys() >= set(options):
        raise OptionError(key, f"also needs {_OPTIONS}: {','.join(f'{name}=...' for name in options)}")
    if find_spec(module) is None:
        raise OptionError(key, f"needs a package; install it with: pip install {package}")
