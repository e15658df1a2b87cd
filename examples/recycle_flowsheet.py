"""Solve an IDAES flowsheet that has a recycle without initialising it, then repair a specification.

Benzene and toluene are flashed. Part of the vapour is condensed and returns as reflux.
It needs the `ecosystem` extra.
"""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Mixer, MomentumMixingType
from pyomo.network import Arc

import pyomo_smoothpen


def flowsheet() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("Flash with reflux")
    fs = model.fs = FlowsheetBlock(dynamic=False)
    fs.properties = BTXParameterBlock(
        valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz"
    )
    fs.mixer = Mixer(
        property_package=fs.properties,
        inlet_list=["feed", "reflux"],
        momentum_mixing_type=MomentumMixingType.none,
    )
    fs.boiler = Flash(property_package=fs.properties)
    fs.condenser = Flash(property_package=fs.properties)
    fs.mixed = Arc(source=fs.mixer.outlet, destination=fs.boiler.inlet)
    fs.vapour = Arc(source=fs.boiler.vap_outlet, destination=fs.condenser.inlet)
    fs.reflux = Arc(source=fs.condenser.liq_outlet, destination=fs.mixer.reflux)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)

    fs.mixer.feed.flow_mol.fix(1)
    fs.mixer.feed.mole_frac_comp.fix(0.5)
    fs.mixer.feed.temperature.fix(350)
    for port in (fs.mixer.feed, fs.mixer.outlet):
        port.pressure.fix(101325)
    for drum, temperature in ((fs.boiler, 368), (fs.condenser, 363)):
        drum.deltaP.fix(0)
        drum.control_volume.properties_out[0].temperature.fix(temperature)
    # Bounds take the place of an initialisation: they keep the search where the properties hold.
    for variable in model.component_data_objects(pyo.Var):
        if "temperature" in variable.local_name:
            variable.bounds = (300, 450)
    return model


if __name__ == "__main__":
    model = flowsheet()
    product = model.fs.condenser.control_volume.properties_out[0]
    purity = product.mole_frac_phase_comp["Vap", "benzene"]
    pyomo_smoothpen.solve(model, starts=100, target=0)  # with no objective: stop at a solution
    print(f"The product is {purity.value:.1%} benzene.\n")

    purity.fix(0.8)  # one specification too many
    repair = pyomo_smoothpen.repair(model)
    print(repair)
