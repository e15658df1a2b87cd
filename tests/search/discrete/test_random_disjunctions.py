"""Small random disjunctive models, against a linear program for each of their choices."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog

import pyomo_smoothpen as sp
from tools.judging import variables_of, violation

VARIABLES = 3


def proposition(rng, booleans, depth=2):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(booleans)
    a, b, c = (proposition(rng, booleans, depth - 1) for _ in range(3))
    counted = rng.choice([pyo.exactly, pyo.atleast, pyo.atmost])(rng.randint(1, 2), a, b, c)
    pairs = pyo.land, pyo.lor, pyo.xor, pyo.implies, pyo.equivalent
    return rng.choice([pyo.lnot(a), counted, pyo.lor(a, b, c), *(join(a, b) for join in pairs)])


class Generated:
    """Every row is linear, or says in a curved way what a linear one would."""

    def __init__(self, seed, is_curved, is_bounded):
        self.rng = rng = random.Random(seed)
        self.is_curved, self.upper = is_curved, 10 if is_bounded else None
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(VARIABLES), bounds=(0, self.upper))
        m.free = pyo.BooleanVar(range(2))
        self.rows, self.disjuncts = {}, []
        for name in "ab":
            self.add_disjunction(m, name, may_nest=name == "a")
        self.booleans = [*m.free.values(), *(each.indicator_var for each in self.disjuncts)]
        for i, block in enumerate(rng.sample([m, m, *self.disjuncts], 2)):
            rule = pyo.LogicalConstraint(expr=proposition(rng, self.booleans))
            block.add_component(f"logic{i}", rule)
        for each in rng.sample(self.disjuncts, rng.randint(0, 1)):
            rng.choice([each.deactivate, lambda d=each: d.indicator_var.fix(rng.random() < 0.5)])()
        self.costs = [rng.randint(1, 5) for _ in m.x]
        self.charges = [(each, rng.randint(-4, 6)) for each in rng.sample(self.disjuncts, 3)]
        m.f = pyo.Objective(
            expr=np.dot(self.costs, list(m.x.values()))
            + sum(charge * each.binary_indicator_var for each, charge in self.charges)
        )

    def add_disjunction(self, block, name, may_nest):
        rng, disjuncts = self.rng, Disjunct(range(2))
        block.add_component(f"{name}_part", disjuncts)
        block.add_component(name, Disjunction(expr=[*disjuncts.values()], xor=rng.random() < 0.7))
        for each in disjuncts.values():
            self.disjuncts.append(each)
            self.rows[each.name] = rows = [self.random_row() for _ in range(rng.randint(1, 2))]
            each.rows = pyo.ConstraintList(rule=[self.written(*row) for row in rows])
        if may_nest and rng.random() < 0.6:
            self.add_disjunction(disjuncts[0], "inner", may_nest=False)

    def random_row(self):
        slopes = [self.rng.randint(-1, 3) for _ in range(VARIABLES)]
        slopes[self.rng.randrange(VARIABLES)] = self.rng.randint(1, 3)
        return slopes, self.rng.choice(["<=", ">=", ">=", "=="]), self.rng.randint(1, 9)

    def written(self, slopes, sense, limit):
        body = np.dot(slopes, list(self.model.x.values()))
        if self.is_curved and sense != "<=":  # it is undefined on much of the box
            body, limit = pyo.log(body - limit + 1), 0
        return {"<=": body <= limit, ">=": body >= limit, "==": body == limit}[sense]

    def best(self):
        """By enumeration, in which Pyomo evaluates the logic."""
        free, best = [each for each in self.booleans if not each.fixed], math.inf
        for values in itertools.product([False, True], repeat=len(free)):
            for boolean, value in zip(free, values, strict=True):
                boolean.set_value(value)
            if (rows := self.rows_in_force(self.model)) is not None:
                charges = sum(charge * each.indicator_var.value for each, charge in self.charges)
                best = min(best, charges + self.least_cost(rows))
        for boolean in free:
            boolean.set_value(None)
        return best

    def rows_in_force(self, block):
        logic = block.component_data_objects(pyo.LogicalConstraint, active=True)
        if not all(pyo.value(each.expr) for each in logic):
            return None
        rows = list(self.rows.get(block.name, []))
        for disjunction in block.component_data_objects(Disjunction, active=True):
            chosen = [self.rows_in_force(d) for d in disjunction.disjuncts if d.indicator_var.value]
            if not chosen or None in chosen or (disjunction.xor and len(chosen) > 1):
                return None
            rows += itertools.chain(*chosen)
        return rows

    def least_cost(self, rows):
        below = [(slopes, limit) for slopes, sense, limit in rows if sense != ">="]
        below += [(np.negative(slopes), -limit) for slopes, sense, limit in rows if sense != "<="]
        found = linprog(self.costs, *zip(*below, strict=True), bounds=(0, self.upper))
        return found.fun if found.success else math.inf


def generated(seed, is_curved, is_bounded):
    made = Generated(seed, is_curved, is_bounded)
    return made.model, made.best()


@pytest.mark.parametrize("seed", range(36))
def test_against_enumeration(seed):
    is_curved, is_bounded = seed % 3 == 0, seed % 2 == 0
    model, best = generated(seed, is_curved, is_bounded)
    result = sp.solve(model, seed=seed)
    assert [run.error for run in result.runs if run.error] == []
    assert result.feasible == (best < math.inf)
    if result.feasible:
        assert result.objective == pytest.approx(best, abs=1e-5)
        for boolean in variables_of(model, pyo.BooleanVar):  # those that nothing needs
            boolean.set_value(bool(boolean.value))
        assert violation(model) <= 1e-6
    if is_bounded and not is_curved:
        assert "no point is better" in result.message or "has no feasible point" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_the_enumeration_means_what_pyomos_big_m_means(seed):
    model, best = generated(seed, is_curved=False, is_bounded=True)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    result = sp.solve(model)
    assert (result.objective if result.feasible else math.inf) == pytest.approx(best, abs=1e-5)
