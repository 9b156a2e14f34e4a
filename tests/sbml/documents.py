"""Small SBML documents from a few words, and libroadrunner as the oracle."""

import re

import libsbml
import numpy as np
import roadrunner

from kinsym import Model
from kinsym.exchange.sbml import parse_sbml

TIMES = np.linspace(0, 2, 11)
_SPECIES = {"compartment": "c", "hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"}


def math(infix):
    tree = libsbml.parseL3Formula(infix)
    assert tree is not None, libsbml.getLastParseL3Error()
    return libsbml.writeMathMLToString(tree).partition("?>")[2]


def tag(name, body="", /, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items() if value is not None)
    return f"<{name}{written}>{body}</{name}>"


def listed(name, items):
    return tag(f"listOf{name}", "\n".join(items)) + "\n" if items else ""


def reaction(key, reactants, products, law, local=None, modifiers=(), **attributes):
    """A side maps species to a stoichiometry, or to the attributes of the reference."""

    def side(counts):
        details = {name: n if isinstance(n, dict) else {"stoichiometry": n} for name, n in counts.items()}
        return [tag("speciesReference", species=name, **{"constant": "true", **each}) for name, each in details.items()]

    parameters = [tag("localParameter", id=name, value=value) for name, value in (local or {}).items()]
    body = listed("Reactants", side(reactants)) + listed("Products", side(products))
    body += listed("Modifiers", [tag("modifierSpeciesReference", species=name) for name in modifiers])
    body += tag("kineticLaw", math(law) + listed("LocalParameters", parameters)) if law else ""
    return tag("reaction", body, id=key, reversible="true", **attributes)


def event(trigger, settings, delay="", priority="", early="true", **flags):
    body = tag("trigger", math(trigger), **{"initialValue": "false", "persistent": "true", **flags})
    body += (delay and tag("delay", math(delay))) + (priority and tag("priority", math(priority)))
    assignments = [tag("eventAssignment", math(value), variable=key) for key, value in settings.items()]
    return tag("event", body + listed("EventAssignments", assignments), useValuesFromTriggerTime=early)


def document(species=None, reactions=(), parameters=None, compartments=None, version=2, model=None, **parts):
    """`species` maps ids to an initial concentration or to attributes. `parts` map ids to infix formulas."""

    def details(values, key):
        return {name: each if isinstance(each, dict) else {key: each} for name, each in (values or {}).items()}

    def formulas(part, name, key):
        return [tag(name, math(infix), **{key: target}) for target, infix in parts.get(part, {}).items()]

    def valued(name, values, key):
        ruled = {**parts.get("assigned", {}), **parts.get("rates", {})}
        ruled |= dict.fromkeys(re.findall(r'variable="(\w+)"', "".join(parts.get("events", ()))))
        return [tag(name, id=at, constant=str(at not in ruled).lower(), **x) for at, x in details(values, key).items()]

    all_species = [tag("species", id=at, **_SPECIES | x) for at, x in details(species, "initialConcentration").items()]
    rules = formulas("assigned", "assignmentRule", "variable") + formulas("rates", "rateRule", "variable")
    body = [
        listed("FunctionDefinitions", formulas("functions", "functionDefinition", "id")),
        listed("Compartments", valued("compartment", compartments or {"c": 2}, "size")),
        listed("Species", all_species),
        listed("Parameters", valued("parameter", parameters, "value")),
        listed("InitialAssignments", formulas("initial", "initialAssignment", "symbol")),
        listed("Rules", rules + parts.get("rules", [])),
        listed("Constraints", parts.get("constraints")),
        listed("Reactions", reactions),
        listed("Events", parts.get("events")),
    ]
    namespace = f"http://www.sbml.org/sbml/level3/version{version}/core"
    return tag("sbml", tag("model", "".join(body), **model or {}), xmlns=namespace, level=3, version=version)


def by_kinsym(text, times=TIMES):
    model = Model(parse_sbml(text))
    return dict(zip(model.species, model.simulate(times, rtol=1e-10).concentrations.T, strict=True))


def by_roadrunner(text, times=TIMES, floor=1e-13):
    """Each species' concentrations, by id."""
    sbml = libsbml.readSBMLFromString(text)
    keys = [species.getId() for species in sbml.getModel().getListOfSpecies()]
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, floor
    runner.integrator.maximum_num_steps = 200_000
    columns = runner.simulate(times=list(times), selections=[f"[{key}]" for key in keys])
    return dict(zip(keys, np.array(columns).T, strict=True))
