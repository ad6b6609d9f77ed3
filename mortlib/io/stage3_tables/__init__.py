"""Stage 3: from a sheet of cells to a table of labelled numbers.

``layout`` finds the header row and each column's role, ``rows`` finds the rows of data
and their labels, and ``stacked`` splits them by measure. ``tables`` calls the three.
"""
