"""The models of benchmarks/models for SimPy, Ciw and LINE: in_python.py PEER WORK SIZE prints seconds, then an answer.

Importing and building the model are not timed. LINE's solvers here are those that its package holds.
"""

import math
import random
import statistics
import sys
import time

import numpy as np

# Each station's servers and rate; the arrival rate or else the population; completions for each passage.
SIMULATED = {
    "m1": ([(1, 1)], 0.9, 0, 1),
    "m2": ([(1, 1), (1, 2), (1, 2)], 0, 6, 2),
    "m3": ([(2, 0.625)] * 10, 1, 0, 10),
}
THROUGHPUTS = {"m1": 0.9, "m2": 2, "m3": 10}  # of all stations together, to turn completions into a time


def demands():
    """Of tests/models/four_classes.qn, by station and class."""
    k = np.arange(1, 11)
    return np.array([0.1 * k, 0.1 * (11 - k), 0.5 + 0 * k, 1 / k]).T


def with_simpy(work, completions):
    import simpy

    (stations, rate, population, _), times, rng = SIMULATED[work], [], random.Random(1)
    world = simpy.Environment()
    servers = [simpy.Resource(world, count) for count, _ in stations]

    def visits(path):
        start = world.now
        for index in path:
            with servers[index].request() as turn:
                yield turn
                yield world.timeout(rng.expovariate(stations[index][1]))
        return world.now - start

    def passing():
        times.append((yield from visits(range(len(stations)))))

    def circling():
        while True:
            times.append((yield from visits([0])))
            yield from visits([rng.choice((1, 2))])

    def arriving():
        while rate:
            yield world.timeout(rng.expovariate(rate))
            world.process(passing())

    for process in (arriving, *[circling] * population):
        world.process(process())
    return lambda: world.run(completions / THROUGHPUTS[work]) or statistics.fmean(times)


def with_ciw(work, completions):
    import ciw

    stations, rate, population, _ = SIMULATED[work]
    gaps = ciw.dists.Exponential(rate) if rate else ciw.dists.Sequential([1e-9] * population + [math.inf])
    routing = np.eye(len(stations), k=1).tolist() if rate else [[0, 0.5, 0.5], [1.0, 0, 0], [1.0, 0, 0]]
    network = ciw.create_network(
        arrival_distributions=[gaps, *[None] * (len(stations) - 1)],
        service_distributions=[ciw.dists.Exponential(speed) for _, speed in stations],
        number_of_servers=[count for count, _ in stations],
        routing=[[float(share) for share in row] for row in routing],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)

    def run():
        simulation.simulate_until_max_time(completions / THROUGHPUTS[work])
        records = [record for record in simulation.get_all_records() if rate or record.node == 1]
        return statistics.fmean(r.exit_date - r.arrival_date for r in records) * (len(stations) if rate else 1)

    return run


def line_network(line, stations, rate, population, is_ring=False):
    model = line.Network("model")
    queues = [line.Queue(model, f"q{index}", line.SchedStrategy.FCFS) for index in range(len(stations))]
    ends = [line.Source(model, "source"), line.Sink(model, "sink")] if rate else []
    jobs = line.OpenClass(model, "job") if rate else line.ClosedClass(model, "job", population, queues[0])
    for queue, (count, speed) in zip(queues, stations, strict=True):
        queue.setNumberOfServers(count)
        queue.setService(jobs, line.Exp(speed))
    if rate:
        ends[0].setArrival(jobs, line.Exp(rate))
        moves = [(a, b, 1) for a, b in zip([ends[0], *queues], [*queues, ends[1]], strict=True)]
    elif is_ring:
        moves = [(a, b, 1) for a, b in zip(queues, [*queues[1:], queues[0]], strict=True)]
    else:
        moves = [move for disk in queues[1:] for move in ((queues[0], disk, 0.5), (disk, queues[0], 1))]
    routes = model.initRoutingMatrix()
    for origin, target, share in moves:
        routes.set(jobs, jobs, origin, target, share)
    model.link(routes)
    return model


def with_line(work, size):
    import line_solver as line

    if work == "mva":
        from line_solver.api.pfqn import pfqn_mva

        return lambda: np.ravel(pfqn_mva(demands(), np.full(4, size), np.zeros(4))[0])[0]
    if work == "chain":
        model = line_network(line, [(1, 1 + index / 250) for index in range(5)], 0, size, is_ring=True)
        return lambda: np.ravel(line.SolverCTMC(model, lang="python", force=True).getAvgQLen())[0]
    if work == "command":
        return lambda: np.sum(line.SolverMVA(line_network(line, *SIMULATED["m1"][:3]), lang="python").getAvgRespT())
    model, rate = line_network(line, *SIMULATED[work][:3]), SIMULATED[work][1]
    return lambda: np.ravel(line.SolverLDES(model, samples=size, seed=1).getAvgRespT())[: None if rate else 1].sum()


if __name__ == "__main__":
    peer, work, size = sys.argv[1:]
    run = {"SimPy": with_simpy, "Ciw": with_ciw, "LINE": with_line}[peer](work, int(size))
    start = time.perf_counter()
    answer = float(run())
    print(time.perf_counter() - start, repr(answer))
