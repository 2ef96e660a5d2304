"""`cvno reproduce`."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from cvno_baselines.simulation.units import in_money_of, money_unit
from cvno_gym.scenario import series_of
from cvno_train.commands.scenario_flags import ScenarioFlags
from cvno_train.system import console, outputs
from cvno_train.system.provenance import as_typed
from cvno_train.system.steps import Steps


@dataclass(frozen=True, kw_only=True)
class Reproduce:
    """Redraw the paper's Figures 5 to 8, and check its claims by measurement."""

    out: Path = Path("results/paper")
    """The folder for the figures, their data and claims.json."""
    quick: bool = False
    """Measure fewer points, with short runs. More claims stay undecided."""
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        from cvno_train.paper import plan
        from cvno_train.paper.claims import judge
        from cvno_train.paper.experiments import STAGES, run_experiments
        from cvno_train.paper.output import FILES, UNIT_NOTE, write_claims, write_figures

        scenario = self.network.resolved()
        changed = scenario.has_extras or scenario.prices_energy or series_of(scenario)
        if changed or scenario.process or scenario.operators > 1:
            raise ValueError(
                "the paper's claims are of its own model, without extras, series or rivals, "
                "and without a price on energy or a process"
            )
        folder = outputs.prepare(self.out, FILES)
        chosen = plan.QUICK if self.quick else plan.FULL
        unit = money_unit(scenario)
        command = ["cvno", "reproduce", *self.network.words()]
        if self.quick:
            command.append("--quick")
        with outputs.sole_writer(folder), Steps(STAGES) as steps:
            results = run_experiments(in_money_of(scenario, unit), chosen, steps.begin)
            steps.show(STAGES, "drawing")
            claims = judge(results)
            write_claims(folder, claims, scenario, chosen, as_typed(command), unit)
            write_figures(folder, results, unit)
        if unit != 1:
            console.out.print(UNIT_NOTE.format(unit))
        for claim in claims:
            console.out.print(f"{claim.verdict:11}{claim.source}: {claim.statement}")
            console.out.print(f"{'':11}{claim.evidence}", style="dim")
        counts = Counter(claim.verdict for claim in claims)
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())
        console.out.print(f"{len(claims)} claims ({tally}). The figures and data are in {folder}.")
