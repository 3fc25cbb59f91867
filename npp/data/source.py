"""Records where data came from, and what was changed as it was read."""

from dataclasses import dataclass, field

from npp.storable import Storable


@dataclass(frozen=True)
class Source(Storable):
    """A source describes an input, for `npp inspect` and the report.

    Attributes:
        name: The file's name, or a description.
        format: The layout that was recognised.
        sha256: The checksum of the file's bytes, where there is a file.
        columns: The column or columns used for each role.
        counts: How many rows were sorted, dropped or otherwise noteworthy, by reason.
        notes: Readings that the user may want to check.
    """

    name: str = "data in memory"
    format: str = "arrays"
    sha256: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
