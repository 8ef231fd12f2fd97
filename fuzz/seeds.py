"""Write a few small, simulated seed files for each fuzz target into corpus/."""

import base64
import io
import json
import math
import struct
import zipfile
import zlib
from pathlib import Path

COUNTS = [int(900 * math.exp(-(((i % (80 + i // 170)) - 30) ** 2) / 3) + 20 * math.sin(i * i)) for i in range(700)]
PACKED = struct.pack(f"<{len(COUNTS)}h", *COUNTS)
SPACED = " ".join(map(str, COUNTS))


def atc_block(tag: bytes, body: bytes) -> bytes:
    block = tag + struct.pack("<I", len(body)) + body
    return block + struct.pack("<I", sum(block))


def edf() -> bytes:
    header = f"{'X':160}01.03.2409.00.00{768:<8}{'EDF+D':44}{7:<8}{1:<8}{2:<4}{'ECG':16}{'EDF Annotations':16}{'':176}"
    header += "".join(f"{value:<8}" * 2 for value in (-9, 9, -2048, 2047)) + f"{'':160}{100:<8}{4:<8}{'':64}"
    records = (PACKED[200 * at : 200 * at + 200] + f"+{at}\x14\x14".ljust(8, "\0").encode() for at in range(7))
    return b"\0" + header.encode() + b"".join(records)


def rows(head: str, row: str, count: int) -> bytes:
    return (head + "".join(row.format(at=at, ms=10 * at, x=x) for at, x in enumerate(COUNTS[:count]))).encode()


def dicom(syntax: str) -> bytes:
    def element(tag: int, kind: bytes, value: bytes) -> bytes:
        value += b"\0" * (len(value) % 2)
        length = struct.pack("<2xI" if kind in (b"SQ", b"OW") else "<H" if kind else "<I", len(value))
        return struct.pack("<HH", tag >> 16, tag & 0xFFFF) + kind + length + value

    def sequence(tag: int, *elements: bytes) -> bytes:
        return element(tag, b"SQ", element(0xFFFEE000, b"", b"".join(elements)))

    lead = sequence(0x003A0208, element(0x00080100, b"SH", b"2:1")) + element(0x003A0210, b"DS", b"2.5 ")
    body = element(0x00080023, b"DA", b"20240301") + sequence(
        0x54000100,
        element(0x003A0005, b"US", b"\1\0"),
        element(0x003A0010, b"UL", struct.pack("<I", len(COUNTS))),
        element(0x003A001A, b"DS", b"100 "),
        sequence(0x003A0200, lead),
        element(0x54001006, b"CS", b"SS"),
        element(0x54001010, b"OW", PACKED),
    )
    meta = element(0x00020010, b"UI", f"1.2.840.10008.1.2.{syntax}".encode())
    body = zlib.compress(body, wbits=-15) if syntax == "1.99" else body
    return element(0x00020000, b"UL", struct.pack("<I", len(meta))) + meta + body


def xls() -> bytes:
    def record(kind: int, body: bytes) -> bytes:
        return struct.pack("<HH", kind, len(body)) + body

    def front(sheet_at: int) -> bytes:
        sheet = record(0x85, struct.pack("<IH", sheet_at, 0) + b"\1\0S")
        strings = record(0xFC, struct.pack("<IIH", 1, 1, 3) + b"\0ecg")
        return record(0x809, struct.pack("<HH12x", 0x600, 5)) + sheet + strings + record(0x0A, b"")

    cells = b"".join(record(0x203, struct.pack("<HHHd", at + 1, 0, 0, x)) for at, x in enumerate(COUNTS[:110]))
    sheet = record(0x809, struct.pack("<HH12x", 0x600, 16)) + record(0xFD, bytes(10)) + cells + record(0x0A, b"")
    return front(len(front(0))) + sheet


LINK = b'<Relationships><Relationship Id="a" Type="x/%s" Target="%s"/></Relationships>'
XLSX = {
    "_rels/.rels": LINK % (b"relationships/officeDocument", b"xl/workbook.xml"),
    "xl/workbook.xml": b'<workbook><sheets><sheet name="S" sheetId="1" r:id="a"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": LINK % (b"worksheet", b"worksheets/1.xml"),
    "xl/sharedStrings.xml": b"<sst><si><t>ecg</t></si></sst>",
    "xl/styles.xml": b'<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    "xl/worksheets/1.xml": rows(
        '<worksheet><sheetData><row r="1"><c r="B1" t="s"><v>0</v></c></row>',
        '<row><c s="1"><v>45000.0000{at:03}</v></c><c><v>{x}</v></c></row>',
        110,
    )
    + b"</sheetData></worksheet>",
}
ODS = rows(
    '<office:spreadsheet><table:table table:name="S">',
    '<table:table-row table:number-rows-repeated="9"><table:table-cell office:value-type="float" office:value="{x}" '
    'table:number-columns-repeated="2"><text:p><text:s text:c="2"/></text:p></table:table-cell></table:table-row>',
    12,
)
AECG = f"""<effectiveTime><center value="20240301"/></effectiveTime><component><series><component><sequenceSet>
<component><sequence><code code="TIME_ABSOLUTE"/><value><head value="20240301090000"/><increment value="0.01" unit="s"/>
</value></sequence></component><component><sequence><code code="MDC_ECG_LEAD_I"/><value><origin value="0" unit="uV"/>
<scale value="5" unit="uV"/><digits>{SPACED}</digits></value></sequence></component>
</sequenceSet></component></series></component></AnnotatedECG>"""

MUSE = f"""<TestDemographics><AcquisitionDate>03-01-2024</AcquisitionDate></TestDemographics><Waveform>
<WaveformType>Rhythm</WaveformType><SampleBase>100</SampleBase><SampleExponent>0</SampleExponent><LeadData>
<LeadSampleCountTotal>9</LeadSampleCountTotal><LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit><LeadID>I</LeadID>
<LeadSampleSize>2</LeadSampleSize><WaveFormData>{base64.b64encode(PACKED).decode()}</WaveFormData></LeadData>
</Waveform></RestingECG>"""


def zipped(parts: dict[str, bytes]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return file.getvalue()


SAMPLED = {
    "code": {"coding": [{"code": "131329"}]},
    "valueSampledData": {"period": 10, "dimensions": 1, "data": SPACED},
}
SEEDS = {
    "table": [
        rows("time_ms,ecg\n", "{ms},{x}\n", 700),
        rows('Titel\nZeit;EKG\ns;"mV"\n', "0:{at},5;{x},25\r\n", 20),
        rows("Device,Watch\nSample Rate,512 hertz\nSampling interval: 2 ms\n", "{x},044\n", 20)
        .decode()
        .encode("utf-16"),
        rows('# {"a": {"column": ["nSeq", "A1"], "sensor": ["ECG"]}}\n', "{at}\t{x}\n", 20),
        rows("date x\n", "2024-03-01T09:00:00.{ms:03}Z 1,{ms:03}.5\n", 20),
        f"frequency,signal\n100,[{SPACED}]\n".encode(),
        rows("", ">ecg:{ms}:{x}\n>bpm:60\n", 30),
        rows("", "t={ms} ecg={x}\n", 30),
        rows("time,lead,value\n", "{ms},I,{x}\n{ms},II,{at}\n", 30),
        rows("Interval=\t0.01 s\nChannelTitle=\tECG\nRange=\t2 mV\n", "0.{ms:03}\t{x}\n", 30),
        b"time_ms,ecg\n" + "".join(f"{at // 20 * 200 + at % 3},{x}\n" for at, x in enumerate(COUNTS)).encode(),
    ],
    "json": [
        json.dumps(body)[1:].encode()
        for body in (
            {"user_id": "a", "sample_rate": 100, "samples": [None, "1.5", *COUNTS]},
            {"body": {"signal": COUNTS[:200], "sampling_frequency": 100}},
            {"data": [{"ecg": {"Timestamp": 160 * at, "Samples": COUNTS[at : at + 16]}} for at in range(12)]},
            {"ecg": [{"start": "2024-03-01", "all": [{"date": at / 100, "voltage": at % 7} for at in range(110)]}]},
        )
    ],
    "fhir": [json.dumps(body)[1:].encode() for body in ({"component": [SAMPLED]}, {"entry": [{"resource": SAMPLED}]})],
    "wfdb": [
        b"r 1 100 700\nr.dat 16 200/mV 12 0 0 0 0 I\n\0" + PACKED,
        b"r 2 100\nr.dat 212x2:1+4\nr.dat 212\n\0" + PACKED[:60],
    ],
    "edf": [edf()],
    "dicom": [dicom("1"), dicom("1.99")],
    "aecg": [AECG.encode()],
    "muse": [MUSE.encode()],
    "workbook": [
        b"\0" + b"\0".join(XLSX.values()),
        b"\1" + ODS + b"</table:table></office:spreadsheet>",
        b"\2" + xls(),
        b"\3" + zipped(XLSX),
    ],
    "atc": [b"\4\0\0\0" + atc_block(b"fmt ", b"\1\x64\0\xf4\1\0\0\0") + atc_block(b"ecg ", PACKED)],
}

for target, seeds in SEEDS.items():
    folder = Path(__file__).with_name("corpus") / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
