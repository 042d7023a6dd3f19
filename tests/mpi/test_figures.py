"""What a result says of a run: its errors, its plot, its ledger and its names."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from mpi_agents import Algorithm, Box, SquaredL2, load, solve
from tests.mpi.world import comm, rank, shared_folder, size

pytestmark = pytest.mark.mpi


class Descent(Algorithm):
    """It never projects."""

    default_steps = 100

    def update(self, inbox):
        self.x = self.x - self.agent.weights @ inbox.gaps() - 0.3 * self.gradient(self.x)


class Idle(Algorithm):
    default_steps = 5

    def update(self, inbox):
        pass


def stored(problem, method, read, **options):
    """What `read` makes of the folder of this method's run and a converged one."""
    with shared_folder() as folder:
        solve(*problem, method=[method, "sliding"], out=folder, **options)
        return comm.bcast(read(load(folder)) if rank == 0 else None)


def errors(result):
    return result.history().query("run == 0")["error"].tolist()


@pytest.mark.parametrize("m", [3, 300])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_the_error_covers_the_last_coordinate_and_is_relative_to_the_answer(m, unit):
    center = np.append(np.zeros(m - 1), unit)
    assert stored((SquaredL2(center=center),), Idle, errors) == pytest.approx([1] * 6)


def test_a_method_that_leaves_its_set_is_scored_where_it_is():
    problem = SquaredL2(center=[5.0]), Box(upper=1)
    assert stored(problem, Descent, errors)[-1] == pytest.approx(4)
    result = solve(*problem, method=Descent)
    assert result.projected and result.estimate.tolist() == [1] and result.violation > 3.9


def test_the_plot_shows_the_error_fall_and_rise():
    class Drifting(Descent):
        def update(self, inbox):
            super().update(inbox)
            self.x = self.x + 1e-14 * 1.4**inbox.step

    def drawn(result):
        from matplotlib.figure import Figure

        return result.plot("steps", Figure().subplots()).lines[0].get_ydata(), errors(result)

    line, history = stored((SquaredL2(center=[1.0]),), Drifting, drawn)
    assert line == pytest.approx(history) and min(line) < 1e-6 and line[-1] > 1


@pytest.mark.parametrize("codec", ["sign", "topk:1"])
def test_each_vector_of_a_message_is_compressed_by_itself(codec):
    class Two(Algorithm):
        vectors, default_steps = 2, 1

        def send(self):
            return np.repeat([1.0, 1e4], 4)

        def update(self, inbox):
            self.x = inbox.theirs[0, :4].copy()

    assert solve(None, dim=4, method=Two, codec=codec).x.max() == pytest.approx(1)


@pytest.mark.parametrize("method", ["euler", "nids", "sliding"])
def test_a_ledger_is_the_same_alone_and_after_other_runs(method):
    problem = SquaredL2([1, 100], [rank, 1])
    alone = solve(problem, method=method, steps=20)
    after = solve(problem, method=["admm", "subgradient", method], steps=20).runs[-1]
    assert after.traffic.setup_bytes == alone.traffic.setup_bytes > 0
    assert replace(after.traffic, control_bytes=0) == replace(alone.traffic, control_bytes=0)


def test_different_graphs_get_different_names():
    graphs = [nx.path_graph(size), nx.complete_graph(size)]
    result = solve(SquaredL2(center=[rank]), graph=graphs, steps=1)
    assert len({run.graph for run in result.runs}) == 2
