"""The arrays on S3. It is a module of its own because boto3 is an extra."""

from storages.backends.s3 import S3Storage  # type: ignore[import-untyped]

from planning.storage.checksums import Checksummed


class Bucket(Checksummed, S3Storage):  # type: ignore[misc]
    pass
