import pytest
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from mhe_node.settings import DEFINITIONS
from mhe_node.simulation.drive import Drive
from tests.support import ROOT, serving


def test_parameters_at_run_time_and_reset(bot, tmp_path):
    def set_to(name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return bot.call(SetParameters, "set_parameters", request).results[0]

    def rate_variances():
        return [one.twist.covariance[0] for one in bot.seen["velocity"]]

    with serving(Drive(), tmp_path / "port", speed=4) as receiver:
        bot.start(
            {},
            "--params-file",
            str(ROOT / "config/mhe_node.yaml"),
            "-p",
            f"serial.port:={receiver.link}",
        )
        bot.until_fixes(40)
        described = bot.call(
            DescribeParameters, "describe_parameters", DescribeParameters.Request(names=list(DEFINITIONS))
        )
        descriptors = dict(zip(DEFINITIONS, described.descriptors, strict=True))
        assert all(one.description for one in descriptors.values())
        assert descriptors["estimator.horizon"].integer_range[0].to_value == 500

        # At 5 Hz only an estimator's very first epoch takes its Doppler at full weight.
        count, settled = len(rate_variances()), rate_variances()[-1]
        bot.until_fixes(10)
        assert min(rate_variances()[count:]) > 0.5 * settled
        assert bot.call(Trigger, "reset", Trigger.Request()).success
        bot.until(lambda: min(rate_variances()[count:]) < 0.5 * settled)

        for name, value, reason in (
            ("estimator.type", "kalman", "one of wls"),
            ("estimator.horizon", 9999, "500"),
            ("signals.min_cn0_dbhz", 99, "between"),
            ("source", "file", "read-only"),
        ):
            result = set_to(name, value)
            assert not result.successful
            assert reason in result.reason

        assert bot.fixes[-1].status.service == 1 | 8
        assert set_to("signals.systems", ["galileo"]).successful
        assert set_to("estimator.type", "mhe").successful
        bot.until(lambda: bot.fixes[-1].status.service == 8 and bot.fixes[-1].position_covariance[0] < 0.5)


def start_with_file(bot, content, *words):
    (file := bot.folder / "parameters.yaml").write_text(content)
    bot.start({"source": "topic"}, "--params-file", str(file), *words)


def test_a_robots_shared_file_and_an_argument_that_wins_over_it(bot):
    start_with_file(
        bot,
        """
        /**: {ros__parameters: {robot_name: rover1, model: husky, horizon: 3, frames: {map: world}}}
        /**/mhe_node: {ros__parameters: {frames: {antenna: file, enu: file}}}
        mhe_node: {ros__parameters: {frames: {map: never}}}
        """,
        *("-p", "frames.antenna:=argument"),
    )
    request = GetParameters.Request(names=["frames.map", "frames.enu", "frames.antenna"])
    values = bot.call(GetParameters, "get_parameters", request).values
    assert [one.string_value for one in values] == ["world", "file", "argument"]
    assert "ignoring horizon, which is none of our settings; did you mean estimator.horizon?" in bot.log
    assert "name it /**/mhe_node" in bot.log
    assert "robot_name" not in bot.log


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("/**: {ros__parameters: {serial: {prot: /dev/gnss}}}", "did you mean serial.port?"),
        ("/**/mhe_node: {ros__parameters: {datun: [47.0, 8.0, 408.0]}}", "did you mean datum?"),
        ("/**: {ros__parameters: {datum: [47.0, 8.0, 408]}}", "408.0, not 408"),
    ],
)
def test_a_mistake_in_a_file(bot, content, message):
    start_with_file(bot, content)
    assert bot.exit_status() == 2
    assert message in bot.log
