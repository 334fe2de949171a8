from tests.servers import impatient, opendap, s3, server  # noqa: F401
