"""Methods with their parameters, and lists of seeds, as users write them."""

import numpy as np
import pytest

import mpi_agents
from mpi_agents import CODECS, L1, TERMS, InputError, register
from mpi_agents.runtime.options import checked


def test_text_and_instances_make_the_same_choice():
    given = [
        "PG-EXTRA:ramp=off:step-scale=2",
        mpi_agents.PgExtra(ramp=False, step_scale=2),
        "nids:metric=on",
    ]
    labels = [choice.label for choice in checked({"method": given})["method"]]
    assert labels == ["pg-extra:step_scale=2:ramp=off"] * 2 + ["nids"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sliding:relaxaton=1"}, "method sliding: unknown parameter .* 'relaxation'"),
        ({"method": "sliding:relaxation=2"}, "relaxation must be a number above 0 and below 2"),
        ({"method": "sliding:relaxation=nan"}, "relaxation must be"),
        ({"method": "sliding:1"}, "KEY=VALUE"),
        ({"method": "admm:ramp=maybe"}, "ramp must be on or off"),
        ({"method": "admm:ramp_start=1.5"}, "a whole number"),
        ({"method": "gone.py"}, "no such file"),
        ({"method": dict}, "must be a name"),
        ({"seed": "9-0"}, "runs backward"),
        ({"seed": "1,x"}, "--seed must be a whole number"),
        ({"seed": "0-99999999999"}, "10,000 seeds"),
        ({"activation": 0}, "above 0 and at most 1"),
        *(
            ({"slow": text}, "AGENT:FACTOR")
            for text in ("3", "", "a:2", "1.5:2", "0:.5", "0:nan", 3)
        ),
        ({"slow": "1:2,1:3"}, "an agent twice"),
        *(({"stalls": text}, "P:FACTOR") for text in ("0.1", "2:3", "nan:2", "0.1:2,0.2:3", [1])),
        ({"pace": float("inf")}, "--pace must be a number"),
        ({"packet_loss": "0,1"}, "--packet-loss must be a number .* not 1"),
        ({"packet_loss": "0.1,"}, "--packet-loss must be a number"),
        ({"delay": "1,000"}, "write '1,000' without one"),
        ({"delay": []}, "--delay must have from 1"),
        ({"agents": range(1, 10**9)}, "--agents must have from 1"),
        ({"schedule": "all,matchngs"}, "did you mean 'matchings'"),
        ({"tol": [1e-3, 1e-6]}, "--tol must be a number"),
        ({"method": "sliding:relaxation=1,2"}, "below 2, not 2"),
        ({"method": "sliding:relaxation=1,amdm"}, "unknown method 'amdm'"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(InputError, match=message):
        checked(options)


@pytest.mark.parametrize("given", ["0-2,7", [0, 1, 2, 7, 1], np.array([0, 1, 2, 7]), ["0-2", 7]])
def test_seeds(given):
    assert checked({"seed": given})["seed"] == (0, 1, 2, 7)


@pytest.mark.parametrize("given", ["0, 0.25,0", [0, 0.25], (0, 0.25), np.array([0, 0.25])])
def test_lists_of_a_condition(given):
    assert checked({"packet_loss": given, "delay": [3]}) == {"packet_loss": (0, 0.25), "delay": 3}


def test_lists_of_a_methods_parameters():
    found = checked({"method": "coca:threshold=auto,0:decay=.5,9e-1,admm:ramp=off,on,nids"})
    assert [choice.label for choice in found["method"]] == [
        *("coca:decay=0.5", "coca:decay=0.9"),
        *("coca:threshold=0:decay=0.5", "coca:threshold=0:decay=0.9"),
        *("admm:ramp=off", "admm", "nids"),
    ]


def test_registering(monkeypatch):
    monkeypatch.setitem(TERMS, "my_term", None)
    register("my-term", L1)
    assert TERMS["my_term"] is L1 and "my-term" not in CODECS
    for name, kind in (("a:b", L1), ("fine", int)):
        with pytest.raises(InputError):
            register(name, kind)
