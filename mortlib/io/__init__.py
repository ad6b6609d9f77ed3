"""Reading users' files as they come, and writing results.

``reader`` takes its sources through five stages, from bytes to ``MortalityData``. A
stage imports only those before it, and ``lint-imports`` holds it to that.

1. ``stage1_cells``: the bytes of a file become a ``Sheet`` of cells for each table.
2. ``stage2_publishers``: a sheet in a known publisher's layout becomes a plain one,
   and so does each printed life table, whose columns are known by their arithmetic.
3. ``stage3_tables``: a sheet becomes a ``Table`` of labelled numbers.
4. ``stage4_grid``: all the tables become one ``Grid``, with an array for each measure.
5. ``stage5_measures``: the grid is reduced to deaths and exposure, or to death rates,
   and these are checked.

Every stage may use ``parsing`` (what one cell says, by the words in its
``vocabulary.toml``), ``options`` (what the user says) and ``limits``.
``report`` describes a reading, and ``writer`` writes results.
``neighbours`` and ``evidence_table`` read two models' own tables, with stage 1 alone.
"""

from mortlib.io.neighbours import read_neighbours
from mortlib.io.reader import read
from mortlib.io.writer import write

__all__ = ["read", "read_neighbours", "write"]
