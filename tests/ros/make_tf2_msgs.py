"""tf2_msgs has no wheel. `make_tf2_msgs.py FOLDER` builds its one message with the generators of ROS's wheels."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
from rosidl_generator_c.cli import GenerateC
from rosidl_generator_py.cli import GeneratePython
from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport

PREFIX = Path(sys.prefix)
NEEDED = ("geometry_msgs", "std_msgs", "builtin_interfaces")
LIBRARIES = (
    *(f"geometry_msgs__rosidl_{kind}" for kind in ("generator_c", "generator_py", "typesupport_fastrtps_c")),
    *(f"{name}__rosidl_generator_c" for name in NEEDED[1:]),
    *("rosidl_typesupport_fastrtps_c", "rosidl_typesupport_fastrtps_cpp", "rosidl_runtime_c", "fastcdr", "rcutils"),
)
HANDLE = "__get_message_type_support_handle__tf2_msgs__msg__TFMessage"


def build(package):
    """All the generated code goes into one extension module, which supports Fast DDS alone."""
    (package / "msg").mkdir(parents=True)
    (package / "msg/TFMessage.msg").write_text("geometry_msgs/TransformStamped[] transforms\n")
    python = GeneratePython("py", typesupport_implementations=["rosidl_typesupport_c"])
    for generator in GenerateC("c"), GenerateFastRTPSCTypesupport("fastrtps_c"), python:
        shares = [str(PREFIX / "share" / name) for name in NEEDED]
        generator.generate("tf2_msgs", [f"{package}:msg/TFMessage.msg"], shares, package)
    includes = package.parent, PREFIX / "include", *(PREFIX / "include").iterdir(), np.get_include()
    subprocess.run(
        [
            *("gcc", "-shared", "-fPIC", "-w", f"-Drosidl_typesupport_c{HANDLE}=rosidl_typesupport_fastrtps_c{HANDLE}"),
            *(f"-I{one}" for one in (*includes, sysconfig.get_path("include"))),
            *(*package.glob("msg/**/*.c*"), package / "_tf2_msgs_s.ep.rosidl_typesupport_c.c"),
            *(f"-L{PREFIX / 'lib'}", *(f"-l{name}" for name in (*LIBRARIES, "stdc++"))),
            *("-o", package / "tf2_msgs_s__rosidl_typesupport_c.so"),
        ],
        check=True,
    )


if __name__ == "__main__":
    os.environ["AMENT_PREFIX_PATH"] = str(PREFIX)
    build(Path(sys.argv[1], "tf2_msgs"))
