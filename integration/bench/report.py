"""The results, and their form in Markdown."""

import statistics
import sys
from dataclasses import dataclass, field
from enum import Enum

from .load import Round


class Table(Enum):
    """Each value is the heading of the first column, which says what the pairs of figures are."""

    NATIVE = "oidc-gate / the native chain"
    HALF_LOAD = "at half of the native chain's top rate: oidc-gate / the native chain"
    CEILING = "a filter that only makes our calls into Envoy / the native chain"
    OAUTH2_PROXY = "oidc-gate / oauth2-proxy"
    VARIATIONS = "one warm session: with this / our defaults"
    FEATURES = "warm requests: with more to do / with less"
    FLOOD = "warm users: during a flood / without"


@dataclass
class Side:
    """Medians over the rounds of one contender."""

    rate: float
    p99_ms: float

    @classmethod
    def of(cls, rounds: list[Round]) -> "Side":
        return cls(statistics.median(r.rate for r in rounds), statistics.median(r.p99_ms for r in rounds))


@dataclass
class Row:
    table: Table
    name: str
    first: Side
    second: Side
    ratios: list[float]
    """Between neighbouring rounds."""
    memory: str

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)

    def cells(self) -> list[str]:
        low, _, high = statistics.quantiles(self.ratios)
        return [
            self.name,
            f"**{self.ratio:.2f}x** ({low:.2f} to {high:.2f})",
            f"{self.first.rate:,.0f} / {self.second.rate:,.0f}",
            f"{self.first.p99_ms:.1f} / {self.second.p99_ms:.1f}",
            self.memory,
        ]


@dataclass
class Report:
    setting: str
    """Where the run took place, as a sentence."""
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, table: Table, name: str, first: list[Round], second: list[Round], memory: str = "") -> None:
        ratios = [a.rate / b.rate for a, b in zip(first, second, strict=True)]
        row = Row(table, name, Side.of(first), Side.of(second), ratios, memory)
        self.rows.append(row)
        print(_line(row.cells()), file=sys.stderr)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def rows_of(self, table: Table) -> list[Row]:
        return [row for row in self.rows if row.table is table]

    def markdown(self) -> str:
        tables = [self._table(table) for table in Table if self.rows_of(table)]
        notes = "\n".join(f"- {note}" for note in self.notes)
        return "\n\n".join([self.setting, *tables, notes]).strip()

    def _table(self, table: Table) -> str:
        rows = self.rows_of(table)
        head = [table.value, "ratio: median (quartiles)", "requests/s", "p99 ms"]
        if any(row.memory for row in rows):
            head.append("MB: our VM; whole process")

        grid = [head, *(row.cells()[: len(head)] for row in rows)]
        if table is Table.HALF_LOAD:  # Both sides get the same rate.
            grid = [[name, *rest] for name, _, *rest in grid]

        first, *others = map(_line, grid)
        return "\n".join([first, "|---" * len(grid[0]) + "|", *others])


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
