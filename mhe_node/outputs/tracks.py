"""Solutions are written as text here: CSV, GPX, KML and NMEA. docs/formats.md describes each format."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from mhe_node.positioning.solution import Fix, Quality, Solution, Status, Verdict
from mhe_node.rtcm.nmea import lat_lon_fields, sentence

CSV_COLUMNS = (
    *("gps_week", "gps_tow_s", "status", "lat_deg", "lon_deg", "height_m", "ve_mps", "vn_mps", "vu_mps"),
    *("var_e_m2", "var_n_m2", "var_u_m2", "cov_en_m2", "n_sat", "n_used", "n_down_weighted", "n_rejected"),
    *("quality", "heading_deg", "var_heading_deg2", "roll_deg", "pitch_deg", "var_roll_deg2", "var_pitch_deg2"),
)
_FIX_CELLS = ",".join(["%.10f"] * 2 + ["%.4f"] * 4 + ["%.6g"] * 4)
_NO_FIX_CELLS = "," * _FIX_CELLS.count(",")
_VERDICTS = [verdict.value for verdict in Verdict]
_KNOTS_PER_MPS = 3600 / 1852
_NMEA_QUALITIES = {  # GGA's quality, and RMC's mode
    Quality.STANDALONE: (1, "A"),
    Quality.DIFFERENTIAL: (2, "D"),
    Quality.RTK_FLOAT: (5, "F"),
    Quality.RTK_FIXED: (4, "R"),
    Quality.DEAD_RECKONING: (6, "E"),
}


def write_csv(solutions: Iterable[Solution], file: TextIO) -> None:
    header = ",".join(CSV_COLUMNS) + "\n"  # held back, so that unusable input prints nothing
    for solution in solutions:
        cells, last, tilt = _NO_FIX_CELLS, ",,", ",,,"
        if fix := solution.fix:
            (east, cross, _), (_, north, _), (_, _, up) = fix.position_covariance_enu.tolist()
            cells = _FIX_CELLS % (*fix.geodetic, *fix.velocity_enu.tolist(), east, north, up, cross)
            last = f"{fix.quality.value},,"
            if (heading := fix.heading_deg) is not None:
                last = f"{fix.quality.value},{heading if heading < 359.9995 else 0:.3f},{fix.var_heading_deg2:.6g}"
            if fix.roll_deg is not None:
                tilt = f"{fix.roll_deg:.3f},{fix.pitch_deg:.3f},{fix.var_roll_deg2:.6g},{fix.var_pitch_deg2:.6g}"
        verdicts = solution.signals["verdict"].tolist()
        counts = ",".join([str(verdicts.count(verdict)) for verdict in _VERDICTS])
        time = solution.time + 5e-7  # rounds to the microsecond without reaching the week's end
        tow_s = math.floor(time.tow_s * 1e6) / 1e6
        first = f"{time.week},{tow_s:.6f},{solution.status.value}"
        file.write(f"{header}{first},{cells},{solution.n_sat},{counts},{last},{tilt}\n")
        header = ""


def write_gpx(solutions: Iterable[Solution], file: TextIO) -> None:
    file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    file.write('<gpx version="1.1" creator="mhe_node" xmlns="http://www.topografix.com/GPX/1/1">\n<trk>\n')
    for solution, (lat, lon, height) in _segments(solutions, file, "<trkseg>\n", "</trkseg>\n"):
        utc = solution.time.utc(solution.leap_s).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        file.write(f'<trkpt lat="{lat:.10f}" lon="{lon:.10f}"><ele>{height:.3f}</ele>')
        file.write(f"<time>{utc}</time><sat>{solution.n_sat}</sat></trkpt>\n")
    file.write("</trk>\n</gpx>\n")


def write_kml(solutions: Iterable[Solution], file: TextIO) -> None:
    file.write('<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n')
    file.write("<Placemark><name>mhe_node</name><MultiGeometry>\n")
    start, end = "<LineString><tessellate>1</tessellate><coordinates>\n", "</coordinates></LineString>\n"
    for _, (lat, lon, height) in _segments(solutions, file, start, end):
        file.write(f"{lon:.10f},{lat:.10f},{height:.3f}\n")
    file.write("</MultiGeometry></Placemark>\n</kml>\n")


def _segments(solutions: Iterable[Solution], file: TextIO, start: str, end: str) -> Iterator[tuple[Solution, Any]]:
    """Yield the solutions that have a position, and write `start` and `end` around each unbroken segment of them."""
    inside = False
    for solution in solutions:
        if inside != (solution.fix is not None):
            file.write(end if inside else start)
            inside = not inside
        if solution.fix:
            yield solution, solution.fix.geodetic
    if inside:
        file.write(end)


def write_nmea(solutions: Iterable[Solution], file: TextIO) -> None:
    """Write GGA, RMC and GST. There is no geoid model, so GGA has the ellipsoidal height and a separation of zero."""
    for solution in solutions:
        for name, fields in _sentences(solution):
            file.write(sentence(f"GN{name},{fields}").decode())


def _sentences(solution: Solution) -> Iterator[tuple[str, str]]:
    utc = (solution.time + 0.005).utc(solution.leap_s)
    time, date, fix = f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}", f"{utc:%d%m%y}", solution.fix
    if fix is None:
        yield "GGA", f"{time},,,,,0,00,,,,,,,"
        yield "RMC", f"{time},V,,,,,,,{date},,,N"
        return
    quality, mode = _NMEA_QUALITIES[fix.quality if solution.status is Status.FIX else Quality.DEAD_RECKONING]
    position = lat_lon_fields(fix.geodetic, 7)
    base = f"{solution.base.age_s:.1f},{solution.base.station:0>4}" if solution.base else ","
    east, north, _ = fix.velocity_enu
    motion = f"{math.hypot(east, north) * _KNOTS_PER_MPS:.3f},{math.degrees(math.atan2(east, north)) % 360:.2f}"
    yield "GGA", f"{time},{position},{quality},{solution.n_sat:02d},,{fix.geodetic.height_m:.3f},M,0.0,M,{base}"
    yield "RMC", f"{time},A,{position},{motion},{date},,,{mode}"
    yield "GST", f"{time},,,,,{_sigmas(fix)}"


def _sigmas(fix: Fix) -> str:
    """Return GST's standard deviations of latitude, longitude and height, in metres."""
    return ",".join(f"{math.sqrt(fix.position_covariance_enu[i, i]):.3f}" for i in (1, 0, 2))
