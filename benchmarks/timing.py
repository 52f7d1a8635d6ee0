"""How the benchmarks take a time: by the wall clock, with rivals in turn."""

import time

import jax
import numpy as np

SETTLE = 0.3  # seconds in which the last job's threads stop spinning and this one's spread out


def seconds(job):
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def _warm_seconds(job, last):
    """One timed call; a job whose `last` call was short first runs untimed for a while."""
    start = time.perf_counter()
    while last < SETTLE and time.perf_counter() - start < SETTLE:
        seconds(job)
    return seconds(job)


def medians(jobs, rounds):
    """Median warm times. Rounds alternate between the jobs, so that noise hits them alike."""
    times = [[0] * len(jobs)]
    for _ in range(rounds):
        times.append([_warm_seconds(*each) for each in zip(jobs, times[-1], strict=True)])
    return np.median(times[1:], axis=0)


def for_each(calls, tables, rounds=1):
    """The warm time of each call on one table. Any table may be the first to need compiling."""
    jobs = [lambda call=call: [call(table) for table in tables] for call in calls]
    return medians(jobs, rounds) / len(tables)


def race(title, jobs, rounds=5):
    first = [seconds(job) for job in jobs.values()]
    warm = medians(jobs.values(), rounds)
    print(f"\n{title}")
    for name, cold, hot in zip(jobs, first, warm, strict=True):
        print(f"  {name:<42} first {cold:7.3f} s   warm {hot:7.3f} s   {hot / warm[0]:6.2f} x")
