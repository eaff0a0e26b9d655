"""What has been released keeps working. Lines may be added to these lists, and never taken out."""

import inspect
import subprocess
import sys

import pytest

import mhe_node
from mhe_node.cli.arguments import parser
from mhe_node.outputs.tracks import CSV_COLUMNS

SIGNATURES = {
    "Estimate": "x P",
    "ExtendedKalmanFilter": "start",
    "Fix": "geodetic position_ecef velocity_enu position_covariance_enu velocity_covariance_enu",
    "GpsTime": "week tow_s",
    "Measurement": "y h jacobian R",
    "MovingHorizonEstimator": "start horizon arrival_cost",
    "Pipeline": "settings",
    "Settings": "source serial file topic datum frames stamp cache record max_delay_s"
    " nav_files estimator signals model",
    "Solution": "time leap_s status fix signals reason",
    "Transition": "f jacobian Q",
    "UbxDecoder": "",
    "read_config": "path",
    "solve": "path settings progress",
}
ATTRIBUTES = {
    "ExtendedKalmanFilter": "update predict",
    "Fix": "horizontal_sigma_m",
    "GpsTime": "utc",
    "InputError": "args",
    "MheError": "args",
    "MovingHorizonEstimator": "update predict window",
    "Pipeline": "push run reset",
    "Settings": "updated values",
    "SettingsError": "args",
    "Solution": "n_sat",
    "Status": "FIX COAST NO_FIX",
    "UbxDecoder": "feed finish",
    "Verdict": "USED DOWN_WEIGHTED REJECTED",
}
SETTING_FLAGS = "--config c.yaml --estimator mhe --horizon 5 --nav a --nav b --set datum=[]"
COMMANDS = [
    f"solve in -o out {SETTING_FLAGS}",
    "solve in --output out",
    f"evaluate in other --truth t --relative --json --report r.html {SETTING_FLAGS}",
    "convert in -o out",
    "probe port --baud 9600 --rate 1 --listen-only",
    "simulate log --link l --speed 2 --baud 9600 --factory-fresh",
    "simulate -o out --truth t --duration 1 --rate 1 --track flight",
]
DEFAULTS = {
    "source": "serial",
    "serial": {"port": "auto", "baud": 0, "configure": True, "rate_hz": 5.0, "timeout_s": 3.0},
    "file": {"path": "", "rate": 1.0, "topic": "", "publish_clock": False, "wait_for_subscriber": False},
    "topic": {"type": "auto"},
    "datum": (),
    "frames": {"antenna": "gps_link", "map": "map", "enu": "gps_enu"},
    "stamp": {"clock": "ros", "latency_s": 0.0},
    "cache": {"path": "auto"},
    "record": {"path": ""},
    "max_delay_s": 2.0,
    "nav_files": (),
    "estimator": {"type": "robust-mhe", "horizon": 10, "motion": "any", "max_coast_s": 10.0},
    "signals": {
        "systems": ("gps", "galileo", "beidou", "glonass", "qzss"),
        "min_elevation_deg": 10.0,
        "min_cn0_dbhz": 15.0,
    },
    "model": {
        "acceleration_psd": 1.0,
        "clock_bias_psd": 10.0,
        "clock_drift_psd": 1.0,
        "min_range_sigma_m": 1.0,
        "min_rate_sigma_mps": 0.05,
        "every_signal": False,
        "single_clock": False,
    },
}
COLUMNS = (
    "gps_week gps_tow_s status lat_deg lon_deg height_m ve_mps vn_mps vu_mps"
    " var_e_m2 var_n_m2 var_u_m2 cov_en_m2 n_sat n_used n_down_weighted n_rejected"
)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places_and_new_ones_are_optional(name):
    released, present = SIGNATURES[name].split(), inspect.signature(getattr(mhe_node, name)).parameters.values()
    assert [one.name for one in present if one.name in released] == released
    positional = [one.name for one in present if one.kind is not one.KEYWORD_ONLY]
    assert positional[: len(released)] == [one for one in released if one in positional][: len(positional)]
    assert all(one.default is not one.empty for one in present if one.name not in released)


def test_names():
    assert {*SIGNATURES, *ATTRIBUTES} <= set(mhe_node.__all__)
    for name, attributes in ATTRIBUTES.items():
        assert all(hasattr(getattr(mhe_node, name), one) for one in attributes.split()), name


def test_importing_the_package_does_not_load_numpy():
    program = "import sys; from mhe_node import threads; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_and_flags(command):
    parser().parse_args(command.split())


def test_settings_keep_their_keys_and_defaults():
    released = {}
    for name, value in DEFAULTS.items():
        released |= {f"{name}.{key}": one for key, one in value.items()} if isinstance(value, dict) else {name: value}
    assert released.items() <= mhe_node.Settings().values().items()


def test_the_csv_keeps_its_columns():
    assert " ".join(CSV_COLUMNS).startswith(COLUMNS)
