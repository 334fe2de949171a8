"""The size that a netCDF-3 file should have. The library reads zeros past a cut end."""

import math
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A cursor in the header, whose integers have widths that depend on the format's version."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, width: int) -> int:
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError("its header is cut short")
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def skip_array(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self.count() * item_bytes), 1)

    def named_entries(self) -> range:
        self.integer(4)
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.named_entries():
            self.skip_array()
            self.skip_array(_TYPE_BYTES[self.integer(4)])


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def declared_size(file: BinaryIO, version: int) -> int:
    """The offset at which the data ends, for a file positioned after its four magic bytes."""
    header = _Header(file, version)
    records = header.count()
    lengths = []
    for _ in header.named_entries():
        header.skip_array()
        lengths.append(header.count())
    header.skip_attributes()
    fixed_ends, in_records = [0], []
    for _ in header.named_entries():
        header.skip_array()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.integer(4)] * math.prod(filter(None, shape))
        header.count()
        end = header.integer(header.offset_bytes) + size
        if shape and shape[0] == 0:
            in_records.append((end, size))
        else:
            fixed_ends.append(end)
    if records in (0, 256**header.count_bytes - 1):  # The latter marks a stream of unknown length.
        return max(fixed_ends)
    stride = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
    return max(fixed_ends + [end + (records - 1) * stride for end, _ in in_records])
