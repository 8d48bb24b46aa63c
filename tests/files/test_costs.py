"""A file costs in proportion to its size, however it is damaged."""

import csv

import pytest

from pipeline.files.csv import read_sheet
from pipeline.files.json import read_documents


@pytest.mark.parametrize("opening", [b"/* ", b"// "])
def test_comments_that_never_close_are_not_searched_again_and_again(opening):
    records = read_documents(iter([opening * 100 + b" " * 100_000 + b'{"a": 1}']), "file")
    assert next(records) == (1, opening.strip())


def test_a_file_of_unclosed_comments_is_read_to_its_end():
    assert len(list(read_documents(iter([b"/* " * 100_000]), "file"))) == 100_000


def test_rows_that_each_leave_a_quote_open_are_read_twice_at_most(monkeypatch):
    taken, reader = [], csv.reader
    monkeypatch.setattr(
        csv, "reader", lambda lines, **keys: reader((taken.append(line) or line for line in lines), **keys)
    )
    rows = list(read_sheet([b"u,w\n" + b'x","\n' * 3000 + b"a,1\n"], "file", ["u"]))
    assert [payload.original for _, payload in rows[:-1]] == ['x","'] * 3000
    assert rows[-1] == (3002, b'{"u":"a","w":"1"}')
    assert len(taken) < 2 * 3000 + 1000


def test_a_long_name_is_not_copied_into_every_row_unless_it_is_read():
    sheet = [b"u," + b"k" * 100_000 + b"\na,1\n"]
    [(_, row)] = read_sheet(sheet, "file", ["u"])
    assert len(row) < 300
    assert list(read_sheet(sheet, "file", ["k" * 100_000])) == [(2, b'{"u":"a","%s":"1"}' % (b"k" * 100_000))]
