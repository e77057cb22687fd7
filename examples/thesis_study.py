"""Harrison's study of 21 small networks (1979, table A8.1): how far is PSA from the truth about cycle times?

Prints each network's standard deviation of the cycle time: exact, by PSA, and simulated.
"""

import qdsl

RING = "s[1] -> s[2] -> s[3] -> s[1]"
TREE = """s[1] -> s[2] -> { 0.2: s[3], 0.5: s[4], 0.3: s[7] }
    route s[4] -> { 0.4: s[5], 0.6: s[6] }
    route [s[3], s[5], s[6], s[7]] -> s[1]"""


def fork(left=0.5):
    return f"s[1] -> {{ {left}: s[2], else: s[3] }} -> s[1]"


def network(routes, rates, jobs=4, root="fcfs", others="fcfs", erlang=()):
    """`erlang` lists the stations whose service has two phases."""
    lines = [
        f"station s[{i}] {{ discipline: {root if i == 1 else others}"
        f"; service: erlang(k = {2 if i in erlang else 1}, mean = 1 / {rate}) }}"
        for i, rate in enumerate(rates, 1)
    ]
    lines += [f"class job {{ population: {jobs} at s[1] }}", f"route {routes}"]
    return qdsl.parse("\n".join([*lines, "passage cycle: from enter s[1] to enter s[1]"]))


THREE, EVEN, SEVEN, ALL = (1, 2, 3), (1, 2, 2), (1, 2, 3, 4, 5, 3, 2), (1, 2, 3)
LAST = "lcfs_preemptive"  # the last-come discipline of the BCMP theorem, on which the thesis builds
NETWORKS = {
    "S1": network(RING, THREE, jobs=2),
    "S2": network(RING, THREE),
    "S3": network(RING, THREE, jobs=6),
    "S4": network(RING, THREE, erlang=ALL),
    "S5": network(RING, THREE, root="ps", others="ps"),
    "S6": network(fork(), EVEN, jobs=2),
    "S7": network(fork(), EVEN),
    "S8": network(fork(), EVEN, jobs=6),
    "S9": network(fork(0.4), EVEN),
    "S10": network(fork(0.4), (1, 2, 0.5)),
    "S11": network(fork(), EVEN, erlang=ALL),
    "S12": network(fork(), EVEN, root=LAST, others=LAST),
    "S13": network(fork(), EVEN, root="ps", others="ps"),
    "S14": network(fork(), EVEN, root=LAST),
    "S15": network(fork(), EVEN, jobs=2, root="ps"),
    "S16": network(fork(), EVEN, root="ps"),
    "S17": network(fork(), EVEN, jobs=6, root="ps"),
    "S18": network(fork(), EVEN, root="ps", erlang=ALL),
    "S19": network(TREE, SEVEN),
    "S20": network(TREE, SEVEN, root="ps"),
    "S21": network(TREE, SEVEN, root="ps", erlang=(1,)),
}

print("network   mean   exact     psa  psa_joint  simulated")
for name, model in NETWORKS.items():
    mean, exact = (model.ask(question, backend="markov").value for question in ("mean(cycle)", "std(cycle)"))
    plain, joint = (model.ask("std(cycle)", method=method).value for method in ("psa", "psa_joint"))
    simulated = model.ask("std(cycle)", backend="sim")
    half = simulated.high - simulated.value
    print(f"{name:7} {mean:6.3f} {exact:7.3f} {plain:7.3f} {joint:10.3f}  {simulated.value:.3f} +- {half:.3f}")
