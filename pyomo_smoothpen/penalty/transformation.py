"""TransformationFactory("smoothpen"): inequalities become penalty terms of the objective."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import SumExpression

from .. import validation
from ..errors import ModelError, OptionError, some_names, warn
from ..model import checks, selection
from ..model.units import units_of
from ..stored import Stored
from . import terms
from .application import TERMS_VERSION, Application, applications, built_on, is_application, upgrade
from .smoothing import VARIANTS, Smoothing, band_of, epsilon_for

if TYPE_CHECKING:
    from ..results import Result

_OPTIONS = (
    *("k", "q", "epsilon", "width", "smoothing", "form"),
    *("targets", "weights", "equalities", "soft"),
)
_DEFAULT_WIDTH = 2e-3
# Below the first width Ipopt sees a cusp. Below the second, (u/w)² overflows.
_NARROW_WIDTH = 1e-8
_UNUSABLE_WIDTH = 1e-120
_Record = Application  # its name in pickles of format versions 1 and 2


class PenaltyToken(Stored):
    """One application of the transformation: its parameters, its maps and the key to undo it."""

    def __init__(self, block: BlockData) -> None:
        self._block = block
        self._model = block.model()  # a block alone would not keep it alive

    @property
    def q(self) -> Any:
        """The penalty weight, a mutable Param."""
        return self._block.q

    @property
    def epsilon(self) -> Any:
        """The smoothing accuracy ε, a mutable Param."""
        return self._block.epsilon

    @property
    def width(self) -> float:
        """The current width of the band."""
        return float(pyo.value(self._block.width))

    @property
    def objective(self) -> Any:
        """The penalised objective."""
        return self._block.objective

    def update(
        self, *, q: float | None = None, epsilon: float | None = None, width: float | None = None
    ) -> None:
        """Change the parameters in place. Of ε and the width, the one given last is kept."""
        record = self._block.record
        if epsilon is None and width is None:
            width = record.held_width
            epsilon = self.epsilon.value if width is None else None
        q = self.q.value if q is None else q
        smoothing = _smoothing(record.k, q, epsilon, width, len(record.sources), record.variant)
        record.warned = record.warned or (not record.lifted and _warn_if_narrow(smoothing))
        record.held_width = width
        self._set(smoothing)

    def solve(self, **options: Any) -> "Result":
        """Run Algorithm (SP) on this penalty, from its q, and answer for the model as stated.

        k, smoothing, targets and weights are the transformation's, and any other option of
        `pyomo_smoothpen.solve` may be given. The result has the model's own objective, constraints
        and duals. The model stays transformed. Unless load=False, it gets the best feasible point,
        and q becomes that of the last stage while the band keeps its width.
        """
        from ..jobs.solve import driving  # it needs NumPy

        block, record = self._block, self._block.record
        if block.parent_block() is None:
            raise OptionError("This token is reversed. Call pyomo_smoothpen.solve(model) instead.")
        _refuse_if_built_on(block, "Call solve() on its token, or reverse it first.")
        checked = driving.options_of_token(block, options)
        result = driving.solve(block.parent_block(), checked, checked.budget(), block)
        if checked.load and result.stages:
            q, sides = result.stages[-1].q, len(record.sources)
            self._set(_smoothing(record.k, q, None, self.width, sides, record.variant))
        return result

    def _set(self, smoothing: Smoothing) -> None:
        record = self._block.record
        self.q.set_value(smoothing.q)
        self.epsilon.set_value(smoothing.epsilon)
        upgrade(self._block)
        if record.lifted:
            terms.start_lifted_variables(self._block, record.k)

    def terms(self, constraint: Any) -> list[Any]:
        """The named Expressions weight × p(g) of a constraint: one for each penalised side."""
        record = self._block.record
        if not record.first_term:
            record.first_term = {c: i for i, c in reversed(list(enumerate(record.sources)))}
        found = []
        for member in constraint.values() if constraint.is_indexed() else [constraint]:
            first = record.first_term.get(member, len(record.sources))
            sides = record.sources[first : first + 2]
            found += [self._block.term[first + i] for i, c in enumerate(sides) if c is member]
        if not found:
            raise OptionError(f"{constraint.name!r} was not penalised here, so it has no terms.")
        return found

    def constraint(self, term: Any) -> Any:
        """The constraint that a term stands for."""
        if term.is_indexed() or term.parent_component() is not self._block.term:
            raise OptionError(f"{term.name!r} is not a penalty term. Pass a member of terms().")
        return self._block.record.sources[term.index()]


@pyo.TransformationFactory.register(
    "smoothpen", doc="Replace inequalities with smoothed lower-order penalties in the objective."
)
class SmoothPenalty(pyo.Transformation):
    """Rewrite  min f(x) s.t. g_i(x) ≤ 0  as  min f(x) + q Σ weight_i p(g_i(x)).

    When maximising, the sum is subtracted. Variable bounds stay bounds. `form="expr_if"` writes
    p as it is, and `form="lifted"` with two variables and a smooth constraint for each side.
    Our own solvers still enforce the constraints, by raising q, unless `soft=True`.

    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=10)
    >>> model.cost = pyo.Objective(expr=-model.x)
    >>> model.limit = pyo.Constraint(expr=model.x <= 1)
    >>> token = SmoothPenalty().apply_to(model, k=0.5, q=0.5, epsilon=1)
    >>> model.limit.active, round(pyo.value(token.objective), 6)
    (False, -8.418861)
    >>> SmoothPenalty().apply_to(model, reverse=token)
    >>> model.limit.active
    True
    """

    def apply_to(self, model: BlockData, **options: Any) -> PenaltyToken | None:
        """Transform in place and return the token, or undo with `reverse=token`."""
        validation.refuse_unknown(options, (*_OPTIONS, "reverse"))
        token = options.pop("reverse", None)
        if token is not None:
            _reverse(model, token, options)
            return None
        checks.check_structure(model)
        checks.check_algebraic(model)
        with PauseGC():
            return _penalise(model, **options)

    def create_using(self, model: BlockData, **options: Any) -> BlockData:
        """Transform a copy. The options name components of the original."""
        if not isinstance(model, BlockData):
            checks.check_structure(model)
        memo: dict[Any, Any] = {}
        copy = model.clone(memo)

        def copied(item: Any) -> Any:
            return memo.get(id(item), item)

        def constraints(option: str, item: Any) -> list[Any]:
            return [copied(c) for c in selection.members(model, option, item, pyo.Constraint)]

        if options.get("targets") is not None:
            targets = selection.listed(options["targets"])
            options["targets"] = [c for item in targets for c in constraints("targets", item)]
        if options.get("weights") is not None:
            weights = selection.pairs("weights", options["weights"])
            options["weights"] = pyo.ComponentMap((copied(key), w) for key, w in weights)
        if isinstance(options.get("reverse"), PenaltyToken):
            options["reverse"] = PenaltyToken(copied(options["reverse"]._block))
        self.apply_to(copy, **options)
        return copy

    def get_token(self, model: BlockData) -> PenaltyToken:
        """The token of the latest application to this model, or to the one it was copied from."""
        for block in applications(model):
            upgrade(block)
        for block in reversed(list(model.component_objects(pyo.Block, descend_into=False))):
            if is_application(block):
                return PenaltyToken(block)
        raise ModelError(f"{model.name!r} is not transformed. Call apply_to or create_using first.")

    def propagate_solution(self, transformed: BlockData, original: BlockData) -> None:
        """Copy the variable values of a create_using copy into the original.

        It warns if they violate a constraint that the copy only penalised.
        """
        values = []
        for variable in transformed.component_objects(pyo.Var):
            twin = pyo.ComponentUID(variable, context=transformed).find_component_on(original)
            if twin is None and is_application(variable.parent_block()):
                continue
            if twin is None or twin.ctype is not pyo.Var or any(i not in twin for i in variable):
                raise ModelError(
                    f"{original.name!r} has no variable like {variable.name!r}. "
                    "Pass the copy first, then the model that it was made from."
                )
            values += [(twin[index], member.value) for index, member in variable.items()]
        for member, value in values:
            if not member.fixed:
                member.set_value(value, skip_validation=True)
        _warn_if_violated(transformed)


def _penalise(
    model: BlockData,
    k: float = 0.5,
    q: float = 100.0,
    epsilon: float | None = None,
    width: float | None = None,
    smoothing: str = VARIANTS[0],
    targets: Any = None,
    weights: Any = None,
    equalities: bool = False,
    form: str = terms.FORMS[0],
    soft: bool = False,
) -> PenaltyToken:
    k = validation.fraction("k", k)
    smoothing = validation.choice("smoothing", smoothing, VARIANTS)
    lifted = validation.choice("form", form, terms.FORMS) == "lifted"
    equalities, soft = validation.flag("equalities", equalities), validation.flag("soft", soft)
    objective = checks.active_objective(model)
    checks.check_values(model)
    constraints = [
        constraint
        for constraint in model.component_data_objects(pyo.Constraint, active=True)
        if not is_application(constraint.parent_block())  # a lifted row is a penalty already
    ]
    sides = terms.sides_of(model, constraints, targets, weights, equalities)
    if epsilon is None and width is None:
        width = _DEFAULT_WIDTH
    chosen = _smoothing(k, q, epsilon, width, len(sides), smoothing)
    warned = not lifted and _warn_if_narrow(chosen)

    # The block is filled before it is attached, so that a failure leaves the model untouched.
    block = pyo.Block(concrete=True)
    sources = [side.constraint for side in sides]
    block.record = Application(
        k,
        smoothing,
        objective,
        sources,
        width,
        warned,
        lifted=lifted,
        version=TERMS_VERSION,
        is_soft=soft,
    )
    block.q = pyo.Param(initialize=chosen.q, mutable=True, within=pyo.PositiveReals)
    block.epsilon = pyo.Param(initialize=chosen.epsilon, mutable=True, within=pyo.PositiveReals)
    constants = band_of(k, block.q, block.epsilon, len(sides), smoothing)
    for name, expression in constants._asdict().items():
        block.add_component(name, pyo.Expression(expr=expression))
    block.sides = pyo.RangeSet(0, len(sides) - 1)
    if lifted:
        terms.add_lifted_terms(block, sides, k)
        terms.start_lifted_variables(block, k)
    else:
        terms.add_expr_if_terms(block, sides, k)
    total = block.q * SumExpression(list(block.term.values())) if sides else 0.0
    if objective is None:
        block.objective = pyo.Objective(expr=total)
    else:
        total = int(objective.sense) * total * units_of(objective.expr)
        block.objective = pyo.Objective(expr=objective.expr + total, sense=objective.sense)

    model.add_component(unique_component_name(model, "_smoothpen"), block)
    for component in [*block.record.sources, objective]:
        if component is not None:
            component.deactivate()
    return PenaltyToken(block)


def _owner_of(key: Any) -> Any:
    return key.parent_block() if hasattr(key, "parent_block") else None


def _smoothing(k: float, q: Any, epsilon: Any, width: Any, sides: int, variant: str) -> Smoothing:
    q = validation.positive("q", q)
    if epsilon is not None and width is not None:
        raise OptionError("epsilon and width both set the band. Give only one of them.")
    if width is not None:
        epsilon = epsilon_for(validation.positive("width", width), k, q, sides, variant)
    smoothing = Smoothing(k, q, validation.positive("epsilon", epsilon), sides, variant)
    if smoothing.band.width < _UNUSABLE_WIDTH:
        raise OptionError(
            f"With k={k:g}, q={q:g} and epsilon={epsilon:g} the band underflows. Choose a "
            "width such as 1e-3, and give a small epsilon to token.solve(), which takes any."
        )
    return smoothing


def _warn_if_narrow(smoothing: Smoothing) -> bool:
    narrow = smoothing.sides > 0 and smoothing.band.width < _NARROW_WIDTH
    if narrow:
        warn(
            f"The band is {smoothing.band.width:.1e} wide, too narrow for floating point: Ipopt "
            "will see a cusp and fail. For Ipopt, widen it to width=1e-3 or more, or choose "
            "form='lifted'. token.solve() takes any band."
        )
    return narrow


def _warn_if_violated(model: BlockData) -> None:
    sources = {id(c): c for block in applications(model, active=True) for c in block.record.sources}
    amounts = {key: amount for key, each in sources.items() if (amount := terms.violation(each))}
    if amounts:
        worst = [sources[key] for key in sorted(amounts, key=lambda key: -amounts[key])]
        warn(
            f"The point violates {some_names(worst)}, by up to {max(amounts.values()):.3g}, since "
            "the copy only penalised that. To make it hold, call "
            "solve() on the copy's token, or raise its q."
        )


def _refuse_if_built_on(block: BlockData, remedy: str) -> None:
    if built_on(block):
        raise OptionError(f"A later transformation builds on this one. {remedy}")


def _reverse(model: BlockData, token: Any, other_options: dict[str, Any]) -> None:
    if other_options:
        raise OptionError(f"reverse takes no other options. Remove {', '.join(other_options)}.")
    if not isinstance(token, PenaltyToken):
        raise OptionError(f"reverse must be the token that apply_to returned, not {token!r}.")
    block = token._block
    if block.parent_block() is not model:
        raise OptionError(
            "reverse was given a token that is already reversed or belongs to another model. "
            "For a copy, use get_token(copy)."
        )
    _refuse_if_built_on(block, "Reverse that one first.")
    for suffix in model.model().component_objects(pyo.Suffix):  # a solve leaves duals there
        for key in [key for key in suffix if _owner_of(key) is block]:
            del suffix[key]
    model.del_component(block)
    for component in [*block.record.sources, block.record.objective]:
        if component is not None:
            component.activate()
