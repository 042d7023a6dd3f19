"""The report command."""

from pathlib import Path

from mpi_agents.cli.parser import Parser, add_option
from mpi_agents.core.errors import InputError
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.files.sources import open_source
from mpi_agents.runtime.options import COST_OPTIONS, checked
from mpi_agents.study.report.comparison import compare
from mpi_agents.study.time_model import NETWORKS, chosen_network


def main(arguments: list[str]) -> int:
    parser = Parser(
        "report",
        "Compare the runs in one or more run folders: an HTML page, each figure as PNG and PDF,\n"
        "and the costs as CSV and LaTeX. It uses CVXPY if installed.",
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="written by --out")
    parser.add_argument(
        "--out", type=Path, help="a folder, or the page's own name (default: DIR/report)"
    )
    parser.add_argument(
        "--problem", metavar="FILE", help="the runs' .py problem, to run for the central answers"
    )
    section = parser.add_argument_group("the network to predict for (default: the run's own)")
    for name in COST_OPTIONS:
        add_option(section, name)
    add = section.add_argument
    add("--header-bytes", metavar="BYTES", type=float, help="that each message has on the wire")
    add("--network", choices=NETWORKS, help="round figures for a kind of network")
    add("--links", type=Path, metavar="FILE", help="rows of: agent, agent, latency, bandwidth")
    given = parser.read(arguments)
    cost = checked({name: getattr(given, name) for name in COST_OPTIONS})
    if not 0 <= (given.header_bytes or 0) < 1e9:
        raise InputError("--header-bytes must be a number of at least 0")
    from mpi_agents.study.report.page import write_report

    out = given.out or given.folders[0] / "report"
    page = out if out.suffix == ".html" else out / "report.html"
    folders = dict.fromkeys(folder.resolve() for folder in given.folders)
    summaries = [summary for folder in folders for summary in RunFolder(folder).read_whole()]
    network = chosen_network(
        summaries, given.network, cost | {"header": given.header_bytes}, given.links
    )
    write_report(page, compare(summaries, network, given.problem and open_source(given.problem)))
    print(f"wrote {page}, with its figures and tables beside it")
    return 0
