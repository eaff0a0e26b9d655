"""Does `robust-mhe` hang on its tuning, or on where a recording starts? Exits 1 if a score grows 1.5 times."""

import multiprocessing

from cases import CASES, figures, print_table, records, solve

from mhe_node.gnss.records import Epoch
from mhe_node.positioning.robust.tuning import Tuning

LIMIT = 1.5
STARTS = (0.1, 0.2, 0.3, 0.4, 0.5)


def scaled(name, constant, factor):
    track = solve(records(name), **{constant: factor * getattr(Tuning(), constant)})
    return figures(name, track)["score_m"], f"{constant} × {factor}"


def started_late(name, share):
    """Scores of a late start and of the whole run, on the same epochs. Ephemerides are kept, as by the cache."""
    epochs = [record for record in records(name) if isinstance(record, Epoch)]
    start = epochs[int(share * len(epochs))].time
    late = solve(record for record in records(name) if not isinstance(record, Epoch) or record.time >= start)
    return tuple(figures(name, track, late.time_s[0] - 0.03)["score_m"] for track in (late, solve(records(name))))


def rows(pool, ratios):
    for name in CASES:
        usual = figures(name, solve(records(name)))["score_m"]
        worst, change = max(pool.starmap(scaled, [(name, key, by) for key in Tuning._fields for by in (0.5, 2)]))
        late, whole = max(pool.starmap(started_late, [(name, at) for at in STARTS]), key=lambda pair: pair[0] / pair[1])
        ratios += [worst / usual, late / whole]
        yield name, usual, worst, worst / usual, change, whole, late, late / whole


if __name__ == "__main__":
    ratios = []
    with multiprocessing.Pool() as pool:
        headings = "Case", "Score", "Worst", "Ratio", "With", "Same epochs", "Worst late start", "Ratio"
        print_table(headings, rows(pool, ratios))
    print(f"{sum(ratio > LIMIT for ratio in ratios)} of {len(ratios)} ratios are above {LIMIT}")
    raise SystemExit(max(ratios) > LIMIT)
