"""S-map by pyEDM. Usage: smap.py INTERVALS.csv STATES.csv EFFECTS.csv; prints the seconds that it took.

INTERVALS has each interval's standardised inputs (x...) at its midpoint, and each species' growth (y...).
STATES has the inputs at which effects are wanted. EFFECTS gets a row for each of those, for each species in turn.
"""

import sys
import time

import numpy
import pandas
import pyEDM

THETAS = [0, 0.1, 0.3, 0.5, 1, 2, 3, 4, 6, 8]


def local_effects(intervals: pandas.DataFrame, states: pandas.DataFrame, target: str) -> numpy.ndarray:
    table = pandas.concat([intervals, states], ignore_index=True).fillna(0)
    table.insert(0, "row", range(1, len(table) + 1))
    known = [1, len(intervals)]

    def smap(theta: float, wanted: list[int]) -> dict:
        return pyEDM.SMap(
            dataFrame=table, columns=list(states), target=target, lib=known, pred=wanted, Tp=0, theta=theta, embedded=True
        )

    def left_out_error(theta: float) -> float:
        found = smap(theta, known)["predictions"]
        return ((found["Observations"] - found["Predictions"]) ** 2).mean()

    best = min(THETAS, key=left_out_error)
    return smap(best, [len(intervals) + 1, len(table)])["coefficients"].to_numpy(float)[:, 2:]


def main() -> None:
    intervals, states = (pandas.read_csv(file) for file in sys.argv[1:3])
    start = time.perf_counter()
    effects = [local_effects(intervals, states, name) for name in intervals if name.startswith("y")]
    print(time.perf_counter() - start)
    numpy.savetxt(sys.argv[3], numpy.vstack(effects), delimiter=",")


if __name__ == "__main__":
    main()
