"""The trace or the packets of a run, as CSV."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import pyarrow as pa

from csma_core.errors import InputError
from csma_core.files import as_text
from csma_core.run_folder.folder import has_trace, packet_batches, trace_batches
from csma_core.run_folder.packets import PACKET_SCHEMA
from csma_core.run_folder.records import TRACE_FILE
from csma_core.run_folder.state import check_is_run, read_scenario
from csma_core.run_folder.trace import trace_schema


def export(folder: Path, file: TextIO, packets: bool = False) -> None:
    """Write a run's trace, or else its packets, with a header even if there are no rows."""
    check_is_run(folder)
    if packets:
        if not _write(packet_batches(folder), "node", file):
            csv.writer(file, lineterminator="\n").writerow(PACKET_SCHEMA.names)
    elif not has_trace(folder):
        raise InputError(f"{folder}: {TRACE_FILE} is missing or damaged")
    elif not _write(trace_batches(folder), "winner", file):
        csv.writer(file, lineterminator="\n").writerow(trace_schema(read_scenario(folder)).names)


def _write(batches: Iterator[pa.RecordBatch], name_column: str, file: TextIO) -> bool:
    """Whether there was anything to write."""
    writer, has_header = csv.writer(file, lineterminator="\n"), False
    for batch in batches:
        if not has_header:
            writer.writerow(batch.schema.names)
            has_header = True
        columns = batch.to_pydict()
        columns[name_column] = [name and as_text(name) for name in columns[name_column]]
        writer.writerows(zip(*columns.values(), strict=True))
    return has_header
