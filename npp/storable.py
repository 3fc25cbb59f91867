"""Marks the classes whose objects may be stored. `npp.io.storage` writes and reads them."""


class Storable:
    """Marks a dataclass whose fields may be written to a file and rebuilt from it.

    Its field names are part of the stored format, and a new field needs a default, so that older
    files still open. Our own classes are stored by the names in their package's `stored_classes`,
    and so may move. Any other is stored by its import path.
    """
