"""The tables of a MATPOWER case, checked, with only what is in service."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, located
from mpi_agents.files.grids.case_file import Field
from mpi_agents.files.grids.costs import Cost, cost_in

REFERENCE, _ISOLATED = 3, 4  # types of bus
# The columns that the DC model uses, by their names and places in MATPOWER's manual.
_COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7},
    "gen": {"GEN_BUS": 1, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "TAP": 9, "SHIFT": 10}
    | {"BR_STATUS": 11, "ANGMIN": 12, "ANGMAX": 13},
}
_NARROWEST = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_MAY_BE_INFINITE = ("PMAX", "PMIN", "RATE_A", "ANGMIN", "ANGMAX")
_READ = ("version", "baseMVA", *_NARROWEST)
_NOT_MODELLED = {
    **dict.fromkeys(("dcline", "dcbus", "busdc", "convdc", "branchdc"), "DC lines"),
    **dict.fromkeys(("A", "l", "u", "z0", "zl", "zu"), "the user's own constraints"),
    **dict.fromkeys(("N", "fparm", "H", "Cw"), "the user's own costs"),
    **dict.fromkeys(("bus3p", "buslink", "gen3p", "line3p", "load3p"), "three-phase parts"),
    "reserves": "reserves",
    "if": "interface limits",
    "softlims": "soft limits",
    "storage": "storage",
    "switch": "switches",
    "userfcn": "callbacks",
}

Table = dict[str, Array]  # by column; "row" is the place in the file, from 1


class Grid(NamedTuple):
    """GEN_BUS, F_BUS and T_BUS hold places in `bus`, and not the buses' numbers."""

    base: float  # MVA
    bus: Table
    gen: Table
    branch: Table
    costs: list[Cost]  # of each generator
    notices: list[str]

    @property
    def demand(self) -> Array:
        """In MW at each bus. A shunt's conductance is a load."""
        return np.asarray(self.bus["PD"] + self.bus["GS"])

    def numbers(self, places: Array) -> list[str]:
        return [f"{number:.0f}" for number in self.bus["BUS_I"][places]]


