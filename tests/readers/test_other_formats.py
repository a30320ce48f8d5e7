"""Workbooks, packed rows, and the formats that are refused by name."""

import openpyxl
import pandas as pd
import pytest

from stopeplan.api.errors import InputError
from stopeplan.readers import read_packed
from stopeplan.v1.block_model_pb2 import PackedColumn, PackedRows
from tests.readers.files import assert_is_deposit, noticed, read, refusal, table, written


def packed(frame):
    return PackedRows(columns=[PackedColumn(name=name, values=frame[name]) for name in frame.columns[:5]])


def test_packed_rows_do_not_depend_on_their_chunks():
    whole = read_packed([packed(table())], "rows")
    assert_is_deposit(whole)
    assert read_packed([packed(table()[:99]), packed(table()[99:])], "rows").info == whole.info


def test_packed_rows_must_be_a_table():
    short = packed(table())
    short.columns[3].values.pop()
    for chunks, words in [
        ([], "empty"),
        ([short], "503 values"),
        ([packed(table()), packed(table(sizes=True))], "dx"),
    ]:
        with pytest.raises(InputError, match=words):
            read_packed(chunks, "rows")


def test_a_workbook_of_several_models_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "models.xlsx") as book:
        table()[:9].to_excel(book, sheet_name="Old")
        table().astype(str).to_excel(book, sheet_name="Typed as text")
    assert refusal(path).metadata["field"] == "model.sheet"
    assert_is_deposit(read(path, sheet="typed as text"))


def test_a_formula_never_calculated_is_no_missing_grade_and_percentages_are_noticed(tmp_path):
    table().to_excel(path := tmp_path / "model.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["D5"] = "=D4*2"
    book.active["D6"].number_format = "0.0%"
    book.save(path)
    model = read(path)
    assert noticed(model, "in row 5, '=formula never calculated'")
    assert noticed(model, "shown as percentages")


@pytest.mark.parametrize("name", ["workbook", "parquet", "open_mining", "zipped", "gslib"])
def test_a_cut_off_file_is_refused(path, name):
    written(path, name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "cut off" in refusal(path).message


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"\xd0\xcf\x11\xe0", ".xlsx"),
        (b"MATLAB 5.0 MAT-file", "-v7.3"),
        (b"\0\1\2\3\0\0\xff", "export it as CSV"),
    ],
)
def test_a_format_that_is_not_read_says_what_to_do(path, start, words):
    path.write_bytes(start * 100)
    assert words in refusal(path).message
