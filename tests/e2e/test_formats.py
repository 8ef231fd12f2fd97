"""Files that other programs wrote: each must read as the same simulated recording does in JSON."""

import datetime
import json
import subprocess

import numpy as np
import openpyxl
import pydicom
import pytest
import xlwt
from conftest import BINARY
from odf import opendocument, table, text

RATE = 250


def inspect(path):
    return json.loads(subprocess.run([BINARY, "inspect", "--json", path], capture_output=True).stdout)


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    subprocess.run([BINARY, "simulate", folder, "--people", "1"], check=True)
    lines = (folder / "simulated-001/1.csv").read_text().splitlines()
    return [round(1000 * float(line.split(",")[-1])) for line in lines if line[0] in "-0123456789"]


def rows(counts):
    return [["Visit 1"], [], ["Time (s)", "Lead II", "Lead I"]] + [
        [at / RATE, at % 7, x] for at, x in enumerate(counts)
    ]


def xlsx(path, counts):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("ECG")
    for row in rows(counts):
        sheet.append(row)
    book.save(path)


def xlsx_with_dates(path, counts):
    book = openpyxl.Workbook()
    book.active.append(["When", "Lead I"])
    for at, x in enumerate(counts):
        book.active.append([datetime.datetime(2026, 3, 1, 23, 59, 55) + datetime.timedelta(seconds=at / RATE), x])
    book.save(path)


def xls(path, counts):
    book = xlwt.Workbook()
    sheet = book.add_sheet("ECG")
    for at, row in enumerate(rows(counts)):
        for column, value in enumerate(row):
            sheet.write(at, column, value)
    book.save(path)


def ods(path, counts):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="ECG")
    for row in rows(counts):
        cells = table.TableRow()
        for value in row:
            kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
            cell = table.TableCell(**kind)
            cell.addElement(text.P(text=str(value)))
            cells.addElement(cell)
        sheet.addElement(cells)
    book.spreadsheet.addElement(sheet)
    book.save(path)


def dicom(path, counts):
    def item(**fields):
        made = pydicom.Dataset()
        made.update(fields)
        return made

    def lead(code, name):
        return item(ChannelSourceSequence=[item(CodeValue=code, CodingSchemeDesignator="MDC", CodeMeaning=name)])

    waveform = item(
        NumberOfWaveformChannels=2,
        NumberOfWaveformSamples=len(counts),
        SamplingFrequency=RATE,
        ChannelDefinitionSequence=[lead("2:2", "Lead II"), lead("2:1", "Lead I")],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=np.array([row[1:] for row in rows(counts)[3:]], "<i2").tobytes(),
    )
    file = item(SOPClassUID=pydicom.uid.GeneralECGWaveformStorage, SOPInstanceUID="1.2.3", WaveformSequence=[waveform])
    file.save_as(path, implicit_vr=True, enforce_file_format=True)


@pytest.mark.parametrize("write", [xlsx, xlsx_with_dates, xls, ods, dicom])
def test_a_file_from_another_program_reads_as_json_does(write, counts, tmp_path):
    (tmp_path / "plain").write_text(json.dumps({"samples": counts, "sample_rate": RATE}))
    write(str(tmp_path / "written"), counts)
    told = {"channel": "Lead I", "rate_source": "header" if write is dicom else "timestamps"}
    expected = inspect(tmp_path / "plain") | told | {"format": write.__name__.split("_")[0]}
    assert inspect(tmp_path / "written") == expected


def test_a_workbook_with_a_record_cut_short_is_refused_by_name(counts, tmp_path):
    xls(str(tmp_path / "whole"), counts)
    whole = (tmp_path / "whole").read_bytes()
    number = whole.rindex(b"\x03\x02\x0e\x00")
    for kind in b"\x00\x02", b"\xe5\x00", b"\x06\x00", b"\xbd\x00":
        (tmp_path / "cut").write_bytes(whole[:number] + kind + b"\x01\x00\x09\x00\x00\x09\x00" + whole[number + 9 :])
        assert inspect(tmp_path / "cut")["code"] == "invalid_recording"
