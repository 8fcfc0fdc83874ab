import operator

import numpy as np
import pytest
from casadi import DM, SX, is_equal

from flowsheet import Equation, Flowsheet, ModelError, Unit
from flowsheet.language.arithmetic import direct_arithmetic

x, y, column = SX.sym("x"), SX.sym("y"), SX.sym("column", 2)
OPERANDS = [y, x, 0, 1, 2, -1.0, 0.5, True, np.float64(3), DM(4), column]


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge"])
def test_the_direct_operators_build_what_casadis_own_do(name):
    apply = getattr(operator, name)

    def results():
        return [apply(*pair) for other in OPERANDS for pair in ((x, other), (other, x))]

    with direct_arithmetic():
        direct = results()
    assert all(is_equal(one, other, 5) for one, other in zip(direct, results(), strict=True))


def test_casadis_operators_are_its_own_again_after_a_failed_compile():
    class Broken(Unit):
        def equations(self):
            yield Equation("law", 1 / 0, 0)

    plant = Flowsheet("plant")
    plant.add(Broken("unit"))
    before = dict(vars(SX))
    with pytest.raises(ModelError, match="could not state its equations"):
        plant.compile()
    assert dict(vars(SX)) == before
