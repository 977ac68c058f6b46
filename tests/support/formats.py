"""Small files in other programs' formats, and what the readers' tests share."""

import json
import struct

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError

COLUMNS = ("x_nm", "y_nm", "frame", "sd_nm")


def clean_table(rows=60, seed=0):
    """x, y, frame (from 1) and precision, as a dict of arrays."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(50, 20_000, (2, rows)).round(2)
    frame = np.sort(rng.integers(1, 400, rows))
    frame[0] = 1
    return {"x_nm": x, "y_nm": y, "frame": frame, "sd_nm": rng.uniform(4, 30, rows).round(2)}


def text_of(columns, delimiter=","):
    """A header and rows."""
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [columns, *rows])


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_same(table, truth, rtol=1e-6):
    for name, values in truth.items():
        np.testing.assert_allclose(getattr(table, name), values, rtol=rtol, err_msg=name)


def refusal(path, **options):
    """The message for a file that must be refused: one line that starts with its name."""
    with pytest.raises(InputError) as caught:
        fluorobayes.read(path, **options)
    message = str(caught.value)
    assert message.startswith(path.name) and "\n" not in message
    return message


def movie(*shape, dtype=np.uint16):
    """Camera-like counts in which no two planes are alike."""
    return np.random.default_rng(1).poisson(200, shape).astype(dtype)


def write_czi(path, planes, metadata, compression=0):
    """A CZI of 16-bit planes, given as (place, pixels) with a place such as {"T": 0, "C": 1}."""
    from imagecodecs import zstd_encode

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    at, body, entries = 32 + 512, b"", b""
    for place, pixels in planes:
        dims = {"X": (0, pixels.shape[1]), "Y": (0, pixels.shape[0])}
        dims |= {axis: (start, 1) for axis, start in place.items()}
        entry = struct.pack(
            "<2siqiiBB4si", b"DV", 1, at + len(body), 0, compression, 0, 0, b"", len(dims)
        )
        for axis, (start, size) in dims.items():
            entry += struct.pack("<4siifi", axis.encode(), start, size, 0, size)
        raw = pixels.astype("<u2").tobytes()
        if compression == 6:
            raw = bytes([3, 1, 1]) + zstd_encode(raw[::2] + raw[1::2])
        body += segment(
            b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(raw)) + entry.ljust(240, b"\0") + raw
        )
        entries += entry
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(planes)) + entries)
    xml = metadata.encode()
    places = (at + len(body), at + len(body) + len(directory))
    header = struct.pack("<iiii16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, *places, 0, 0)
    described = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    return written(
        path, segment(b"ZISRAWFILE", header.ljust(512, b"\0")) + body + directory + described
    )


def write_lif(path, frames, pixel_size_m, frame_time_s):
    """A LIF of one 12-bit series indexed (frame, y, x)."""
    count, height, width = frames.shape
    dims = [(1, width, pixel_size_m, 2), (2, height, pixel_size_m, 2 * width)]
    dims.append((4, count, frame_time_s, 2 * width * height))
    described = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" '
        f'Length="{step * (size - 1)}" Unit="" BytesInc="{stride}" BitInc="0"/>'
        for axis, size, step, stride in dims
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children><Element Name="one">'
        '<Data><Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="12" NameOfMeasuredQuantity="" Min="0" Max="4095" Unit="" LUTName="Gray" '
        f'IsLUTInverted="0" BytesInc="0" BitInc="0"/></Channels><Dimensions>{described}'
        f'</Dimensions></ImageDescription></Image></Data><Memory Size="{frames.nbytes}" '
        'MemoryBlockID="block"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 24, 0x2A, frames.nbytes, 0x2A, 5)
    return written(
        path, head + block + "block".encode("utf-16-le") + frames.astype("<u2").tobytes()
    )


def write_mmstack(path, planes, frames, positions):
    """A Micro-Manager stack of 16-bit planes, given as (frame, position, time in ms, pixels)."""
    summary = {"MicroManagerVersion": "2.0", "Frames": frames, "Positions": positions}
    summary |= {"Prefix": path.name.split("_MMStack")[0], "Interval_ms": 0}
    text = json.dumps(summary).encode()
    index_at = 40 + len(text)
    start = at = index_at + 8 + 20 * len(planes)
    index, body = struct.pack("<II", 3453623, len(planes)), b""
    for number, (frame, position, time_ms, pixels) in enumerate(planes, 1):
        facts = json.dumps({"ElapsedTime-ms": time_ms, "Exposure-ms": 20, "PixelSizeUm": 0.1})
        height, width = pixels.shape
        end = at + 162 + pixels.nbytes
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: at + 162, 274: 1, 277: 1}
        tags |= {278: height, 279: pixels.nbytes, 284: 1, 296: 1}
        body += struct.pack("<H", 13)
        body += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        body += struct.pack("<HHII", 51123, 2, len(facts), end)
        body += struct.pack("<I", (end + len(facts)) * (number < len(planes)))
        body += pixels.astype("<u2").tobytes() + facts.encode()
        index += struct.pack("<5I", 0, 0, frame, position, at)
        at = end + len(facts)
    places = (start, 54773648, index_at, 0, 0, 0, 0, 2355492, len(text))
    return written(path, b"II*\0" + struct.pack("<9I", *places) + text + index + body)


def write_spe(path, frames, stamp_bytes=None):
    """A Princeton Instruments movie; of version 3 if each frame has a stamp behind it."""
    count, height, width = frames.shape
    body = b"".join(f.astype("<u2").tobytes() + b"\xff" * (stamp_bytes or 0) for f in frames)
    header, size, footer = bytearray(4100), 2 * height * width, ""
    for at, form, value in (
        (42, "H", width),
        (108, "h", 3),
        (656, "H", height),
        (1446, "i", count),
    ):
        struct.pack_into(f"<{form}", header, at, value)
    if stamp_bytes is not None:
        struct.pack_into("<Q", header, 678, 4100 + len(body))
        struct.pack_into("<f", header, 1992, 3.0)
        footer = (
            f'<SpeFormat xmlns="urn:spe"><DataFormat><DataBlock stride="{size + stamp_bytes}">'
            f'<DataBlock width="{width}" height="{height}" stride="{size}"/></DataBlock>'
            "</DataFormat></SpeFormat>"
        )
    return written(path, bytes(header) + body + footer.encode())


def write_ptu(path, records, kind, mode, tick_s, step_s=25e-12, sync_hz=20_000_000):
    """A PicoQuant unified file of records of the type `kind`."""
    tags = {"Measurement_Mode": mode, "Measurement_SubMode": 0, "TTResult_SyncRate": sync_hz}
    tags |= {"TTResultFormat_TTTRRecType": kind, "TTResultFormat_BitsPerRecord": 32}
    tags |= {"TTResult_NumberOfRecords": len(records)}
    tags |= {"MeasDesc_GlobalResolution": tick_s, "MeasDesc_Resolution": step_s}
    header = b"PQTTTR\0\x001.0.00\0\0"
    for name, value in tags.items():
        form, code = ("d", 0x20000008) if isinstance(value, float) else ("q", 0x10000008)
        header += struct.pack(f"<32siI{form}", name.encode(), -1, code, value)
    header += struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0)
    return written(path, header + np.asarray(records, "<u4").tobytes())


def weights(item):
    """The weight of each of a reader's notes."""
    return [getattr(note, "weight", "note") for note in item.notes]