def grid_in(fields: Mapping[str, Field]) -> Grid:
    notices, base = _unused(fields), _matrix(fields, "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError("baseMVA must be one number above 0")
    bus, gen, branch = (_table(fields, name) for name in _COLUMNS)
    _check_buses(bus)

    is_live = bus["BUS_TYPE"] != _ISOLATED
    live = _kept(bus, is_live)
    places = dict(
        zip(bus["BUS_I"].tolist(), np.where(is_live, is_live.cumsum() - 1, -1), strict=True)
    )
    for name, table, column in (
        ("gen", gen, "GEN_BUS"),
        ("branch", branch, "F_BUS"),
        ("branch", branch, "T_BUS"),
    ):
        is_known = np.isin(table[column], bus["BUS_I"])
        _require(is_known, name, table, column, "which is no bus")
        table[column] = np.array([places[number] for number in table[column].tolist()], int)
    _require(np.isin(branch["BR_STATUS"], (0, 1)), "branch", branch, "BR_STATUS", "not 0 or 1")
    running = _kept(gen, (gen["GEN_STATUS"] > 0) & (gen["GEN_BUS"] >= 0))
    closed = _kept(
        branch, (branch["BR_STATUS"] > 0) & (np.minimum(branch["F_BUS"], branch["T_BUS"]) >= 0)
    )
    for what, whole, kept in (
        ("buses", bus, live),
        ("generators", gen, running),
        ("branches", branch, closed),
    ):
        if left := np.setdiff1d(whole["row"], kept["row"]).tolist():
            notices.append(f"{what} out of service, and left out: row {abridged(left)}")
    _check_in_service(running, closed)
    costs = _costs(_matrix(fields, "gencost"), len(gen["row"]), running["row"], notices)
    return Grid(base.item(), live, running, closed, costs, notices)


def _unused(fields: Mapping[str, Field]) -> list[str]:
    """Refuse what would change the answer, and name the rest."""
    for name, (line, value) in fields.items():
        is_empty = isinstance(value, np.ndarray) and not value.size
        if (what := _NOT_MODELLED.get(name.partition(".")[0])) and not is_empty:
            raise InputError(f"line {line}: {name} holds {what}, which are not modelled")
        if name == "version" and _version(fields) not in ("1", "2", "1.0", "2.0"):
            raise InputError(f"line {line}: only versions 1 and 2 of the case format are known")
    others = [name for name in fields if name not in _READ]
    return [f"not used: {abridged(others)}"] * bool(others)


def _matrix(fields: Mapping[str, Field], name: str) -> Array:
    if name not in fields:
        raise InputError(f"is not a MATPOWER case with costs: it gives no {name}")
    line, value = fields[name]
    if not isinstance(value, np.ndarray):
        raise InputError(f"line {line}: {name} must be numbers")
    if value.size and value.shape[1] < (least := _NARROWEST.get(name, 1)):
        raise InputError(f"line {line}: {name} has {value.shape[1]} columns, and needs {least}")
    return value


def _table(fields: Mapping[str, Field], name: str) -> Table:
    matrix = _matrix(fields, name)
    if name == "branch" and _is_version_1(fields):
        matrix = matrix[:, :11]  # a solved case has its flows where version 2 limits the angles
    table: Table = {"row": np.arange(1, len(matrix) + 1)}
    for column, place in _COLUMNS[name].items():
        values = matrix[:, place - 1] if place <= matrix.shape[1] else np.zeros(len(matrix))
        table[column] = values
        is_fine = ~np.isnan(values) if column in _MAY_BE_INFINITE else np.isfinite(values)
        _require(is_fine, name, table, column, "which cannot be used")
    return table


def _is_version_1(fields: Mapping[str, Field]) -> bool:
    """With no version, MATPOWER goes by the width of gen. But only version 2 has 13 in branch."""
    if "version" in fields:
        return _version(fields).startswith("1")
    return bool(_matrix(fields, "gen").shape[1] < 21 and _matrix(fields, "branch").shape[1] != 13)


def _version(fields: Mapping[str, Field]) -> str:
    return str(np.squeeze(np.asarray(fields["version"].value)))


def _check_buses(bus: Table) -> None:
    numbers = bus["BUS_I"]
    _require((numbers >= 0) & (numbers % 1 == 0), "bus", bus, "BUS_I", "not a whole number from 0")
    is_first = np.isin(bus["row"] - 1, np.unique(numbers, return_index=True)[1])
    _require(is_first, "bus", bus, "BUS_I", "as in an earlier row")
    _require(np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "bus", bus, "BUS_TYPE", "not 1, 2, 3 or 4")


def _check_in_service(gen: Table, branch: Table) -> None:
    if not len(gen["row"]):
        raise InputError("no generator is in service")
    has_room = (gen["PMIN"] <= gen["PMAX"]) & (gen["PMIN"] < np.inf) & (gen["PMAX"] > -np.inf)
    _require(has_room, "gen", gen, "PMIN", "which leaves no output up to PMAX")
    _require(branch["BR_X"] != 0, "branch", branch, "BR_X", "and the DC model needs a reactance")
    for column in ("RATE_A", "TAP"):
        _require(branch[column] >= 0, "branch", branch, column, "which is below 0")
    _require(branch["ANGMIN"] <= branch["ANGMAX"], "branch", branch, "ANGMIN", "above ANGMAX")


def _costs(gencost: Array, generators: int, rows: Array, notices: list[str]) -> list[Cost]:
    if len(gencost) not in (generators, 2 * generators):
        raise InputError(f"gencost has {len(gencost)} rows for {generators} generators")
    if len(gencost) > generators:
        notices.append("not used: the costs of reactive power, which the DC model lacks")
    costs = []
    for row in rows.tolist():
        with located(f"gencost row {row}"):
            costs.append(cost_in(gencost[row - 1]))
    return costs


def _kept(table: Table, is_kept: Array) -> Table:
    return {column: values[is_kept] for column, values in table.items()}


def _require(is_fine: Array, name: str, table: Table, column: str, fault: str) -> None:
    for k in np.flatnonzero(~is_fine)[:1]:
        raise InputError(
            f"{name} row {table['row'][k]}: {column} is {table[column][k]:.15g}, {fault}"
        )
