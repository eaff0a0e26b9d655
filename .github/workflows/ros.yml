# Not yet run. The real recordings are not available here, so the tests that need them skip.
name: ROS 2
on: [push, pull_request]
jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    steps:
      - run: apt-get update && apt-get install -y git python3-venv rtklib ros-${{ matrix.distro }}-ublox-msgs
      - uses: actions/checkout@v4
      - run: |
          git config --global --add safe.directory '*'
          source /opt/ros/${{ matrix.distro }}/setup.bash
          scripts/install
          source ros2_ws/install/setup.bash
          env -u CI scripts/test
          scripts/demo
