"""Reads and writes IP addresses and networks, for the steps `ip` and `subnet` and the filter `subnet`."""

import re
from collections.abc import Callable, Iterable
from ipaddress import IPv6Address, ip_network
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

_IPV4_IN_IPV6 = bytes(10) + b"\xff\xff"
_PRINTABLE = re.compile(rb"[ -~]*\s*")
_WITH_PORT = re.compile(r"\[([^\]]*)\](?::\d+)?|([\d.]+):\d+")


def packed_address(value: str | bytes) -> bytes | None:
    """Returns an address as 4 or 16 bytes, or None if the value is no address.

    A port and an interface are dropped, and ::ffff:192.0.2.1 is 192.0.2.1.
    """
    if isinstance(value, str):
        packed = _from_text(value)
    elif len(value) == 4 or (len(value) == 16 and not _PRINTABLE.fullmatch(value)):
        packed = value
    else:
        # Keys and headers arrive as bytes even when they hold text.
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
    # Python writes IPv6, because the result of inet_ntop differs between systems.
    return inet_ntop(AF_INET, packed) if len(packed) == 4 else str(IPv6Address(packed))


def network_text(packed: bytes, length: int) -> str:
    """Writes the network with a prefix of `length` bits that holds the address, as in 192.0.2.0/24."""
    host_bits = 8 * len(packed) - length
    first_address = int.from_bytes(packed) >> host_bits << host_bits
    return f"{address_text(first_address.to_bytes(len(packed)))}/{length}"


def parse_network(text: str) -> str:
    """Returns a network in its canonical form, or raises ValueError."""
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not a network; write it like 10.0.0.0/8 or 2001:db8::/32") from None
    packed = network.network_address.packed.removeprefix(_IPV4_IN_IPV6)
    return network_text(packed, network.prefixlen - network.max_prefixlen + 8 * len(packed))


def network_test(networks: Iterable[str]) -> Callable[[str | bytes], bool]:
    """Makes a test of whether a value is an address in any of the networks.

    The test costs one look-up for each prefix length.
    """
    # The networks' leading bits, by the size of their addresses and their number of host bits.
    prefixes: dict[tuple[int, int], set[int]] = {}
    for network in map(ip_network, networks):
        host_bits = network.max_prefixlen - network.prefixlen
        prefixes.setdefault((network.max_prefixlen // 8, host_bits), set()).add(
            int(network.network_address) >> host_bits
        )

    def test(value: str | bytes) -> bool:
        packed = packed_address(value) or b""
        number = int.from_bytes(packed)
        return any(
            size == len(packed) and number >> host_bits in known
            for (size, host_bits), known in prefixes.items()
        )

    return test
