"""A slice of the soak. The last seeds are those of the hardest kinds that it has found."""

import pytest
from soak import outcome

EMPTY_TANKS_WITH_LOOPS, CONES, STARVED_PIPES = [71, 367, 433], [56, 249, 551, 753], [92, 228, 632]
TRICKLES, BRIMS = [1013, 9182], [912]
HARDEST = [*EMPTY_TANKS_WITH_LOOPS, *CONES, *STARVED_PIPES, *TRICKLES, *BRIMS]


@pytest.mark.parametrize("seed", [*range(7, 27), *HARDEST])
def test_a_random_plant_closes_its_balances_or_stops_for_a_true_cause(seed):
    assert not outcome(seed).startswith("FAILED")


@pytest.mark.slow
def test_a_pipe_that_drains_a_pointed_tank_does_not_ring_for_ever():
    assert not outcome(871).startswith("FAILED")
