"""Runs in the peer's environment: `pyradplan_side.py plan|matrix|fields JOB.npz RESULT.npz`."""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any

import numba  # noqa: F401 - without it, pyRadPlan would silently trace its rays more slowly
import numpy as np
import pyRadPlan
import SimpleITK as sitk  # noqa: N813 - its usual name
from pyRadPlan.cst import StructureSet, create_voi
from pyRadPlan.ct import create_ct
from pyRadPlan.optimization.objectives import SquaredOverdosing, SquaredUnderdosing


def image(array: np.ndarray, job: dict[str, Any]) -> sitk.Image:
    made = sitk.GetImageFromArray(array)
    made.SetSpacing(job["spacing_mm"])
    made.SetOrigin(job["origin_mm"])
    return made


def structures(ct: Any, masks: np.ndarray, job: dict[str, Any]) -> StructureSet:
    vois = []
    for mask, region in zip(masks, job["regions"], strict=True):
        threshold_gy = region["threshold_gy"]
        objectives = [SquaredOverdosing(d_max=threshold_gy, priority=region["over_weight"])]
        if region["under_weight"]:
            objectives.append(
                SquaredUnderdosing(d_min=threshold_gy, priority=region["under_weight"])
            )
        voi = create_voi(
            name=region["region"],
            voi_type="TARGET" if region["is_target"] else "OAR",
            ct_image=ct,
            mask=image(mask.astype(np.uint8), job),
            overlap_priority=region["priority"],
            objectives=objectives,
        )
        vois.append(voi)
    return StructureSet(vois=vois, ct_image=ct)


def set_up(ct: Any, cst: StructureSet, job: dict[str, Any]) -> tuple[Any, Any, Any]:
    plan = pyRadPlan.PhotonPlan(machine="Generic")
    plan.prop_stf = {
        "gantry_angles": job["gantry_deg"],
        "couch_angles": job.get("couch_deg", [0.0] * len(job["gantry_deg"])),
        "bixel_width": job["beamlet_mm"],
        "iso_center": job["isocentre_mm"],
    }
    # Outside the body the CT is air already.
    plan.prop_dose_calc = {"dose_grid": ct.grid, "ignore_outside_densities": False}
    plan.prop_opt = {"solver": "scipy", "display": False}
    stf = pyRadPlan.generate_stf(ct, cst, plan)
    dij = pyRadPlan.calc_dose_influence(ct, cst, stf, plan)
    return plan, stf, dij


def open_fields(ct: Any, cst: StructureSet, job: dict[str, Any]) -> np.ndarray:
    """Each beam's dose, from unit weights in the beamlets of a square field."""
    _, stf, dij = set_up(ct, cst, job)
    is_open = np.array(
        [np.abs(ray.ray_pos_bev).max() < job["field_mm"] / 2 for b in stf.beams for ray in b.rays]
    )
    doses = []
    for number in range(len(stf.beams)):
        weights = is_open & (dij.beam_num == number)
        assert weights.sum() == round(job["field_mm"] / job["beamlet_mm"]) ** 2
        doses.append(dij.physical_dose.flat[0] @ weights.astype(np.float32))
    return np.array(doses)


def main(mode: str, job_file: str, result_file: str) -> None:
    arrays = np.load(job_file)
    job = json.loads(str(arrays["job"]))
    ct = create_ct(cube_hu=image(arrays["hu"].astype(np.float32), job))
    masks = arrays["masks"]
    if mode == "matrix":
        # It computes dose in its structures, and all but the targets need only the wanted voxels.
        wanted = np.zeros(masks.shape[1:], dtype=np.bool_)
        wanted.ravel()[arrays["voxels"]] = True
        masks[[not region["is_target"] for region in job["regions"]]] &= wanted
        masks[-1] |= wanted & ~masks.any(axis=0)
    cst = structures(ct, masks, job)
    if mode == "fields":
        np.savez(result_file, doses=open_fields(ct, cst, job))
        return
    if mode == "matrix":
        rows = set_up(ct, cst, job)[2].physical_dose.flat[0].tocsr()[arrays["voxels"]]
        np.savez(
            result_file, data=rows.data, indices=rows.indices, indptr=rows.indptr, shape=rows.shape
        )
        return
    # Off the clock, as ours is: one beam compiles its ray tracer.
    set_up(ct, cst, job | {"gantry_deg": job["gantry_deg"][:1]})

    began = time.perf_counter()
    plan, stf, dij = set_up(ct, cst, job)
    matrix_s = time.perf_counter() - began
    matrix = dij.physical_dose.flat[0]

    report: dict[str, Any] = {}
    weights = pyRadPlan.fluence_optimization(ct, cst, stf, dij, plan, opt_info=report)
    fluence_s = time.perf_counter() - began
    dose_gy = matrix @ weights.astype(matrix.dtype)
    np.savez(
        result_file,
        dose_gy=dose_gy.reshape(arrays["hu"].shape),
        matrix_s=matrix_s,
        fluence_s=fluence_s,
        with_dose_s=time.perf_counter() - began,
        beamlets=matrix.shape[1],
        iterations=report["num_iter"],
        peak_kib=int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
