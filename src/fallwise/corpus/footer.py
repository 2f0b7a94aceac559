"""Checks a Parquet file's footer before anything asks about its columns.

Asked about a column whose entry is damaged, PyArrow aborts the process. When it meets the same damage at the
start of a read, it raises an error. So a read of each row group is begun, and ended at its first byte.
"""

import io
from contextlib import suppress

import pyarrow.parquet as pq


class _DataReached(Exception):
    """The reader has accepted the footer, and asks for data."""


class _FileWithoutData(io.RawIOBase):
    """It seems to be longer than any file."""

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return 2**60

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.tell()

    def read(self, size: int = -1) -> bytes:
        raise _DataReached


def check_footer(file: pq.ParquetFile) -> None:
    """Raises PyArrow's own error."""
    # With a buffer, it sets up every column before it reads any.
    blank = pq.ParquetFile(_FileWithoutData(), metadata=file.metadata, buffer_size=64, pre_buffer=False)
    for group in range(file.num_row_groups):
        with suppress(_DataReached):
            next(blank.iter_batches(1, [group], use_threads=False), None)
