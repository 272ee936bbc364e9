"""From bytes to cells: encodings, separators, workbooks, JSON, layout and numbers."""
