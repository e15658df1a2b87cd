import pyomo.environ as pyo
import pytest
from pyomo import mpec
from pyomo.gdp import Disjunct, Disjunction

import pyomo_smoothpen as sp
from tests.support.checks import SMOOTHPEN, snapshot
from tests.support.models import one_limit, three_discs

FAULTS = {}


def fault(message):
    return lambda spoil: FAULTS.setdefault(spoil.__name__, (spoil, message))


@fault("'stray' is in no active Disjunction. Add it")
def disjunct_in_no_disjunction(m):
    m.stray = Disjunct()


@fault(r"'disc\[1\].stray' is in no active Disjunction")
def nested_disjunct_in_no_disjunction(m):
    m.disc[1].stray = Disjunct()


@fault(r"'disc\[0\]' is in no active Disjunction")
def deactivated_disjunction(m):
    m.choice.deactivate()


@fault("'empty' is empty")
def empty_disjunction(m):
    m.empty = Disjunction(expr=[])


@fault(r"'disc\[0\]' is deactivated, but could still be chosen")
def deactivated_and_free(m):
    m.disc[0].deactivate()
    m.disc[0].indicator_var.unfix()


@fault(r"'disc\[0\]' is in 'disc\[1\].again'.*another level")
def disjunct_at_two_levels(m):
    m.disc[1].again = Disjunction(expr=[m.disc[0], m.disc[2]])


@fault(r"'disc\[0\].cost' is inside Disjunct 'disc\[0\]'. Move it out")
def objective_in_a_disjunct(m):
    m.disc[0].cost = pyo.Objective(expr=m.x)


@fault(r"'disc\[0\].one' is inside Disjunct.*nested Disjunction")
def set_in_a_disjunct(m):
    m.z = pyo.Var(range(2))
    m.disc[0].one = pyo.SOSConstraint(var=m.z, sos=1)


@fault(r"'disc\[0\].pair' is not supported.*mpec")
def complementarity_in_a_disjunct(m):
    m.disc[0].pair = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0))


@fault(r"'disc\[0\].price\[1\]' has no value")
def missing_param_in_a_disjunct(m):
    m.disc[0].price = pyo.Param([1], mutable=True)
    m.disc[0].cost = pyo.Constraint(expr=m.disc[0].price[1] * m.x <= 1)


@fault(r"'disc\[0\].binary_indicator_var'.*domain=Binary")
def relaxed_indicator(m):
    m.disc[0].binary_indicator_var.domain = pyo.UnitInterval


@fault(r"'disc\[0\].binary_indicator_var' has no value")
def indicator_fixed_without_a_value(m):
    m.disc[0].indicator_var.fix()


@fault("'rule' has the part '3 +<= +x'.*Disjunct")
def algebra_in_logic(m):
    m.rule = pyo.LogicalConstraint(expr=m.disc[0].indicator_var.implies(m.x >= 3))


@fault("'rule' counts up to 'x'. Use a whole number")
def continuous_count(m):
    m.rule = pyo.LogicalConstraint(expr=pyo.atleast(m.x, m.disc[0].indicator_var))


@fault("'flag' is fixed, and its associated 'binary' is free")
def boolean_fixed_alone(m):
    m.flag, m.binary = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.flag.associate_binary_var(m.binary)
    m.flag.fix(True)
    m.rule = pyo.LogicalConstraint(expr=m.flag)


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_model(name, job):
    spoil, message = FAULTS[name]
    spoil(model := three_discs())
    before = snapshot(model)
    with pytest.raises(sp.ModelError, match=message):
        job(model)
    assert snapshot(model) == before


@pytest.mark.parametrize("apply", [SMOOTHPEN.apply_to, SMOOTHPEN.create_using])
def test_the_transformation_refuses_disjunctions_and_logic(apply):
    with pytest.raises(sp.ModelError, match=r"Disjunction 'choice'.*solve\(model\).*gdp.bigm"):
        apply(three_discs())
    model = one_limit()
    model.flag = pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=model.flag)
    with pytest.raises(sp.ModelError, match=r"'rule'.*logical_to_linear"):
        apply(model)
