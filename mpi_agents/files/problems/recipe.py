"""What `split` is asked to make of a data file, or of a grid."""

from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.layout import Layout

LOSSES = ("least_squares", "absolute", "huber", "logistic", "hinge", "softmax")
DEFAULT_AGENTS = 4


class Recipe(NamedTuple):
    """loss(Ax, target) + l1 ‖x‖₁ + ½ l2 ‖x‖₂², within bounds. The intercept is left free."""

    target: str | None = None
    loss: str = "least_squares"
    delta: float = 1.0
    l1: float = 0.0
    l2: float = 0.0
    lower: Sequence[float] = (-inf,)
    upper: Sequence[float] = (inf,)
    intercept: bool = False
    positive: str | None = None
    drop: Sequence[str] = ()
    agents: int | None = None
    shuffle: bool = False
    site: str | None = None
    seed: int = 0
    graph: str = "ring"
    categorical: str | None = None  # a comma list of columns, among which may be `auto`
    missing: str = "refuse"
    labels: Path | None = None
    weights: str | None = None
    exact_case: bool = False
    merge_case: bool = False
    test: Path | float | None = None
    test_labels: Path | None = None
    skew: float | None = None

    def check(self) -> None:
        if self.shuffle and self.site:
            raise InputError("give --shuffle or --site, not both")
        if self.exact_case and self.merge_case:
            raise InputError("give --exact-case or --merge-case, not both")
        if self.positive is not None and self.loss == "softmax":
            raise InputError("softmax fits all classes; --positive goes with logistic or hinge")
        if isinstance(self.test, float) and not 0 < self.test < 1:
            raise InputError(
                f"--test must be a file, or a share between 0 and 1, not {self.test:g}"
            )
        if self.test_labels and not isinstance(self.test, Path):
            raise InputError("--test-labels goes with --test FILE")
        if self.skew is None:
            return
        if not 0 < self.skew <= 1e100:
            raise InputError(f"--skew must be a number above 0, not {self.skew:g}")
        if self.site:
            raise InputError("give --skew or --site, not both")
        if not self.has_classes:
            raise InputError("--skew deals out classes: give --loss softmax, logistic or hinge")

    @property
    def has_classes(self) -> bool:
        return self.loss in ("logistic", "hinge", "softmax")

    @property
    def categoricals(self) -> list[str]:
        listed = map(str.strip, self.categorical.split(",") if self.categorical else ())
        return ["auto" if name.lower() == "auto" else name for name in listed]

    def named_in(self, layout: Layout) -> Layout:
        """The columns that the options name tell the reader something of the table."""
        numbers = self.weights, None if self.has_classes else self.target
        classes = (self.target or "-1") if self.has_classes else None
        return layout._replace(
            purpose="fit",
            numbers=[*filter(None, numbers)],
            texts=[*filter(None, (*self.categoricals, *self.drop, self.site, classes))],
        )


class GridRecipe(NamedTuple):
    """The DC optimal power flow of a MATPOWER case."""

    agents: int | None = None
    by: str | None = None  # area or neighbourhood; None takes the areas if they fit
    lines: str = "on"
    seed: int = 0
    graph: str = "ring"
