"""IP addresses and networks, for the steps `ip` and `subnet` and for the filter `subnet`."""

import re
from collections.abc import Callable, Iterable
from ipaddress import IPv6Address, ip_network
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

_IPV4_IN_IPV6 = bytes(10) + b"\xff\xff"
_PRINTABLE = re.compile(rb"[ -~]*\s*")
_WITH_PORT = re.compile(r"\[([^\]]*)\](?::\d+)?|([\d.]+):\d+")


def packed_address(value: str | bytes) -> bytes | None:
    """Its 4 or 16 bytes. A port and an interface are dropped, and ::ffff:192.0.2.1 is 192.0.2.1."""
    if isinstance(value, str):
        packed = _from_text(value)
    elif len(value) == 4 or (len(value) == 16 and not _PRINTABLE.fullmatch(value)):
        packed = value
    else:
        # Keys and headers are bytes too, and hold text.
        packed = _from_text(value.decode("latin-1"))
    return packed and packed.removeprefix(_IPV4_IN_IPV6)


def _from_text(text: str) -> bytes | None:
    text = text.strip()
    if ":" in text and (match := _WITH_PORT.fullmatch(text)):
        text = match[1] or match[2] or ""
    try:
        return inet_pton(AF_INET6, text.partition("%")[0]) if ":" in text else inet_pton(AF_INET, text)
    except (OSError, ValueError):
        return None


def address_text(packed: bytes) -> str:
    # Systems differ in how they write IPv6.
    return inet_ntop(AF_INET, packed) if len(packed) == 4 else str(IPv6Address(packed))


def network_text(packed: bytes, length: int) -> str:
    spare = 8 * len(packed) - length
    return f"{address_text((int.from_bytes(packed) >> spare << spare).to_bytes(len(packed)))}/{length}"


def parse_network(text: str) -> str:
    """The one way to write it."""
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not a network; write it like 10.0.0.0/8 or 2001:db8::/32") from None
    packed = network.network_address.packed.removeprefix(_IPV4_IN_IPV6)
    return network_text(packed, network.prefixlen - network.max_prefixlen + 8 * len(packed))


def network_test(networks: Iterable[str]) -> Callable[[str | bytes], bool]:
    """Whether a value is an address in any of the networks. It takes one look-up for each prefix length."""
    prefixes: dict[tuple[int, int], set[int]] = {}
    for network in map(ip_network, networks):
        spare = network.max_prefixlen - network.prefixlen
        prefixes.setdefault((network.max_prefixlen // 8, spare), set()).add(
            int(network.network_address) >> spare
        )

    def test(value: str | bytes) -> bool:
        packed = packed_address(value) or b""
        number = int.from_bytes(packed)
        return any(size == len(packed) and number >> spare in own for (size, spare), own in prefixes.items())

    return test
