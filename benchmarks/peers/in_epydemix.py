"""The epidemic in ages, in epydemix."""

from datetime import date, timedelta

from epydemix import EpiModel
from epydemix.population import Population

from benchmarks.peers.ages import BETA, CONTACTS, DAYS, GAMMA, KAPPA, SEEDS, SIZES, STEP
from benchmarks.peers.serving import serve


def final_size(count: int, seed: int) -> float:
    """The mean of `count` epidemics."""
    people, model, first = Population(), EpiModel(compartments=list("SEIR")), date(2024, 1, 1)
    people.add_population(SIZES)
    people.add_contact_matrix(CONTACTS)
    model.set_population(people)
    model.add_transition("S", "E", "mediated", (BETA, "I"))
    model.add_transition("E", "I", "spontaneous", KAPPA)
    model.add_transition("I", "R", "spontaneous", GAMMA)
    start = {"S": SIZES - SEEDS, "E": 0 * SEEDS, "I": SEEDS, "R": 0 * SEEDS}
    runs = model.run_simulations(str(first), str(first + timedelta(DAYS)), start, Nsim=count, dt=STEP, rng=seed)
    return float(runs.get_stacked_compartments()["R_total"][:, -1].mean())


if __name__ == "__main__":
    serve(final_size)
