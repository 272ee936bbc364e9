"""Long sums as sums of short ones. Rows of thousands of terms stall or crash PIQP's ordering."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .program import Program

_LONGEST_ROW = 200


def with_short_rows(program: Program) -> Program:
    """An equivalent program. Its first variables and rows are the original's."""
    entries = sparse.coo_array(program.rows)
    count, size = entries.shape
    is_moved = np.diff(program.rows.indptr)[entries.row] > _LONGEST_ROW
    if not is_moved.any():
        return program
    place_in_row = np.arange(entries.nnz) - program.rows.indptr[entries.row]
    row, column, weight = entries.row[is_moved], entries.col[is_moved], entries.data[is_moved]
    begins_part = place_in_row[is_moved] % _LONGEST_ROW == 0
    part, parts = np.cumsum(begins_part) - 1, np.arange(begins_part.sum())
    # Each part's new variable is a weighted mean, so it is of one size with its terms.
    total = np.bincount(part, np.abs(weight))
    pieces = [
        (entries.data[~is_moved], entries.row[~is_moved], entries.col[~is_moved]),
        (total, row[begins_part], size + parts),
        (weight / total[part], count + part, column),
        (-np.ones(len(parts)), count + parts, size + parts),
    ]
    data, rows, columns = (np.concatenate(side) for side in zip(*pieces, strict=True))
    added = (0, len(parts))
    return replace(
        program,
        cost=np.pad(program.cost, added),
        hessian=sparse.block_diag([program.hessian, sparse.csc_array((len(parts),) * 2)], "csc"),
        rows=sparse.csr_array((data, (rows, columns)), (count + len(parts), size + len(parts))),
        row_lower=np.pad(program.row_lower, added),
        row_upper=np.pad(program.row_upper, added),
        lower=np.pad(program.lower, added, constant_values=-np.inf),
        upper=np.pad(program.upper, added, constant_values=np.inf),
        integer=np.pad(program.integer, added),
        start=np.pad(program.start, added),
    )
