"""What a user may say about a file. Help reads this, so it imports nothing heavy."""

from dataclasses import dataclass

GRAPH_FORMATS = ("graphml", "gexf", "gml", "pajek")
FORMATS = (
    *("edges", "adjlist", "jsonl", "json", "parquet", "workbook"),
    *("mtx", "dimacs", "metis", "konect", "graphzeppelin", *GRAPH_FORMATS),
)
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
NO_COLUMN = "none"


@dataclass(frozen=True)
class ReadOptions:
    """The file flags of ``send`` and ``analyze``. What is None is worked out from the file.

    ``nodes`` says that the file lists vertices, in the column ``u``. ``spaces`` says that some
    other file's header declares another id space, so that every declared one must be spelled.
    """

    format: str | None = None
    u: str | None = None
    v: str | None = None
    w: str | None = None
    op: str | None = None
    t: str | None = None
    t_unit: str | None = None
    zone: str | None = None
    u_space: str | None = None
    v_space: str | None = None
    ids: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    u_prefix: str | None = None
    v_prefix: str | None = None
    null: tuple[str, ...] | None = None
    whole_ids: bool | None = None
    op_words: tuple[str, str] | None = None
    separator: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    member: str | None = None
    ragged: bool = False
    isolated: bool = True
    nodes: bool = False
    spaces: bool = False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
