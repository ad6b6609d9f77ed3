"""Stage 4: from tables to one cross-classified array for each measure.

``grid`` holds the arrays, ``assembly`` matches the tables' labels and fills them,
``duplicates`` explains a cell that is given twice, and ``selection`` keeps a part.
"""
