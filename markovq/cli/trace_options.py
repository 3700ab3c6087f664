"""The options that say how a trace file is read."""

from typing import Annotated

from typer import Option

Column = Annotated[
    str | None, Option("--column", metavar="NAME", help="A column's name, or its number from 1.")
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
]
BinWidth = Annotated[
    float | None,
    Option("--bin-width", metavar="SECONDS", help="The file has times: count them in such bins."),
]
Unit = Annotated[
    str | None, Option("--unit", metavar="NAME", help="Of the times: s, ms, us or ns.")
]
SizeColumn = Annotated[
    str | None,
    Option("--size-column", metavar="NAME", help="With --bin-width: sum these sizes in each bin."),
]
