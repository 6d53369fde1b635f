"""Measures each way of choosing electrodes: `velle compare` within each PhysioNet person, pooled over the people."""

from collections import defaultdict
from statistics import fmean
from tempfile import TemporaryDirectory

from tqdm import tqdm

from tools.protocols import P_CHANNELS, P_KEPT_BACK, P_OPTIONS, P_PEOPLE, physionet_runs
from velle_host import compare

STRATEGIES = ("all", "+".join(P_CHANNELS), "best:8", "under:4")


def main() -> None:
    accuracies: dict[str, dict[str, float]] = defaultdict(dict)
    counts: dict[str, list[int]] = defaultdict(list)
    for person in tqdm(P_PEOPLE, leave=False):
        with TemporaryDirectory() as cache:
            table = compare(
                physionet_runs(person),
                events=P_OPTIONS.events,
                rest=P_OPTIONS.rest,
                decoders="riemann",
                cleaners="none",
                select=STRATEGIES,
                jobs=1,
                cache=cache,
            )
        for row in table.rows:
            assert row.result, row.problem
            accuracies[row.select][person] = row.result.accuracy
            counts[row.select] += map(len, row.result.electrodes)
    print("| `--select` | Electrodes (mean) | All people | Kept back |\n|---|---|---|---|")
    for strategy in STRATEGIES:
        found = accuracies[strategy]
        kept_back = fmean(found[person] for person in P_KEPT_BACK)
        print(f"| `{strategy}` | {fmean(counts[strategy]):.0f} | {fmean(found.values()):.1%} | {kept_back:.1%} |")


if __name__ == "__main__":
    main()
