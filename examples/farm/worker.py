"""A minimal BuildGrid worker, which hands each lease to buildbox-run.

Usage: worker.py SERVER NAME CASD_SOCKET
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import grpc
from buildgrid._protos.build.bazel.remote.execution.v2 import (
    remote_execution_pb2 as execution,
)
from buildgrid._protos.google.devtools.remoteworkers.v1test2 import (
    bots_pb2 as bots,
    bots_pb2_grpc,
)

POLL_SECONDS = 5


def execute(lease: bots.Lease, name: str, casd: str) -> None:
    action, result = execution.Action(), execution.ActionResult()
    lease.payload.Unpack(action)
    with tempfile.TemporaryDirectory() as directory:
        given, taken = Path(directory, "action"), Path(directory, "result")
        given.write_bytes(action.SerializeToString())
        subprocess.run(
            [
                "buildbox-run",
                f"--remote=unix:{casd}",
                f"--action={given}",
                f"--action-result={taken}",
                "--log-level=error",
            ],
            check=True,
        )
        result.ParseFromString(taken.read_bytes())
    result.execution_metadata.worker = name
    lease.result.Pack(result)


def serve(server: str, name: str, casd: str) -> None:
    scheduler = bots_pb2_grpc.BotsStub(grpc.insecure_channel(server))
    session = bots.BotSession(bot_id=name, status=bots.OK)
    session = scheduler.CreateBotSession(
        bots.CreateBotSessionRequest(bot_session=session),
        timeout=POLL_SECONDS,
    )
    while True:
        for lease in session.leases:
            if lease.state == bots.PENDING:
                lease.state = bots.ACTIVE
            elif lease.state == bots.ACTIVE:
                execute(lease, name, casd)
                lease.state = bots.COMPLETED
        session = scheduler.UpdateBotSession(
            bots.UpdateBotSessionRequest(
                name=session.name, bot_session=session
            ),
            timeout=POLL_SECONDS,
        )


if __name__ == "__main__":
    serve(*sys.argv[1:])
