"""A real S3 server, SeaweedFS, on loopback."""

import json
import shutil
import subprocess
from contextlib import contextmanager, suppress

from pyarrow import fs

from deploy.kafka.broker import HOST, free_port, is_listening
from tests.faults.fleet import wait_until
from tests.support import ROOT, missing

BUCKET, KEY, SECRET, REGION = "my-bucket", "researcher", "correct-horse", "us-east-1"


@contextmanager
def s3_server(folder):
    """Gives the environment with which a client finds it, and tries no other address."""
    weed = shutil.which("weed") or shutil.which(ROOT / ".venv/conda/bin/weed") or missing("weed")
    user = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user | {"actions": ["Admin"]}]}))
    parts = "master", "volume", "filer", "s3"
    flags = {f"{part}.{port}": free_port() for part in parts for port in ("port", "port.grpc")}
    flags |= {"ip": HOST, "ip.bind": HOST, "s3.port.iceberg": 0, "master.telemetry": "false"}
    flags |= {"dir": folder, "s3.config": folder / "s3.json", "s3": "true", "filer": "true"}
    flags |= {"volume.max": 64, "master.volumeSizeLimitMB": 256, "volume.minFreeSpace": 0}
    flags |= {"master.electionTimeout": "0.5s", "master.heartbeatInterval": "0.1s"}
    arguments = [weed, "server", *(f"-{name}={value}" for name, value in flags.items())]
    endpoint = f"http://{HOST}:{flags['s3.port']}"
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(arguments, cwd=folder, stdout=log, stderr=log) as server,
    ):
        try:
            wait_until(lambda: is_listening(flags["s3.port"]), "the S3 server")
            wait_until(lambda: _makes_the_bucket(endpoint), "a bucket")
            yield {
                "AWS_ENDPOINT_URL": endpoint,
                "AWS_ENDPOINT_URL_S3": endpoint,
                "AWS_REGION": REGION,
                "AWS_DEFAULT_REGION": REGION,
                "AWS_ACCESS_KEY_ID": KEY,
                "AWS_SECRET_ACCESS_KEY": SECRET,
                "AWS_EC2_METADATA_DISABLED": "true",
            }
        finally:
            server.kill()


def _makes_the_bucket(endpoint):
    keys = {"access_key": KEY, "secret_key": SECRET, "region": REGION}
    files = fs.S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True, **keys)
    with suppress(OSError):
        files.create_dir(BUCKET)
        files.open_output_stream(f"{BUCKET}/ready").close()
        return True
    return False
