"""The options that say how a data file is laid out."""

import sys
from argparse import Namespace

from mpi_agents.cli.parser import Parser
from mpi_agents.core.errors import InputError
from mpi_agents.files.data.layout import Layout

_QUOTES = {"double": '"', "single": "'", "none": ""}


def line_count(text: str) -> int:
    if (count := int(text)) < 0:
        raise ValueError(text)
    return min(count, sys.maxsize)


def add_layout(parser: Parser) -> None:
    add = parser.add_argument_group("the file, where it leaves something open").add_argument
    add("--missing", choices=("refuse", "drop"), help="drop leaves out rows with a missing cell")
    add("--missing-values", metavar="LIST", help="what is missing beside empty cells: a comma list")
    add("--sheet", metavar="NAME", help="which sheet of a workbook, if several hold a table")
    add("--delimiter", metavar="CHAR", help="one character, or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--header", choices=("yes", "no"), help="whether a row names the columns")
    add("--quote", choices=_QUOTES, help="what encloses a cell")
    add("--comments", choices=("yes", "no"), help="whether a line that begins with # is a comment")
    add("--skip", type=line_count, metavar="N", help="lines above the table")
    add("--footer", type=line_count, metavar="N", help="lines below the table")
    add("--first-index", type=int, choices=(0, 1), help="of test rows or new rows in LIBSVM")


def layout_of(given: Namespace) -> Layout:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given.delimiter, given.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in "\"'\r\n"):
        raise InputError("--delimiter must be one character other than a quote, or tab or space")
    listed = given.missing_values
    return Layout(
        delimiter=delimiter,
        decimal=given.decimal,
        encoding=given.encoding,
        header=given.header and given.header == "yes",
        quote=_QUOTES.get(given.quote),
        comments=given.comments and given.comments == "yes",
        skip=given.skip,
        footer=given.footer,
        sheet=given.sheet,
        first_index=given.first_index,
        missing=None if listed is None else tuple(map(str.strip, listed.split(","))),
    )
