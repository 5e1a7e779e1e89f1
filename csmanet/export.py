"""The trace as CSV."""

import csv
from pathlib import Path
from typing import TextIO

from csma_core.errors import InputError
from csma_core.files import as_text
from csma_core.run_folder.folder import has_trace, trace_batches
from csma_core.run_folder.records import TRACE_FILE
from csma_core.run_folder.state import check_is_run, read_scenario
from csma_core.run_folder.trace import trace_schema


def export(folder: Path, file: TextIO) -> None:
    check_is_run(folder)
    if not has_trace(folder):
        raise InputError(f"{folder}: {TRACE_FILE} is missing or damaged")
    writer = csv.writer(file, lineterminator="\n")
    header = None
    for batch in trace_batches(folder):
        if header is None:
            writer.writerow(header := batch.schema.names)
        columns = batch.to_pydict()
        columns["winner"] = map(as_text, columns["winner"])
        writer.writerows(zip(*columns.values(), strict=True))
    if header is None:
        writer.writerow(trace_schema(read_scenario(folder)).names)
