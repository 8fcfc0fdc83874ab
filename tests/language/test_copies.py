"""A flowsheet that is pickled, copied or sent to a worker is the same plant."""

import copy
import math
import pickle

import pytest
from pytest import approx

from flowsheet import TIME, Flowsheet, ModelError, delay, der, usually
from units import Batch, Liquid, Reaction, Sensor


def built():
    plant = Flowsheet("batch")
    decay = Reaction("decay", "A ->", rate=lambda c, T: 0.5 * c["A"])
    pot = plant.add(Batch("pot", Liquid("broth", ["A"]), [decay], V=1, c0={"A": 1}))
    clock = plant.add(Sensor("clock", delay(usually(0, TIME), 1), tau=1))
    plant.add(Sensor("slope", der(clock.output), tau=1))
    return plant, pot


@pytest.mark.parametrize("copied", [lambda p: pickle.loads(pickle.dumps(p)), copy.deepcopy])
def test_a_copy_runs_and_can_be_built_on(copied):
    plant = copied(copied(built()[0]))
    A = plant.graph.nodes["pot"]["unit"].c["A"]
    plant.add(Sensor("meter", A, tau=1))
    end = plant.compile().simulate(3).final
    assert end["pot.c[A]"] == approx(math.exp(-1.5))
    assert end["meter.output"] == approx(2 * math.exp(-1.5) - math.exp(-3))
    assert end["clock.output"] == approx(1 + math.exp(-2), rel=1e-5)
    with pytest.raises(ModelError, match="math"):
        math.sqrt(A)


def test_a_task_may_use_the_plant_together_with_its_units():
    plant, pot = built()

    def task(model, tau):
        variant = copy.deepcopy(plant)
        variant.add(Sensor("meter", pot.c["A"], tau=tau))
        return variant.compile().simulate(3).final["meter.output"]

    found = plant.compile().sweep(task, [1, 1], n_jobs=2)
    assert found == approx([2 * math.exp(-1.5) - math.exp(-3)] * 2)
