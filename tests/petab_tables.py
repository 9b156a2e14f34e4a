"""Small PEtab problems on one model, A <=> B in a cell of size 2, and its solution as a formula."""

import math

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
LAW = """<apply><times/><ci>cell</ci><apply><minus/>
<apply><times/><ci>kf</ci><ci>A</ci></apply>
<apply><divide/><apply><times/><ci>kr</ci><ci>B</ci></apply><ci>cell</ci></apply></apply></apply>"""
FLAGS = 'compartment="cell" boundaryCondition="false" constant="false"'
# A is meant as a concentration and starts as an amount of 6. B is meant as an amount and starts as a concentration.
MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>
<listOfSpecies>
<species id="A" initialAmount="6" hasOnlySubstanceUnits="false" {FLAGS}/>
<species id="B" initialConcentration="0.5" hasOnlySubstanceUnits="true" {FLAGS}/>
</listOfSpecies>
<listOfParameters><parameter id="kf" value="0.7" constant="true"/><parameter id="kr" value="0.2" constant="true"/>
</listOfParameters>
<listOfReactions><reaction id="step" reversible="true">
<listOfReactants><speciesReference species="A" stoichiometry="1" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{MATH.format(LAW)}</kineticLaw></reaction></listOfReactions>
</model></sbml>"""


def state(t, a=3.0, b=1.0, kf=0.7, kr=0.2, cell=2.0):
    """The concentration of A and the amount of B."""
    total = a + b / cell
    final = total * kr / (kf + kr)
    now = final + (a - final) * math.exp(-(kf + kr) * t)
    return now, (total - now) * cell


def problem(folder, version, model=MODEL, **tables):
    """Each table, or list of tables, has '|' between its cells. Returns the YAML file's path."""
    (folder / "model.xml").write_text(model)
    names = {}
    for kind, texts in tables.items():
        for number, text in enumerate([texts] if isinstance(texts, str) else texts):
            lines = ("\t".join(cell.strip() for cell in line.split("|")) for line in text.strip().splitlines())
            (folder / f"{kind}{number}.tsv").write_text("\n".join(lines))
            names.setdefault(kind, []).append(f"{kind}{number}.tsv")
    files = {f"{kind}_files": each for kind, each in names.items()}
    if version == 1:
        parameters = files.pop("parameter_files")
        listing = {"parameter_file": parameters, "problems": [{"sbml_files": ["model.xml"], **files}]}
    else:
        listing = {"model_files": {"m": {"language": "sbml", "location": "model.xml"}}, **files}
    path = folder / "problem.yaml"
    path.write_text(repr({"format_version": 1 if version == 1 else "2.0.0", **listing}))
    return path
