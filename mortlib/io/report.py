"""Saying how the files were understood, for ``mortlib read``."""

from mortlib.core.errors import quote, some
from mortlib.io.parsing.roles import AXES
from mortlib.io.stage1_cells.sheets import JANUARY
from mortlib.io.stage3_tables.tables import Table
from mortlib.io.stage4_grid.grid import Grid, show


def of_tables(tables: list[Table]) -> str:
    """Say which column is what, once for all the tables that are laid out alike."""
    alike: dict[str, list[Table]] = {}
    for table in tables:
        layout, parts = table.layout, {}
        for key, column in layout.keys.items():
            parts[str(key)] = [quote(layout.headings[column] or f"column {column + 1}")]
        for meaning in table.columns:
            parts.setdefault(meaning["measure"], []).append(quote(meaning["heading"]))
        if others := [a for a in AXES if a not in layout.keys and table.labels(a)]:
            parts["headings or titles give"] = others
        used = {*layout.keys.values(), *layout.values}
        if idle := [h for i, h in enumerate(layout.headings) if h and i not in used]:
            parts["other columns"] = list(map(quote, idle))
        lines = (f"  {part}: {some(names, 6)}" for part, names in parts.items())
        alike.setdefault("\n".join(lines), []).append(table)
    return "\n".join(
        f"{some(dict.fromkeys(table.sheet.name for table in group), 2)}: "
        f"{group[0].sheet.publication.name or 'a plain table'}, "
        f"{sum(len(table.rows) for table in group):,} rows\n{lines}"
        for lines, group in alike.items()
    )


def of_grid(grid: Grid, kind: str) -> str:
    """Say what the tables come to, before anything is asked of their numbers."""
    ages = [show(age) for age in grid.labels["age"]]
    lines = [
        f"Keys: {', '.join(list(grid.labels)[:-1]) or 'none'}",
        f"Ages: {', '.join(ages if len(ages) < 8 else [*ages[:3], '...', *ages[-2:]])}",
        f"Totals set aside: {grid.totals or 'none'}",
    ]
    if "exposure" in grid.arrays:
        made = "person-years, from populations on " * (kind == JANUARY)
        lines.append(f"Exposure: {made}{kind}")
    return "\n".join(lines)
