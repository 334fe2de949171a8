"""Servers on loopback, which count what they are asked for and fail on demand."""

import threading
from collections import Counter
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hepta_dask.field.sources import addresses


@contextmanager
def serving(running):
    running.faults, running.asked = {}, Counter()
    running.url = f"http://127.0.0.1:{running.server_port}"
    threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield running
    finally:
        running.shutdown()
        running.server_close()


def fault_for(running, path):
    """Count a request. `faults` has a status for each path, or a list for its next requests."""
    running.asked[path] += 1
    fault = running.faults.get(path, running.faults.get("*", 200))
    return (fault.pop(0) if fault else 200) if isinstance(fault, list) else fault


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(addresses, "PAUSES", (0.0, 0.0, 0.0))


@pytest.fixture
def server(tmp_path, impatient):
    """Serves tmp_path. A fault of None hangs up."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if (status := fault_for(running, self.path)) == 200:
                return super().send_head()
            if status:
                self.send_error(status)
            return None

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with serving(Server(("127.0.0.1", 0), partial(Handler, directory=tmp_path))) as running:
        yield running


@contextmanager
def serving_application(application):
    from werkzeug.serving import WSGIRequestHandler, make_server

    def counting(environment, respond):
        status = 200
        if environment["REQUEST_METHOD"] == "GET":
            status = fault_for(running, environment["PATH_INFO"])
        if status == 200:
            return application(environment, respond)
        if status == "cut short":
            whole = b"".join(application(environment, lambda *_: None))
            respond("200 OK", [])
            return [whole[: len(whole) // 2]]
        respond(f"{status} Fault", [])
        return [b""]

    class Quiet(WSGIRequestHandler):
        def log(self, *_):
            pass

    server = make_server("127.0.0.1", 0, counting, threaded=True, request_handler=Quiet)
    with serving(server) as running:
        yield running


@pytest.fixture
def s3(monkeypatch, impatient):
    """An S3 server. `upload` puts a folder in a new public bucket, and gives its address."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app

    with serving_application(DomainDispatcherApplication(create_backend_app)) as running:
        for name, value in {
            "ENDPOINT_URL": running.url,
            "ACCESS_KEY_ID": "key-of-the-test",
            "SECRET_ACCESS_KEY": "secret-of-the-test",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": "/dev/null",
            "SHARED_CREDENTIALS_FILE": "/dev/null",
        }.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        monkeypatch.delenv("AWS_PROFILE", raising=False)
        client, bucket = boto3.Session().client("s3"), f"bucket-{running.server_port}"
        client.create_bucket(Bucket=bucket, ACL="public-read")

        def upload(folder):
            for file in filter(lambda it: it.is_file(), folder.rglob("*")):
                key = str(file.relative_to(folder.parent))
                client.put_object(Bucket=bucket, Key=key, Body=file.read_bytes(), ACL="public-read")
            return f"s3://{bucket}/{folder.name}"

        running.upload = upload
        yield running


@pytest.fixture
def opendap(impatient):
    """An OPeNDAP server. `publish` serves a Dataset as it is stored, and gives its address."""
    from pydap.handlers.lib import BaseHandler
    from pydap.model import BaseType, DatasetType

    handlers = {}

    def publish(dataset, name="flow"):
        served = DatasetType(name)
        for key, variable in dataset.variables.items():
            served[key] = BaseType(key, variable.values, variable.dims, dict(variable.attrs))
        handlers[name] = BaseHandler(served)
        return f"{running.url}/{name}"

    def application(environment, respond):
        return handlers[environment["PATH_INFO"][1:].partition(".")[0]](environment, respond)

    with serving_application(application) as running:
        running.publish = publish
        yield running
