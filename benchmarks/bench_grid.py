"""The grid-safe equilibrium on a feeder.

Each row is the whole certified `feeder33` command. With more EVs, each has so much less battery,
charger and driving that the feeder carries the same load. `central` is stopped once it has taken 21
times as long as `fast`.
"""

from harness import Measurement, markdown_table, run_evgames

import evgames


def grid_safe(vehicles: int, algorithm: str, limit_s: float = 600) -> Measurement:
    fleet = evgames.load("aggregative", "feeder33").fleet
    keys = ("capacity_kwh", "power_kw", "consumption_kwh_per_km")
    settings = {key: getattr(fleet, key) * fleet.size / vehicles for key in keys}
    flags = [f"--set=fleet.{key}={value}" for key, value in {**settings, "size": vehicles}.items()]
    flags.append(f"--algorithm={algorithm}")
    command = run_evgames("--model=aggregative", "--case=feeder33", *flags, limit_s=limit_s)
    assert command.exit_code in (0, None)
    return command


def run() -> str:
    grid_safe(1000, "fast")  # fills Numba's cache
    small, large = grid_safe(10_000, "fast"), grid_safe(100_000, "fast")
    central = grid_safe(10_000, "central", 21 * small.seconds)
    stopped = "over " * (central.exit_code is None)
    rows = [
        (10_000, "fast", small.seconds, small.peak_gb, "", ""),
        (
            10_000,
            "central",
            central.seconds,
            central.peak_gb,
            f"{stopped}{central.seconds / small.seconds:.1f}",
            "≥ 20",
        ),
        (
            100_000,
            "fast",
            large.seconds,
            large.peak_gb,
            f"{large.seconds / small.seconds:.1f}",
            "≤ 12",
        ),
    ]
    return markdown_table(
        ["EVs", "Algorithm", "Seconds", "Peak GB", "× the first row", "Target"], rows
    )
