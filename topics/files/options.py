"""What a user may say about a file. Help reads this, so it imports nothing heavy."""

from dataclasses import dataclass

FORMATS = ("edges", "jsonl", "mtx", "dimacs", "metis", "konect", "parquet", "graphzeppelin")
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
NO_COLUMN = "none"


@dataclass(frozen=True)
class ReadOptions:
    """The file flags of ``send`` and ``analyze``. What is None is worked out from the file."""

    format: str | None = None
    u: str | None = None
    v: str | None = None
    w: str | None = None
    op: str | None = None
    op_words: tuple[str, str] | None = None
    separator: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    ragged: bool = False
    isolated: bool = True
