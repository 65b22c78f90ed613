"""Finished plans on disk, each with all that it was made from."""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from optimizer import __version__
from optimizer.analysis.recommendation.findings import Recommendation
from optimizer.analysis.recommendation.report import verdict_json
from optimizer.errors import InputError
from optimizer.formats.arrays import dump_case, dump_plan_dose
from optimizer.formats.export.dicom import DicomExport, plan_stem
from optimizer.formats.records import to_record
from optimizer.model.assessment import Assessment
from optimizer.model.case import Case
from optimizer.model.machine import Machine
from optimizer.model.plan import Plan, PlanDose
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings
from optimizer.wording import RESEARCH_NOTICE

_CASE_FILE = "case.npz"
_VERDICT_FILE = "verdict.json"
_DICOM_FOLDER = "dicom"


class PlanFolder:
    """Holds `case.npz`, and for each plan a record and its arrays, like `exchange-5.json`.

    With `dicom`, the plans are also written for another planning system, into a folder below.
    """

    def __init__(
        self,
        path: Path,
        case: Case,
        settings: Settings,
        machine: Machine,
        dicom: DicomExport | None,
    ) -> None:
        """Checks the folder at once, so that a fault shows before the long work."""
        stems = (plan_stem(strategy, count) for strategy, count in settings.planned)
        names = [_CASE_FILE, *(stem + end for stem in stems for end in (".json", ".npz"))]
        names += [_VERDICT_FILE] * settings.recommend
        claim_folder(path, [*names, _DICOM_FOLDER] if dicom else names)
        self._path = path
        self._machine = machine
        self._fractions = settings.fractions
        self._dicom = dicom
        self._case_bytes = dump_case(case)
        self._provenance = {
            "code_version": __version__,
            "case": {"name": case.name, **_reference(_CASE_FILE, self._case_bytes)},
            "settings": to_record(settings),
            "machine": to_record(machine),
        }

    def add(self, plan: Plan, plan_dose: PlanDose, intent: Intent) -> None:
        """The arrays are written first, so that a record never points at a missing file."""
        stem = plan_stem(plan.strategy, len(plan.gantry_deg))
        arrays = dump_plan_dose(plan_dose)
        record = {
            "format": "bao-plan-file",
            "version": 1,
            "notice": RESEARCH_NOTICE,
            **self._provenance,
            "intent": to_record(intent),
            "delivery": _reference(f"{stem}.npz", arrays),
            "plan": to_record(plan),
        }
        write_whole(self._path / _CASE_FILE, self._case_bytes)
        write_whole(self._path / f"{stem}.npz", arrays)
        write_whole(self._path / f"{stem}.json", json.dumps(record, allow_nan=False).encode())
        if self._dicom:
            protocol = replace(
                intent.protocol, fractions=self._fractions or intent.protocol.fractions
            )
            files = self._dicom.plan_files(plan, plan_dose, self._machine, protocol)
            folder = self._path / _DICOM_FOLDER
            if not folder.exists():
                claim_folder(folder, ())
                files = dict(self._dicom.anatomy_files()) | files
            for name, data in files.items():
                write_whole(folder / name, data)

    def add_verdict(
        self, verdict: Recommendation, plans: Sequence[Plan], stored: Mapping[str, Assessment]
    ) -> None:
        """In place of any earlier one. Its places are those of `files`."""
        record = {
            "format": "bao-verdict-file",
            "version": 1,
            "notice": RESEARCH_NOTICE,
            "files": [plan_stem(plan.strategy, len(plan.gantry_deg)) for plan in plans],
            "verdict": verdict_json(verdict, stored),
        }
        write_whole(self._path / _VERDICT_FILE, json.dumps(record, allow_nan=False).encode())


def claim_folder(path: Path, names: Iterable[str]) -> None:
    """Make a folder that can be written to, and in which these names overwrite nothing."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except FileExistsError:
        raise InputError(f"{path} is a file, not a folder.") from None
    except OSError as error:
        raise _unwritable(path, error) from None
    for name in names:
        if (path / name).exists():
            raise InputError(f"{path} already holds {name}; remove it or choose another folder.")


def write_whole(path: Path, data: bytes) -> None:
    """The file appears complete or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        partial.unlink(missing_ok=True)


def _reference(name: str, data: bytes) -> dict[str, str]:
    return {"file": name, "sha256": hashlib.sha256(data).hexdigest()}


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {(error.strerror or str(error)).lower()}.")
