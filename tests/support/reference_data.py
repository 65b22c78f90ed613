"""Where the tests and the benchmarks find the data of docs/reference-data.md.

Each zip under openkbp/ and dicom/ holds one patient's files. The rest are laid out so:

dvh-reference/
  nelms2015.zip: their DICOM files, in CT/, DOSE/ and STRUCTURES/.
  analytic.csv: structure_file, dose_file, volume_cc, dmin_gy, dmax_gy, dmean_gy, d99_gy, d95_gy,
    d5_gy, d1_gy, d0.03cc_gy.

dose-reference/ is pyRadPlan 0.5.0's pencil beam on its generic machine, with a lateral cut-off of
180 mm. N is an SSD of 900 or 1000 mm, and the fields are 50, 100 and 200 mm wide at the isocentre.
  water_pdd_ssdN.csv: depth_mm, f50, f100, f200, each relative to its maximum.
  water_profiles_ssdN.csv: x_mm, f50_d50, …, f200_d200, at depths of 50, 100 and 200 mm and relative
    to the axis.
  water_output_factors.csv: ssd_mm, field_mm, of_dmax, of_d50, of_d100, relative to 100 mm.
  pt_1_gantry_0.csv, pt_1_gantry_230.csv: dx_mm, dy_mm, dz_mm, relative_dose of an open 100 mm field
    on pt_1, at low-gradient points, as offsets from the targets' centroid and relative to the dose
    there.

lung-slab/monte_carlo.csv is ompmc 0.4.0 with Mohan's 6 MV spectrum, a point source and no head
scatter. A water block of 300 × 300 × 250 mm at an SSD of 975 mm has a slab of density 0.26 from 50
to 150 mm deep. The columns are field_mm, depth_mm, ratio and standard_error: the dose on the axis
with the slab over that without, in bins of 10 mm, for square fields sized at 1000 mm.

release-0.1.0.csv has a row for each OpenKBP patient, with the doses of that release's seven
equispaced beams. benchmarks/recommend.py defines its columns.
"""

import os
from pathlib import Path


def data_folder() -> Path:
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("BAO_REFERENCE_DATA") or beside).expanduser().resolve()
