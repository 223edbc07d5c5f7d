# Writes the samples in parquet/, with other programs than those that read them:
#   pip install pyarrow duckdb fastparquet && python write-parquet.py
import os
import struct
from base64 import b64encode
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as pe
from fastparquet.cencoding import from_buffer
from fastparquet.parquet_thrift import CompressionCodec, ConvertedType, FieldRepetitionType

os.chdir(Path(__file__).parent / "parquet")


def write(name, table, **options):
    plain = {"store_schema": False, "write_statistics": False, "use_dictionary": False}
    pq.write_table(pa.table(table), f"{name}.parquet", **{**plain, **options})


def change_footer(name, change):
    """For what only older or rarer programs write."""
    path = Path(f"{name}.parquet")
    data = path.read_bytes()
    start = len(data) - 8 - struct.unpack("<I", data[-8:-4])[0]
    footer = from_buffer(data[start:-8], "FileMetaData")
    change(footer)
    packed = bytes(footer.to_bytes())
    path.write_bytes(data[:start] + packed + struct.pack("<I", len(packed)) + b"PAR1")


def one(value, type):
    return pa.array([value], type)


# 2024-03-04T09:30:00Z
MOMENT = 1_709_544_600
simple = {
    "bool": one(True, pa.bool_()),
    "int8": one(-128, pa.int8()),
    "uint32": one(2**32 - 1, pa.uint32()),
    "int64": one(-(2**63), pa.int64()),
    "uint64": one(2**64 - 1, pa.uint64()),
    "half": pa.array(np.array([0.1], np.float16)),
    "float": one(0.1, pa.float32()),
    "double": one(0.1 + 0.2, pa.float64()),
    "decimal32": one(Decimal("-0.05"), pa.decimal128(5, 2)),
    "decimal64": one(Decimal("1234567890123456.78"), pa.decimal128(18, 2)),
    "decimal128": one(Decimal("-12345678901234567.89"), pa.decimal128(30, 2)),
    "string": one("Łódź", pa.string()),
    "text": one("Łódź".encode(), pa.binary()),
    "bytes": one(b"\xff\x00", pa.binary(2)),
    "uuid": one(UUID("00112233-4455-6677-8899-aabbccddeeff").bytes, pa.uuid()),
    "json": one('{"id": 9007199254740993, "2": [1.50, null]}', pa.json_()),
    "date": one(date(1, 1, 1), pa.date32()),
    "timeMs": one(time(7, 20, 0, 5000), pa.time32("ms")),
    "timeUs": one(time(7, 20), pa.time64("us")),
    "timeNs": one(1, pa.time64("ns")),
    "local": one(-1, pa.timestamp("ms")),
    "utcUs": one(MOMENT * 10**6, pa.timestamp("us", "UTC")),
    "utcNs": one(MOMENT * 10**9 + 1, pa.timestamp("ns", "UTC")),
    "null": one(None, pa.null()),
}
record = pa.StructArray.from_arrays(list(simple.values()), list(simple))
listed = pa.ListArray.from_arrays([0, 1], record)
deep = pa.MapArray.from_arrays([0, 1], ["key"], listed)
write("types", {**simple, "deep": deep}, store_decimal_as_integer=True)

write("shapes", {
    "a.b": [1, 2, 3],
    "a": [{"b": 4, "__proto__": 5}, {"b": None, "__proto__": None}, None],
    "lists": [[[1, None], [], None], [], None],
    "map": pa.array([[(7, "x"), (2, None)], [], None], pa.map_(pa.int32(), pa.string())),
    "hash": [b"abc", None, b"\xff"],
    "real": [float("nan"), float("inf"), float("-inf")],
}, row_group_size=2, data_page_version="2.0")

write("int96", {"at": [[datetime(1500, 1, 1, 0, 0, 0, 1)]]}, use_deprecated_int96_timestamps=True)


def required(type):
    return pa.list_(pa.field("element", type, nullable=False))


