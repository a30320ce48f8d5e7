"""How much input is accepted. Each limit is checked before the memory is taken."""

from dataclasses import dataclass

from stopeplan.api.errors import LimitError

MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Limits:
    file_bytes: int = 4 * 2**30
    # Bounds a decompressed file, and also a table in memory at 8 bytes a number.
    unpacked_bytes: int = 8 * 2**30
    rows: int = 50_000_000
    # Bounds the grid, and also the pieces that regularising cuts the blocks into.
    cells: int = 100_000_000
    stopes: int = 100_000

    def check(self, limit: str, amount: float, file_name: str, advice: str = "") -> None:
        most = getattr(self, limit)
        if amount > most:
            noun = limit.removeprefix("file_").replace("_", " ")
            message = f"{file_name}: at least {amount:,.0f} {noun}, past the limit of {most:,}. {advice}"
            raise LimitError(message.strip(), "TOO_LARGE", file=file_name, limit=limit)

    def check_table(self, rows: int, columns: int, file_name: str) -> None:
        if columns > MOST_COLUMNS:
            message = f"{file_name}: {columns:,} columns, past the limit of {MOST_COLUMNS:,}."
            raise LimitError(message, "TOO_LARGE", file=file_name, limit="columns")
        self.check("rows", rows, file_name)
        self.check(
            "unpacked_bytes", 8 * rows * columns, file_name, "Leave out the columns that are not needed."
        )
