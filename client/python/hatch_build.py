"""Generates the messages from the proto whenever a package is built from the checkout."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class GenerateMessages(BuildHookInterface):  # type: ignore[type-arg]
    """Writes `src/authd/v1/authd_pb2.py` and its type stub."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Runs before each build."""
        root = Path(self.root)
        is_source_distribution = (root / "PKG-INFO").exists()
        if is_source_distribution:
            # It carries the generated files, and not the proto.
            return

        status = protoc.main(
            [
                "protoc",
                f"--proto_path={root.parents[1] / 'proto'}",
                f"--python_out={root / 'src'}",
                f"--pyi_out={root / 'src'}",
                "authd/v1/authd.proto",
            ]
        )
        if status != 0:
            raise RuntimeError("cannot compile the proto; build from a whole checkout of authd")