def make_old(footer):
    """Leaves only the converted types, and lists without the group round each item."""
    schema = []
    for element in footer.schema:
        element.logicalType = None
        if element.name == b"mood":
            element.converted_type = ConvertedType.ENUM
        if element.name == b"element":
            schema.pop()
            element.name = "array"
            element.repetition_type = FieldRepetitionType.REPEATED
        schema.append(element)
    footer.schema = schema
    for chunk in footer.row_groups[0].columns:
        path = chunk.meta_data.path_in_schema
        path[:] = ["array" if part == "element" else part for part in path if part != "list"]


write("old", {
    "ms": one(MOMENT * 1000, pa.timestamp("ms", "UTC")),
    "us": one(MOMENT * 10**6 + 1, pa.timestamp("us", "UTC")),
    "mood": ["calm"],
    "prices": one([Decimal("12345678901234567.89")], required(pa.decimal128(30, 2))),
    "tuples": one([{"n": 1}, {"n": 2}], required(pa.struct([("n", pa.int32())]))),
    "lists": one([[1, 2], []], required(required(pa.int32()))),
})
change_footer("old", make_old)

duckdb.sql("""COPY (SELECT
    '14:30:00+00'::TIMETZ AS time,
    [INTERVAL '14 months 3 days 3723.5 seconds', INTERVAL '0 days'] AS spans,
    ['infinity'::DATE, '-infinity'::DATE, '300000-01-01'::DATE] AS days,
    ['infinity'::TIMESTAMPTZ, '-infinity'::TIMESTAMPTZ] AS moments,
    'POINT (1.5 2)'::GEOMETRY AS place
) TO 'duckdb.parquet'""")

VARIANTS = """SELECT v FROM (VALUES
    (1, {'id': 9007199254740993, 'price': 12345678901234567.89, 'tags': ['a', NULL]}::VARIANT),
    (2, {'id': 'none', 'at': '2024-03-04 09:30:00+00'::TIMESTAMPTZ}::VARIANT),
    (3, [true::VARIANT, (-5)::TINYINT::VARIANT, 0.1::FLOAT::VARIANT, 0.25::DOUBLE::VARIANT,
        (-1.5)::DECIMAL(9, 1)::VARIANT, '2024-03-04'::DATE::VARIANT, '07:20:00'::TIME::VARIANT,
        '2024-03-04 09:30:00.000000001'::TIMESTAMP_NS::VARIANT, '\\xFF'::BLOB::VARIANT,
        '00112233-4455-6677-8899-aabbccddeeff'::UUID::VARIANT, repeat('é', 40)::VARIANT]::VARIANT),
    (4, NULL)
) AS t(n, v) ORDER BY n"""
for name, typed in [("variant", "BOOLEAN"), ("shredded", "STRUCT(id BIGINT, tags VARCHAR[])")]:
    duckdb.sql(f"COPY ({VARIANTS}) TO '{name}.parquet' (SHREDDING {{'v': '{typed}'}})")

codecs = ["none", "snappy", "gzip", "brotli", "zstd", "lz4"]
columns = {codec: ["intact", None] for codec in codecs}
columns |= {f"empty {codec}": pa.array([None, None], pa.string()) for codec in codecs}
write("codecs", columns, use_dictionary=True, write_page_checksum=True,
      compression={name: name.split()[-1] for name in columns})

write("twice", pa.table([[1], [2]], ["id", "id"]))
write("twice-nested", {"owner": pa.StructArray.from_arrays([[1], [2]], ["id", "id"])})
write("bson", {"owner": [{"doc": b"\x05\0\0\0\0"}]})
change_footer("bson", lambda it: setattr(it.schema[2], "converted_type", ConvertedType.BSON))
write("lzo", {"id": [1]})
change_footer(
    "lzo", lambda it: setattr(it.row_groups[0].columns[0].meta_data, "codec", CompressionCodec.LZO)
)


class Keys(pe.KmsClient):
    def wrap_key(self, key, name):
        return b64encode(key)


for name, is_plain in [("encrypted", False), ("encrypted-column", True)]:
    keys = pe.EncryptionConfiguration("f", column_keys={"c": ["id"]}, plaintext_footer=is_plain)
    factory = pe.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(pe.KmsConnectionConfig(), keys)
    write(name, {"id": [1]}, encryption_properties=properties)
