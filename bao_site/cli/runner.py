"""Plans a patient as the options of `bao plan` and `bao study` say, with a progress bar."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from bao_site.cli import options, output
from optimizer.comparison import Comparison, Observer, compare
from optimizer.comparison.materials import OverrideRow, override_rows, prepare
from optimizer.errors import InputError
from optimizer.formats.export.dicom import DicomExport
from optimizer.formats.machines import default_machine, load_machine
from optimizer.formats.plan_folder import PlanFolder
from optimizer.formats.protocols import load_protocol, shipped_protocols
from optimizer.matching.regions import NoTargetError, apply_protocol, choose_protocol
from optimizer.model.case import Case
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.progress import Event, SearchAdvanced, StageBegan
from optimizer.model.protocol import Intent, Protocol
from optimizer.model.settings import Settings
from optimizer.wording import counted


@dataclass(frozen=True)
class Outcome:
    name: str
    settings: Settings
    machine: Machine
    untuned: Intent
    comparison: Comparison
    warnings: tuple[str, ...]
    overrides: list[OverrideRow]


@dataclass(frozen=True)
class Prescriber:
    protocol: Protocol | None
    """None picks the fitting one for each patient."""
    targets: dict[str, float]

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Prescriber":
        protocol = None if arguments.protocol is None else load_protocol(arguments.protocol)
        return cls(protocol, options.targets_from(arguments))

    def intent(self, case: Case) -> Intent:
        try:
            protocol = self.protocol or choose_protocol(case, shipped_protocols(), self.targets)
            return apply_protocol(case, protocol, self.targets)
        except NoTargetError as error:
            raise InputError(f"{str(error)[:-1]}; name one with --target NAME=GY.") from None


def machine_from(arguments: argparse.Namespace) -> Machine:
    return default_machine() if arguments.machine is None else load_machine(arguments.machine)


@dataclass(frozen=True)
class Runner:
    settings: Settings
    prescriber: Prescriber
    machine: Machine
    workers: int | None

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Runner":
        return cls(
            options.settings_from(arguments),
            Prescriber.from_arguments(arguments),
            machine_from(arguments),
            arguments.workers,
        )

    def plan(
        self,
        case: Case,
        out: Path | None,
        label: str | None = None,
        dicom: DicomExport | None = None,
    ) -> Outcome:
        """Each plan is written to `out` as it is finished, so that Ctrl-C loses only the next."""
        intent = self.prescriber.intent(case)
        ready = prepare(case, intent, self.settings, self.machine)
        folder = PlanFolder(out, case, ready.settings, self.machine, dicom) if out else None
        with _Follower(output.lines([label or case.name]), intent, folder) as follower:
            comparison = compare(
                case,
                intent,
                self.settings,
                machine=self.machine,
                workers=self.workers,
                observer=follower,
            )
        warnings = (*case.warnings, *comparison.intent.warnings, *comparison.warnings)
        overrides = override_rows(ready.case)
        return Outcome(
            case.name, ready.settings, self.machine, intent, comparison, warnings, overrides
        )


class _Follower(Observer):
    def __init__(self, label: str, intent: Intent, folder: PlanFolder | None) -> None:
        self._intent = intent
        self._folder = folder
        self._bar = tqdm(
            desc=label,
            total=1.0,
            bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
            leave=False,
            dynamic_ncols=True,
            miniters=0,
            mininterval=0.2 if sys.stderr.isatty() else 5,  # A log file needs no moving bar.
        )

    def __enter__(self) -> "_Follower":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._bar.close()

    def on_event(self, event: Event) -> None:
        detail = event.detail
        if isinstance(detail, StageBegan):
            doing = str(detail.stage)
        elif isinstance(detail, SearchAdvanced):
            doing = counted(detail.evaluations, "evaluation")
        else:
            return
        if event.strategy and event.beam_count:
            doing = f"{event.strategy}, {counted(event.beam_count, 'beam')}: {doing}"
        self._bar.set_postfix_str(doing, refresh=False)
        self._bar.update(min(event.fraction_done, 1.0) - self._bar.n)
        if isinstance(detail, StageBegan) and sys.stderr.isatty():
            self._bar.refresh()

    def on_intent(self, intent: Intent) -> None:
        self._intent = intent

    def on_plan(self, plan: Plan, plan_dose: PlanDose) -> None:
        if self._folder:
            self._folder.add(plan, plan_dose, self._intent)
