"""One definition of feasible, for rows of any size, in all three jobs."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.models import model_of

FREE = (None, None)


def verdicts(model, **options):
    """Whether solve, compare and repair each call the model feasible."""
    return (
        sp.solve(model, starts=6, load=False, **options).feasible,
        sp.compare(model, starts=3, **options).best is not None,
        sp.repair(model, starts=2, **options).status == "feasible",
    )


def with_factors(model, **factors):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update((model.component(name), f) for name, f in factors.items())
    return model


def beam():
    """A section in metres. Its second moment of area must reach 2e-9."""
    side = {"bounds": (1e-3, 0.1), "initialize": 0.01}
    rows = (lambda m: m.b * m.h**3 / 12 >= 2e-9, lambda m: m.h <= 3 * m.b)
    return model_of(lambda m: m.b * m.h, *rows, b=side, h=side)


@pytest.mark.parametrize("search", ["default", "penalty"])
def test_a_small_row_binds(search, engine):
    result = sp.solve(beam(), search=search, starts=6, **engine)
    assert result.objective == pytest.approx(3 * math.sqrt(2e-9 * 12 / 27), rel=1e-5)


def test_a_comparison_holds_every_method_to_a_small_row(ipopt_on_path):
    *ours, ipopt = sp.compare(beam(), starts=3, solvers=["ipopt"]).rows
    assert all(row.feasible and row.converged and row.hits for row in ours)
    assert (ipopt.status, ipopt.hits) == ("infeasible", 0) and ipopt.max_violation < 1e-6


def test_a_solubility_product_without_any_scaling(engine):
    rows = (lambda m: m.ca * m.f2**2 == 3.9e-11, lambda m: m.f2 == 2 * m.ca)
    model = model_of(None, *rows, ca=(0, 1), f2=(0, 1))
    assert sp.solve(model, starts=3, **engine).feasible
    assert model.ca.value == pytest.approx((3.9e-11 / 4) ** (1 / 3), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "best"),
    [
        (lambda: model_of(lambda m: m.n, lambda m: 0.1**m.n <= 1e-12, n=(1, 40)), 12),
        (
            lambda: model_of(
                lambda m: pyo.log10(m.h),
                lambda m: m.h * m.oh == 1e-14,
                lambda m: m.h == m.oh,
                h=(1e-16, 1),
                oh=(0, 1),
            ),
            -7,
        ),
        (
            lambda: model_of(
                lambda m: m.t,
                lambda m: m.rate == 1e13 * pyo.exp(-24000 / m.t),
                lambda m: m.rate >= 1e-7,
                t=(300, 900),
                rate=(0, None),
            ),
            24000 / math.log(1e20),
        ),
    ],
)
def test_a_row_that_is_small_only_near_its_limit(model, best, engine):
    assert sp.solve(model(), starts=10, **engine).objective == pytest.approx(best)


@pytest.mark.parametrize("size", [1e-4, 1e-9, 1e-15])
def test_a_conflict_between_small_rows_is_seen(size):
    rows = (lambda m: size * m.x >= 2 * size, lambda m: size * m.x <= 1.99 * size)
    assert verdicts(model_of(lambda m: m.x, *rows, x=(0, 5))) == (False,) * 3


def test_a_small_row_that_no_free_variable_moves():
    model = model_of(lambda m: m.x, lambda m: 1e-8 * m.y <= 1e-8, x=(0, 1), y=FREE)
    model.y.fix(20)
    assert verdicts(model) == (False,) * 3


def narrow_conflict(gap):
    return model_of(lambda m: m.x, lambda m: m.x >= 1 + gap, lambda m: m.x <= 1, x=(0, 5))


def test_a_scaling_factor_tightens_a_row_and_never_loosens_it():
    assert verdicts(narrow_conflict(1e-8)) == (True,) * 3
    assert verdicts(with_factors(narrow_conflict(1e-8), c1=1e5, c2=1e5)) == (False,) * 3
    assert verdicts(with_factors(narrow_conflict(1e-4), c1=1e-5, c2=1e-5)) == (False,) * 3


def test_otherwise_the_tolerance_is_absolute_and_a_narrow_miss_names_it():
    result = sp.solve(narrow_conflict(4e-5), starts=3)
    assert not result.feasible and 1e-5 < result.max_violation < 5e-5
    assert "narrowly" in result.message and "tolerance=0.0001" in result.message
    assert verdicts(narrow_conflict(4e-5), tolerance=1e-4) == (True,) * 3
    assert "tolerance" not in sp.solve(narrow_conflict(1), starts=3).message
    assert "tolerance=" in sp.repair(narrow_conflict(4e-5), starts=2).message


@pytest.mark.parametrize("noise", [0.1 + 0.2 - 0.3, 1e3 / 7 * 7 - 1e3 + 2e-13])
def test_the_noise_of_a_subtraction_does_not_make_a_row_small(noise):
    rows = (lambda m: m.x <= -noise, lambda m: m.y - m.z == noise)
    model = model_of(lambda m: -m.y * m.z, *rows, x=(0, 100), y=(0, 100), z=(0, 100))
    assert verdicts(model) == (True,) * 3
    assert sp.solve(model, starts=4).objective == pytest.approx(-1e4)


def furnace(gap=0.0):
    """Radiation balances in K⁴, whose terms reach 1e13."""
    rows = (
        lambda m: m.wall**4 - m.tube**4 == 3.1e7 * m.flux,
        lambda m: m.tube**4 - 701.3**4 == 1.7e7 * m.flux,
        lambda m: m.wall**4 <= 1777.7**4,
        lambda m: m.wall**4 >= 1777.7**4 + gap,
    )
    return model_of(lambda m: -m.flux, *rows, wall=(300, 2500), tube=(300, 2500), flux=(0, None))


def test_no_row_is_asked_for_less_than_its_rounding_error(engine):
    assert verdicts(furnace(), **engine) == (True,) * 3
    result = sp.solve(furnace(), **engine)
    assert result.objective == pytest.approx(-(1777.7**4 - 701.3**4) / 4.8e7)
    assert result.optima[0].converged and not result.violations
    assert "violated" not in result._repr_html_()


def test_but_it_is_asked_for_no_more():
    assert verdicts(furnace(gap=10.0), ipopt_options={"max_iter": 50}) == (False,) * 3


@pytest.mark.parametrize(("power", "upper"), [(1, None), (1, 1e18), (2, 1e9)])
def test_rounding_far_out_excuses_no_contradiction(power, upper):
    rows = (lambda m: m.x**power - m.y**power >= 1, lambda m: m.x**power - m.y**power <= 0)
    model = model_of(lambda m: -m.x, *rows, x=(0, upper), y=(0, upper))
    result = sp.solve(model, starts=20, ipopt_options={"max_iter": 100})
    assert not result.feasible and result.stop_reason == "starts"


def test_but_it_does_excuse_rows_that_could_hold():
    model = model_of(lambda m: -m.x, lambda m: m.x == 3 * m.y / 7 + 0.1, x=(0, 1e15), y=(0, 1e15))
    assert sp.solve(model, starts=3).objective == pytest.approx(-3e15 / 7)


def test_a_pole_excuses_nothing():
    model = model_of(None, lambda m: 1 / (m.x - 1) <= 5, x=(1 + 1e-15, 1 + 1e-14))
    assert verdicts(model) == (False,) * 3


@pytest.mark.parametrize(
    "options", [{"starts": 1}, {"starts": 80}, {"starts": 30, "search": "penalty"}]
)
@pytest.mark.parametrize(
    "model",
    [
        lambda: model_of(lambda m: -50 * m.x, lambda m: m.x**2 <= 0, x=(-1, 1)),
        lambda: model_of(lambda m: -m.x - m.y, lambda m: m.x**4 + m.y**4 == 0, x=FREE, y=FREE),
        lambda: model_of(
            lambda m: -1e3 * m.both,
            lambda m: m.buy * m.sell <= 0,
            lambda m: m.both <= m.buy,
            lambda m: m.both <= m.sell,
            buy=(0, 10),
            sell=(0, 10),
            both=(0, None),
        ),
    ],
)
def test_the_tolerance_buys_no_objective(model, options, engine):
    starts = min(options["starts"], 12) if engine else options["starts"]  # each is a process there
    result = sp.solve(model(), **options | {"starts": starts}, **engine)
    assert result.feasible and result.objective == pytest.approx(0, abs=1e-4)
    assert all(optimum.objective > -1e-4 for optimum in result.optima)
