"""What a program's structure says of each move's chances, before any has been tried."""

from .. import tuning
from ..program.definitions import Definitions
from ..program.program import Program


def priors_for(program: Program, definitions: Definitions) -> dict[str, float]:
    """For the descents and the samplers, by name."""
    share = program.sides.equalities / max(program.variables, 1)
    is_rich = share > tuning.EQUALITY_RICH
    is_tight = share > tuning.TIGHT and not program.favours_linear_steps
    priors: dict[str, float] = {
        **tuning.SAMPLER_PRIORS,
        **(tuning.EQUALITY_RICH_PRIORS if is_rich else tuning.DESCENT_PRIORS),
    }
    has_few_inputs = is_tight and bool(definitions)
    for applies, factors in (
        (program.is_costly or program.is_overdetermined, tuning.COSTLY_FACTORS),
        (has_few_inputs or (is_tight and program.is_costly), tuning.TIGHT_FACTORS),
        (has_few_inputs, tuning.FEW_INPUTS_FACTORS),
        (program.has_many_inequalities, tuning.MANY_INEQUALITY_FACTORS),
    ):
        if applies:
            priors |= {name: factor * priors.get(name, 1) for name, factor in factors.items()}
    return priors
