"""Time and memory of each measurement reader, from 10,000 to 100,000 readings.

Linear growth keeps the cost of a reading the same, a ratio of 1; quadratic growth would give 10.
"""

import random
import tempfile
import time
import tracemalloc
from pathlib import Path

from benchmarks.harness import finish, report
from seqtol.readers import read_file
from tests.hooks import formats

SMALL, LARGE = 10_000, 100_000
CHARACTERISTICS = 25


def cost_of_a_reading(form: str, count: int, path: Path) -> tuple[float, float]:
    """CPU seconds, the best of three, and peak bytes."""
    rng = random.Random(count)
    rows = [
        (f"{n // CHARACTERISTICS:05}", f"x{n % CHARACTERISTICS}", round(rng.gauss(20, 0.01), 4))
        for n in range(count)
    ]
    path.write_bytes(formats.content_of(form, rows))
    seconds = []
    for _ in range(3):
        start = time.process_time()
        readings = read_file(path)
        seconds.append(time.process_time() - start)
    if [reading.value for reading in readings] != [value for _, _, value in rows]:
        raise SystemExit(f"{form}: the values read are not those written")
    tracemalloc.start()
    read_file(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds) / count, peak / count


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for form in formats.WRITERS:
            small, large = (cost_of_a_reading(form, n, Path(folder) / "results") for n in (SMALL, LARGE))
            report(f"{form}: CPU time for {LARGE:,} readings", large[0] * LARGE, "s")
            report(f"{form}: peak memory for {LARGE:,} readings", large[1] * LARGE / 2**20, "MB")
            report(f"{form}: time of a reading, large file over small", large[0] / small[0], at_most=2)
            report(f"{form}: memory of a reading, large file over small", large[1] / small[1], at_most=1.25)
    finish()


if __name__ == "__main__":
    main()
