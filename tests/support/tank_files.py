"""A synthetic linac's scans, as the tanks' software saves them."""

from dataclasses import dataclass

import numpy as np

from tests.support.linac import Linac

USUAL = Linac()


@dataclass(frozen=True)
class Line:
    """A depth dose, or with a depth a crossplane profile."""

    field_mm: float = 100
    depth_mm: float | None = None
    ssd_mm: float = 900
    linac: Linac = USUAL
    true_field_mm: float | None = None

    @property
    def at_mm(self):
        reach_mm = 2 * round(0.3 * self.field_mm + 10)
        return np.arange(-reach_mm, reach_mm + 1, 2.0) if self.depth_mm else np.arange(0, 251, 2.0)

    @property
    def dose(self):
        place = (self.at_mm, self.depth_mm) if self.depth_mm else (0, self.at_mm)
        return 100 * self.linac.dose(self.ssd_mm, self.true_field_mm or self.field_mm, *place)

    @property
    def rows(self):
        """Crossplane, depth and dose."""
        for mm, dose in zip(self.at_mm, self.dose, strict=True):
            yield (mm, self.depth_mm, dose) if self.depth_mm else (0, mm, dose)


def mcc(*lines, **header):
    text = "BEGIN_SCAN_DATA\n\tFORMAT=CC-Export V1.9\n"
    for number, line in enumerate(lines, 1):
        values = {
            "MODALITY": "X",
            "ISOCENTER": "1000.00",
            "ENERGY": "6.00",
            "SSD": line.ssd_mm,
            "FIELD_INPLANE": line.field_mm,
            "FIELD_CROSSPLANE": line.field_mm,
            "REF_FIELD_INPLANE": "100.00",
            "SCAN_CURVETYPE": "CROSSPLANE_PROFILE" if line.depth_mm else "PDD",
            **({"SCAN_DEPTH": line.depth_mm} if line.depth_mm else {}),
            **header,
        }
        text += f"\tBEGIN_SCAN  {number}\n" + "".join(f"\t\t{k}={v}\n" for k, v in values.items())
        rows = zip(line.at_mm, line.dose, strict=True)
        text += "\t\tBEGIN_DATA\n" + "".join(f"\t\t\t{x:.2f}\t\t{d:.4E}\t\t3.32\n" for x, d in rows)
        text += f"\t\tEND_DATA\n\tEND_SCAN  {number}\n"
    return text + "END_SCAN_DATA\n"


def rfa300(*lines):
    text = f":MSR \t{len(lines)}\t # No. of measurements in file\n:SYS BDS 0\n"
    for line in lines:
        text += f"#\n%VNR 1.0\n%MOD \tRAT\n%SCN \t{'PRO' if line.depth_mm else 'DPT'}\n"
        text += (
            f"%FSZ \t{line.field_mm}\t{line.field_mm}\n%BMT \tPHO \t 6.0\n%SSD \t{line.ssd_mm}\n"
        )
        text += "%WEG \t0\n%PRD \t1000\n! Müller\n#\t X Y Z Dose\n"
        text += "".join(f"= \t0.0\t{x:.1f}\t{z:.1f}\t{dose:.3f}\n" for x, z, dose in line.rows)
        text += ":EOM  # End of Measurement\n"
    return text + ":EOF # End of File\n"


def w2cad(*lines):
    text = f"$NUMS {len(lines):03}\n"
    for line in lines:
        text += f"$STOM\n# Comment:\n%BMTY PHO\n%FLSZ {line.field_mm:03}*{line.field_mm:03}\n"
        text += f"%TYPE {'OPP' if line.depth_mm else 'OPD'}\n%SSD  {line.ssd_mm}\n"
        text += "".join(f"<{x:+06.1f} +000.0 {z:+06.1f} {d:+08.3f}>\n" for x, z, d in line.rows)
        text += "$ENOM\n"
    return text + "$ENOF\n"


def eclipse(*lines):
    text = f"$NUMS {len(lines)}\n"
    for line in lines:
        title = "Measured Profiles" if line.depth_mm else "Measured Depth Doses"
        text += f"$STOD\n%title: {title}\n%beam: high energy photons\n%SSD: {line.ssd_mm}\n"
        text += f"%field size: {line.field_mm:.1f}\n%depth: 0.0 0.0 {line.depth_mm or 0:.1f}\n"
        text += f"%axis legend: {'Offaxis distance' if line.depth_mm else 'Depth'}\n"
        text += "".join(f"<{x:f} {d:f}>\n" for x, d in zip(line.at_mm, line.dose, strict=True))
        text += "$ENOD\n"
    return text
