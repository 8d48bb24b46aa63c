"""Tests the built-in patterns, `syslog` and `combined`."""

import pytest

from tests.harness.decoding import Source

SYSLOG = ("time", "host", "app", "pid", "severity", "level", "facility", "message")
REQUEST = '[03/Mar/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 5'


def fields_of(line, names, pattern):
    return "|".join(
        "".join(items) for items in Source(*names, format="text", pattern=pattern).items([line.encode()])
    )


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("<34>Oct  1 22:14:15 gate su[7]: no: a\n", "Oct  1 22:14:15|gate|su|7|2|crit|4|no: a"),
        ("<0>Oct 11 22:14:15 kernel: oops", "Oct 11 22:14:15||kernel||0|emerg|0|oops"),
        ("<13>Oct 11 22:14:15 cron[1]: ran", "Oct 11 22:14:15||cron|1|5|notice|1|ran"),
        (
            "Oct 11 22:14:15 2001:db8::1 postfix/smtpd[9]: hi",
            "Oct 11 22:14:15|2001:db8::1|postfix/smtpd|9||||hi",
        ),
        ("Oct 11 22:14:15 gate last message repeated", "Oct 11 22:14:15|gate||||||last message repeated"),
        ("2025-03-03T10:00:00.1+01:00 gate a: b", "2025-03-03T10:00:00.1+01:00|gate|a|||||b"),
        ("<191>1 2003-10-11T22:14:15Z h a 1 ID - \ufeffé", "2003-10-11T22:14:15Z|h|a|1|7|debug|23|é"),
        ('51 <165>1 - - a - - [x k="\\"] \\]"][y] [m]', "||a||5|notice|20|[m]"),
        ("<165>1 - h - - - -", "|h|||5|notice|20|"),
        ("<78>Oct 11 22:14:15 CRON: ran it\0", "Oct 11 22:14:15||CRON||6|info|9|ran it"),
        ("Oct 11 22:14:15 JST: %SYS-5-UP: on", "Oct 11 22:14:15 JST||%SYS-5-UP|||||on"),
        ("Oct 11 22:14:15 CEST gate su: no", "Oct 11 22:14:15 CEST|gate|su|||||no"),
        ("Oct 11 22:14:15 IST gate su[7]: no", "Oct 11 22:14:15 IST|gate|su|7||||no"),
        ("Oct 11 22:14:15 IST su[7]: not: so", "Oct 11 22:14:15|IST|su|7||||not: so"),
        ("Oct 11 22:14:15 +0200 gate su: no", "Oct 11 22:14:15 +0200|gate|su|||||no"),
        ("Oct 11 22:14:15 gate su[7]:no", "Oct 11 22:14:15|gate|su|7||||no"),
        ("<192>Oct 11 22:14:15 gate su: no", "|||||||"),
    ],
)
def test_syslog(line, fields):
    assert fields_of(line, SYSLOG, "syslog") == fields


@pytest.mark.parametrize(
    ("start", "fields"),
    [
        ("2001:db8::1, 10.0.0.2,10.0.0.3 - ann", "|2001:db8::1|ann"),
        ("2001:db8::1 - ann lee", "|2001:db8::1|ann lee"),
        ("192.0.2.1 id ann", "|192.0.2.1|ann"),
        ("shop.example 192.0.2.1 - -", "shop.example|192.0.2.1|"),
        ("shop.example:443 ::1, 10.0.0.2 - ann", "shop.example:443|::1|ann"),
        ("shop.example:80 pc.example - -", "shop.example:80|pc.example|"),
        ("192.0.2.1 shop.example - ann", "shop.example|192.0.2.1|ann"),
        ("10.0.0.2 192.0.2.1 - ann", "10.0.0.2|192.0.2.1|ann"),
        ("192.0.2.1 shop.example -", "|192.0.2.1|"),
        ("Mar 13 10:00:00 gate nginx: 192.0.2.1 - -", "||"),
        ("2025-03-03T10:00:00Z stdout F 192.0.2.1 - ann", "||"),
        ("web-1 | 192.0.2.1 - -", "||"),
    ],
)
def test_the_client_of_an_access_log(start, fields):
    assert fields_of(f"{start} {REQUEST}", ("vhost", "client", "user"), "combined") == fields
