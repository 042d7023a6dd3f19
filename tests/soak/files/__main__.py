"""make soak-files: the readers on tables that nobody chose, and on damaged files."""

import argparse
import sys
import time
from collections import Counter

from tests.soak.files.fuzzing import fuzz
from tests.soak.files.round_trips import round_trip

GOOD = {"exact", "asked", "settled", "read", "refused"}
MOST_SETTLED = 0.02


def tally(trial, seeds):
    """Print each failure, and count the verdicts by their first word."""
    counts = Counter()
    for seed in seeds:
        verdict = trial(seed)
        counts[kind := verdict.partition(":")[0]] += 1
        if kind not in GOOD:
            print(f"make soak-files SEED={seed} COUNT=1  # {verdict}", flush=True)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    fresh = int(time.time()) * 100_000  # so that runs of the same day share no seed
    parser.add_argument("--seed", type=int, default=fresh, help="the first")
    parser.add_argument("--count", type=int, default=1000, help="of 10 tables and 20 mutations")
    given = parser.parse_args()
    print(f"make soak-files SEED={given.seed} COUNT={given.count}  # repeats this run", flush=True)
    tables = tally(round_trip, range(given.seed, given.seed + 10 * given.count))
    print("tables:", dict(tables), flush=True)
    mutations = tally(fuzz, range(given.seed, given.seed + 20 * given.count))
    print("damaged files:", dict(mutations))
    is_fussy = tables["settled"] > max(MOST_SETTLED * tables.total(), 1)
    sys.exit(is_fussy or not GOOD.issuperset(tables + mutations))
