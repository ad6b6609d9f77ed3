"""Stage 5: from whatever the tables held to deaths and exposure, or to death rates.

Here the numbers decide, where earlier stages went by the headings.
``life_table_columns`` holds a life table to its identities and derives its rates,
``unknowns`` places those whose age is not stated, ``totals`` checks and removes the
margins, ``exposure`` finds the person-years that match the deaths, and ``checks``
refuses what is impossible.
"""
