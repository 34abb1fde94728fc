"""The public job shops of JSPLIB."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, pairwise


@dataclass(frozen=True)
class JobShop:
    name: str
    jobs: list  # for each job, its (machine, duration) in order
    best: int  # the lowest makespan that is known

    @property
    def horizon(self):
        return sum(length for job in self.jobs for _, length in job)

    def model(self, b):
        ends, machines = [], defaultdict(list)
        for job in self.jobs:
            tasks = [(b.var(0, self.horizon), length) for _, length in job]
            for (start, length), (following, _) in pairwise(tasks):
                b.require(following >= start + length)
            for (machine, _), task in zip(job, tasks):
                machines[machine].append(task)
            ends.append(sum(tasks[-1]))
        for tasks in machines.values():
            for (s, p), (r, q) in combinations(tasks, 2):
                b.either(r - s - p, s - r - q)
        return b.minimize(b.max(*ends, use="down"))


def jsplib(data):
    folder = data / "jsplib"
    for row in csv.DictReader((folder / "best.csv").read_text().splitlines()):
        lines = (folder / row["name"]).read_text().splitlines()
        numbers = [[*map(int, line.split())] for line in lines if line.strip()[:1] not in "#"]
        jobs = [list(zip(job[::2], job[1::2])) for job in numbers[1:]]
        yield JobShop(row["name"], jobs, int(row["best"]))
