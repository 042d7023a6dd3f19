"""The answer to a coupled problem, for a person."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mpi_agents.study.run_table import lines_of

_MOST_LINES = 500  # of one table
_MOST_IN_A_LINE = 8  # entries of a decision that have no names


def print_decisions(answer: Mapping[str, Any], whole: str) -> None:
    """`answer` has the fields of a result, and `whole` says where all the numbers are."""
    buses = answer["bus_prices"]
    print(f"  cost {answer['objective']:.10g}" + " an hour" * bool(buses))
    print(f"  no row is broken by more than {answer['violation']:.1e}" + " MW" * bool(buses))
    header = ["agent", "generator", "MW"] if buses else ["agent", "decision", ""]
    _print_table(header, [*_decisions(answer)], 2, whole)

    rows = [row for row in _rows_with_a_price(answer) if not (buses and row[2] == "==")]
    title = ["congested line", "MW"] if buses else ["row with a price", "use"]
    _print_table([*title, "", "limit", "price"], rows, 1, whole)
    if not rows:
        print("\n  no line is congested" if buses else "\n  every price is 0")
    quotes = [[bus, _number(price)] for bus, price in (buses or {}).items()]
    _print_table(["bus", "price a MWh"], quotes, 1, whole)


def _decisions(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    for rank, z in enumerate(answer["decisions"] or ()):
        if names := answer["decision_names"] and answer["decision_names"][rank]:
            yield from ([str(rank), name, _number(v)] for name, v in zip(names, z, strict=True))
        elif len(z) > _MOST_IN_A_LINE:
            span = f"from {_number(min(z))} to {_number(max(z))}"
            yield [str(rank), f"{len(z):,} entries {span}, with the sum {_number(sum(z))}", ""]
        elif len(z):
            yield [str(rank), "  ".join(map(_number, z)), ""]


def _rows_with_a_price(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    names, rows = answer["names"], answer["rows"]
    for k, price in enumerate(answer["x"]):
        if price:
            use, limit = _number(rows["use"][k]), _number(rows["limit"][k])
            yield [names[k] if names else str(k), use, rows["sense"][k], limit, _number(price)]


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _print_table(header: Sequence[str], rows: Sequence[list[str]], words: int, whole: str) -> None:
    shown = [["".join(filter(str.isprintable, cell)) for cell in row] for row in rows[:_MOST_LINES]]
    if shown:
        print("", *(f"  {line}" for line in lines_of(header, shown, words)), sep="\n")
    if len(rows) > len(shown):
        print(f"  and {len(rows) - len(shown):,} more; {whole} all")
